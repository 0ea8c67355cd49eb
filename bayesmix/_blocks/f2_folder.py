"""The folder that ADMIXTOOLS 2's ``extract_f2`` writes, as block statistics.

It holds ``block_lengths_f2.rds``, the SNPs in each block, and for each pair of populations
``A/B_f2.rds``, under either name. That is a matrix with a row for each block: the mean f2, and
the share of the block's SNPs that gave one. Files that end in ``_fst.rds`` hold FST likewise.
Newer versions record the options in ``cache_metadata.json``.
"""

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from bayesmix._blocks import cautions
from bayesmix._blocks.doubts import Doubt
from bayesmix._genotypes.source import checked_names
from bayesmix._support.errors import InputError, quoted
from bayesmix._support.progress import stage
from bayesmix._support.text import open_binary, read_text, truncated
from bayesmix._values.account import Account
from bayesmix._values.dataset import Dataset
from bayesmix._values.moments import Blocks, Moments

_AGAIN = "Run ADMIXTOOLS 2's extract_f2 again, for all the populations at once"
_METADATA = "cache_metadata.json"
_PAIR_FILE = re.compile(r"(?!\.|block_lengths_)(.+)_(?:f2|fst|ap)\.rds")


class F2Folder:
    """Opening it reads only the names. `read` then opens the files of the pairs it needs."""

    def __init__(self, path: Path) -> None:
        self._path = path
        if (path / "indivs").is_dir() and (path / "pairs").is_dir():
            raise InputError(
                f"{path}: holds individuals' counts from ADMIXTOOLS 2's extract_counts, which are "
                "not read. Give the genotype files, or a folder from extract_f2."
            )
        try:
            names = sorted(_names_in(path))
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read ({error.strerror}).") from None
        if not names:
            raise InputError(
                f"{path}: is a folder, not a file, and no f2 folder of ADMIXTOOLS 2 either, which "
                f"has a folder of .rds files for each population.{_nearby(path)}"
            )
        self.populations = checked_names(names, str(path))
        self._folders = {
            own: path / name for own, name in zip(self.populations, names, strict=True)
        }

    def read(self, names: tuple[str, ...]) -> Dataset:
        lengths, f2, shares = self._table(names, "f2")
        blocks, whole = self._blocks(names, lengths, f2)
        moments = cautions.with_usable_errors(str(self._path), Moments.from_blocks(blocks))
        n_snps, lost = int(blocks.counts.sum()), int(lengths[~whole].sum())
        options, unread = _options(self._path / _METADATA)
        doubts = list(_about_options(options))
        account = Account(
            source=f"the f2 folder {self._path}",
            snps_kept=n_snps,
            skipped={"in blocks that some pair lacks": lost} if lost else {},
            blocks=f"{len(blocks):,} blocks of about {round(n_snps / len(blocks)):,} SNPs",
            locations=tuple(f"block {number + 1}" for number in np.flatnonzero(whole)),
            options={"correction": "none" if options.get("apply_corr") is False else "admixtools"},
            samples=(),
            doubts=tuple(doubt.cause for doubt in doubts),
        )
        notes = (
            *unread,
            *(doubt.warning for doubt in doubts),
            *_about_gaps(names, f2, shares[whole]),
            *cautions.about_blocks(names, moments),
        )
        return Dataset(names, moments, n_snps, notes, account, read_fst=self._fst)

    def _fst(self, names: Sequence[str]) -> Blocks:
        return self._blocks(names, *self._table(names, "fst")[:2])[0]

    def _blocks(
        self, names: Sequence[str], lengths: np.ndarray, values: np.ndarray
    ) -> tuple[Blocks, np.ndarray]:
        """As in ADMIXTOOLS, a block weighs as its SNPs, and is kept if every pair has a value."""
        whole = np.isfinite(values).all(1) & (lengths > 0)
        if whole.sum() < 2:
            raise InputError(
                f"{self._path}: too few blocks. {whole.sum()} of {len(whole)} have a value for "
                "every pair, and standard errors need at least 2. "
                f"{_advice_on_gaps(names, values)}".rstrip()
            )
        counts = lengths[whole, None]
        return Blocks(values[whole] * counts, counts, by_size=True), whole

    def _table(self, names: Sequence[str], kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The blocks' lengths, and for (blocks, pairs) the statistic and the share of SNPs."""
        lengths_file = self._existing(
            [self._path / f"block_lengths_{kind}.rds", self._path / "block_lengths.rds"],
            f"the sizes of the blocks of {kind} are unknown",
        )
        lengths = _read_rds(lengths_file)[0]
        if not (np.isfinite(lengths) & (lengths >= 0)).all():
            raise truncated(lengths_file, "it does not hold numbers of SNPs")
        pairs = list(combinations(names, 2))
        values, shares = np.ones((2, len(lengths), len(pairs)))
        with stage(f"Reading {self._path}", len(pairs)) as advance:
            for k, pair in enumerate(pairs):
                path = self._pair_file(pair, kind)
                columns = _read_rds(path)
                if columns.shape[1] != len(lengths):
                    raise InputError(
                        f"{path}: has {columns.shape[1]:,} blocks, but {lengths_file.name} has "
                        f"{len(lengths):,}. All pairs must have the same blocks, so the folder "
                        f"seems to mix files of different runs. {_AGAIN}, into an empty folder."
                    )
                values[:, k], shares[:, k] = columns[0], columns[1] if len(columns) > 1 else 1
                advance(1)
        return lengths, values, shares

    def _pair_file(self, pair: tuple[str, str], kind: str) -> Path:
        """R's order of two names depends on its locale, so both are tried."""
        a, b = (self._folders[name] for name in pair)
        return self._existing(
            [a / f"{b.name}_{kind}.rds", b / f"{a.name}_{kind}.rds"],
            f"there is no {kind} for '{pair[0]}' and '{pair[1]}'",
            ", or leave one of the two out",
        )

    @staticmethod
    def _existing(paths: list[Path], consequence: str, remedy: str = "") -> Path:
        for path in paths:
            if path.exists():
                return path
        raise InputError(f"{paths[0]}: the file is missing, so {consequence}. {_AGAIN}{remedy}.")


def is_f2_folder(paths: Sequence[Path]) -> bool:
    """Is the input one folder? A folder among other inputs, or a part of one, is refused."""
    for path in paths:
        if path.suffix.lower() == ".rds" and path.is_file():
            raise InputError(
                f"{path}: a single .rds file is not read. Give the whole folder that ADMIXTOOLS "
                f"2's extract_f2 wrote.{_nearby(path)}"
            )
        if len(paths) > 1 and path.is_dir():
            others = quoted(str(other) for other in paths if other != path)
            raise InputError(
                f"{path}: is a folder, not a file. An f2 folder must be the only input, so leave "
                f"out {others}."
            )
    return len(paths) == 1 and paths[0].is_dir()


def _names_in(path: Path) -> set[str]:
    """Files name populations too, so that one whose own folder was lost is not passed over."""
    names: set[str] = set()
    for folder in path.iterdir():
        if folder.is_dir() and not folder.name.startswith("."):
            matches = (_PAIR_FILE.fullmatch(file.name) for file in folder.glob("*.rds"))
            if partners := [match[1] for match in matches if match]:
                names.update([folder.name, *partners])
    return names


def _nearby(path: Path) -> str:
    """A hint, where the path lies within an f2 folder or holds one."""
    places = [*path.absolute().parents[:2], *sorted(path.glob("*/"))]
    found = (place for place in places if any(place.glob("block_lengths_f2.rds")))
    return next((f" Did you mean {place}?" for place in found), "")


def _read_rds(path: Path) -> np.ndarray:
    """The columns of an R matrix of numbers, as rows. A vector is one column, and NA is NaN."""
    from rdata.parser import RObjectType, parse_data

    with open_binary(path) as file:
        content = file.read()
    try:
        # The parser only warns of bytes that it does not understand.
        with warnings.catch_warnings(action="error"):
            stored = parse_data(content, extension=".rds").object
    except Exception:  # gzip, zlib and the parser each have errors of their own
        raise truncated(path, "it cannot be read as an R .rds file") from None
    if stored.info.type not in (RObjectType.REAL, RObjectType.INT) or not len(stored.value):
        raise truncated(path, "it holds no matrix of numbers")
    values: np.ndarray = np.ma.filled(np.ma.asarray(stored.value, float), np.nan)
    rows, attribute = len(values), stored.attributes
    while attribute is not None and attribute.info.type is RObjectType.LIST:
        value, rest = attribute.value
        tag = attribute.tag and (attribute.tag.referenced_object or attribute.tag)
        if tag and tag.value.value == b"dim":
            rows = int(value.value[0])
        attribute = rest
    if rows < 1 or len(values) % rows:
        raise truncated(path, "its matrix has the wrong size")
    return values.reshape(-1, rows)


def _options(path: Path) -> tuple[dict[str, object], tuple[str, ...]]:
    """The options of extract_f2, which older folders lack, and a warning if they are damaged."""
    try:
        options = json.loads(read_text(path)) if path.exists() else {}
    except (ValueError, RecursionError):
        options = None
    if isinstance(options, dict):
        return options, ()
    return {}, (
        f"{path} cannot be read, so it is unknown how the folder was made. If that was with "
        "apply_corr = FALSE or qpfstats = TRUE, f2, f3 and graphs are biased.",
    )


def _about_options(options: dict[str, object]) -> Iterator[Doubt]:
    harm = (
        "Tips are then too long and f3 is too high, which hides admixture and can distort a graph. "
        "f4 and qpAdm need no correction."
    )
    if options.get("qpfstats") is True:
        yield Doubt(
            "an f2 folder that qpfstats smoothed (read the genotypes)",
            "This f2 folder was made with qpfstats = TRUE, so its f2 are not observed but fitted "
            "to statistics on different SNPs, and their gaps cannot be checked. In ADMIXTOOLS "
            f"2.0.10 they can also lack the sample-size correction. {harm} Give the genotype "
            "files, or a folder made without qpfstats.",
        )
    elif options.get("apply_corr") is False:
        yield Doubt(
            "an f2 folder without the sample-size correction (extract_f2's apply_corr)",
            "This f2 folder was made with apply_corr = FALSE, so its f2 include sampling noise. "
            f"{harm} Give the genotype files, or run extract_f2 again with apply_corr = TRUE.",
        )


def _about_gaps(names: Sequence[str], f2: np.ndarray, shares: np.ndarray) -> Iterator[str]:
    if lost := len(f2) - len(shares):
        yield (
            f"{lost:,} of {len(f2):,} blocks were left out, since some pair of populations has no "
            f"f2 there. {_advice_on_gaps(names, f2)}".rstrip()
        )
    if (shares < 1).any():
        yield (
            "This f2 folder was made with maxmiss above 0, so each pair of populations has its "
            f"own SNPs (as few as {shares.mean(0).min():.0%} of all). If the gaps depend on allele "
            "frequency, as in merged panels, then f3, f4, qpAdm and graphs can show gene flow that "
            "never was, and a folder cannot be checked for that. Confirm the results on the "
            "genotype files, or on a folder made with maxmiss = 0. They also differ from those of "
            "ADMIXTOOLS 2's f4, qpadm and qpwave on the folder, which use its _ap.rds files; here "
            "they come from its f2, as with f2_from_precomp(afprod = FALSE)."
        )


def _advice_on_gaps(names: Sequence[str], f2: np.ndarray) -> str:
    gaps: Counter[str] = Counter()
    for pair, count in zip(combinations(names, 2), (~np.isfinite(f2)).sum(0), strict=True):
        gaps.update(dict.fromkeys(pair, count))
    name, count = gaps.most_common(1)[0]
    return f"'{name}' has most gaps; --drop leaves it out." if count else ""
