"""The choices that shape how an input is read, checked before any of it is."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from bayesmix._genotypes.choices import ChromosomeList, SampleList, chromosome_list, listed_items
from bayesmix._genotypes.source import tidy_name
from bayesmix._support.errors import InputError, quoted, require_populations
from bayesmix._support.files import StrPath
from bayesmix._support.tasks import check_workers

CORRECTIONS = ("individuals", "per-snp", "treemix", "none")
USES = ("calls", "reads")
MAX_POPULATIONS = 500
_FILTERS = ("chromosomes", "drop_chromosomes", "transversions", "use")

_BASE_PAIRS = {"bp": 1, "kb": 1e3, "mb": 1e6}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The arguments of `read_data`. None stands for the default, or for what a file stores.

    Past ``max_blocks``, or ``max_sums`` / populations² if that is more, neighbouring blocks are
    merged into groups. ``short_block`` keeps the last block though it is not full. ``narrowed``
    picks the populations that a command needs from those that ``keep`` and ``drop`` leave.
    ``mend_gaps`` sets aside the SNPs whose gaps would bias f2. ``for_counts`` is the default
    correction of an input that has neither individuals nor pools. ``individuals`` puts some of
    their SNPs aside, to check them.
    """

    populations: StrPath | Mapping[Any, Any] | None = None
    population_column: str | int | None = None
    block_size: int | None = None
    block_length: str | None = None
    correction: str | None = None
    keep: str | Sequence[str] | None = None
    drop: str | Sequence[str] | None = None
    drop_samples: SampleList | None = None
    use: str | None = None
    chromosomes: ChromosomeList | None = None
    drop_chromosomes: ChromosomeList | None = None
    transversions: bool | None = None
    max_missing: float | None = None
    heterozygosities: StrPath | Mapping[str, float] | None = None
    pool_sizes: StrPath | Mapping[str, int] | None = None
    f2_errors: StrPath | None = None
    jobs: int | None = None
    max_blocks: int = 1000
    max_sums: int = 0
    short_block: bool = False
    mend_gaps: bool = True
    individuals: bool = False
    for_counts: str = "per-snp"
    narrowed: Callable[[tuple[str, ...]], Sequence[str]] | None = None

    def __post_init__(self) -> None:
        size, share = self.block_size, self.max_missing
        if size is not None and not (isinstance(size, Integral) and 1 <= size < 2**62):
            raise InputError(f"The block size must be a whole number of SNPs, not {size!r}.")
        if size is not None and self.block_length is not None:
            raise InputError("Give a block size in SNPs or a block length, not both.")
        if self.correction not in (None, *CORRECTIONS):
            raise InputError(
                f"The correction must be one of {quoted(CORRECTIONS)}, not {self.correction!r}."
            )
        if self.use not in (None, *USES):
            raise InputError(f"--use must be one of {quoted(USES)}, not {self.use!r}.")
        if share is not None and not (isinstance(share, Real) and 0 <= share <= 1):
            raise InputError(
                f"The limit on missing data is a share of the populations, between 0 and 1, "
                f"not {share!r}."
            )
        if self.block_length is not None:
            parse_length(self.block_length)
        check_workers(self.jobs, None)
        # One spelling of each filter, so that a stored file's can be compared with it.
        object.__setattr__(self, "transversions", bool(self.transversions) or None)
        object.__setattr__(self, "drop_samples", listed_items(self.drop_samples) or None)
        for name in ("chromosomes", "drop_chromosomes"):
            items = chromosome_list(getattr(self, name), f"--{name.replace('_', '-')}")
            object.__setattr__(self, name, ",".join(items) or None)

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **more: Any) -> "ReadOptions":
        """Those of a public function's arguments that are options."""
        names = {option.name for option in fields(cls)}
        return cls(**{name: arguments[name] for name in names & set(arguments)}, **more)

    def recorded(self) -> dict[str, Any]:
        """What a stored file keeps of these options, since its sums depend on them."""
        return {
            "block_size": None if self.block_size is None else int(self.block_size),
            "block_length": self.block_length,
            "correction": self.correction,
            "max_missing": None if self.max_missing is None else float(self.max_missing),
            **{name: getattr(self, name) for name in _FILTERS if getattr(self, name)},
        }

    def chosen(
        self, populations: Sequence[str], source: str, limit: int = MAX_POPULATIONS
    ) -> tuple[str, ...]:
        """The populations left by ``keep`` and ``drop``, in the input's order."""
        keep, drop = (_names(given, populations) for given in (self.keep, self.drop))
        require_populations(keep, populations, "population to keep")
        require_populations(drop, populations, "population to drop")
        wanted = set(populations if self.keep is None else keep) - set(drop)
        names = tuple(name for name in populations if name in wanted)
        if self.narrowed is not None:
            names = tuple(sorted(self.narrowed(names), key=names.index))
        if len(names) < 2:
            raise InputError(
                f"{source}: too few populations. At least 2 are needed, and there is "
                + (f"only {quoted(names)}." if names else "none.")
            )
        if len(names) > limit:
            raise InputError(
                f"{source}: {len(names):,} populations are more than the limit of "
                f"{limit:,}. Choose some with --keep, or group samples with --populations."
            )
        return names


def parse_length(text: str) -> tuple[float, bool]:
    """A length such as '2Mb' or '5cM': its size in base pairs or cM, and whether it is in cM."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(bp|kb|mb|cm)\s*", str(text).lower())
    if match is None or float(match[1]) == 0:
        raise InputError(
            f"The block length must be a distance such as '500kb', '2Mb' or '5cM', not {text!r}."
        )
    return float(match[1]) * _BASE_PAIRS.get(match[2], 1), match[2] == "cm"


def _names(given: str | Sequence[str] | None, populations: Sequence[str]) -> list[str]:
    """Commas separate names, unless a population's own name holds them."""
    texts = map(tidy_name, listed_items(given))
    lists = ([text] if text in populations else text.split(",") for text in texts)
    return [name.strip() for names in lists for name in names if name.strip()]
