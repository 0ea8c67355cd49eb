"""The tables that accompany a genotype matrix: finding them, reading them in pieces, and telling
what their genetic positions and numbered chromosomes stand for."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayesmix._genotypes.choices import plain_chromosome
from bayesmix._genotypes.grouping import Members
from bayesmix._genotypes.source import Log, Sites
from bayesmix._genotypes.variants import Variants, kind_of, kinds_of
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile

_PACKINGS = ("", ".gz", ".zst")
_MEANINGS = {"POS": "the position", "CM": "the genetic position"}
# PLINK 1 and EIGENSOFT write X, Y and MT as the numbers that follow the autosomes, and record
# nowhere how many autosomes there are.
_AFTER_AUTOSOMES = ("x", "y", "xy", "mt")
_HUMAN = {"23": "x", "24": "y", "25": "xy", "26": "mt", "90": "mt", "91": "xy"}
_PROBED_SNPS = 500
_TELLING_HETEROZYGOTES = 20


def unpacked_name(path: Path) -> str:
    return path.name.removesuffix(".gz").removesuffix(".zst")


def sibling(path: Path, suffixes: Sequence[str]) -> Path | None:
    """The file with one of the suffixes in place of the path's own, or added to it."""
    name = unpacked_name(path)
    candidates = (
        path.parent / f"{stem}{suffix}{packing}"
        for stem in (name, name.rpartition(".")[0])
        for suffix in suffixes
        for packing in _PACKINGS
    )
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def companion(path: Path, *suffixes: str) -> Path:
    if (found := sibling(path, suffixes)) is not None:
        if not any(piece.strip() for piece in TextFile(found).content()):
            raise InputError(f"{found}: the file is empty.")
        return found
    raise InputError(
        f"{path}: its {suffixes[0]} file is missing. It must be in the same folder, with the same "
        "name before the suffix."
    )


class Fields(NamedTuple):
    """Some lines of a table, as columns of text."""

    path: Path
    first_line: int
    lines: list[str]
    columns: dict[str, Sequence[str]]

    def column(self, name: str) -> Sequence[str]:
        """Dots, if the table has no such column."""
        return self.columns.get(name) or "." * max(map(len, self.columns.values()))

    def fault(self, row: int, problem: str) -> InputError:
        numbers = [at for at, line in enumerate(self.lines, self.first_line) if line.strip()]
        return InputError(f"{self.path}, line {numbers[row]}: {problem}.")

    def numbers(self, name: str) -> np.ndarray:
        try:
            values = np.array(self.columns[name], float)
        except ValueError:
            values = np.array([_number(text) for text in self.columns[name]])
        if not (valid := np.abs(values) < 1e15).all():
            row = int(valid.argmin())
            meaning, found = _MEANINGS.get(name, name), self.columns[name][row][:40]
            raise self.fault(row, f"expected a number for {meaning}, found {found!r}")
        return values


class TableFile(NamedTuple):
    """A table whose fields are separated by blanks, with its rows below line ``above``.

    ``at`` gives the places of the columns to read, by PLINK 2's names. ``meaning`` describes them,
    if those names do not.
    """

    path: Path
    at: Mapping[str, int]
    meaning: str = ""
    above: int = 0
    comments: bool = False

    def pieces(self, log: Log | None = None, tabs: bool = False) -> Iterator[Fields]:
        """With ``tabs``, names may hold spaces if tabs separate enough fields on every line."""
        file, width = (log or Log()).text(self.path), max(self.at.values()) + 1
        for first, run in file.runs():
            text = file.decode(run, first)
            lines = text.split("\n")[max(0, self.above - first + 1) :]
            if self.comments and "#" in text:
                lines = ["" if line.lstrip().startswith("#") else line for line in lines]
            piece = Fields(self.path, max(first, self.above + 1), lines, {})
            if len(columns := _even_columns(lines)) < width:
                if not (rows := [fields for line in lines if (fields := line.split(None, width))]):
                    continue
                if len(columns := list(zip(*rows, strict=False))) < width:
                    row = next(k for k, fields in enumerate(rows) if len(fields) < width)
                    meaning = self.meaning or " ".join(self.at)
                    raise piece.fault(row, f"found {len(rows[row])} fields, but expected {meaning}")
            if tabs:
                cut = (filter(None, map(str.strip, x.split("\t"))) for x in lines if x.strip())
                if len(by_tabs := list(zip(*cut, strict=False))) >= width:
                    columns = list(by_tabs)
            yield piece._replace(columns={name: columns[k] for name, k in self.at.items()})

    def variants(self, usual_unit: str, members: Members) -> Iterator[Variants]:
        """Those of a table of variants. Their values are their rows."""
        unit, start = 0.0, 0
        if members.choices.genetic and "CM" in self.at:
            unit = self._map_unit(usual_unit, members.log.warnings)
        for piece in self.pieces():
            positions = piece.numbers("POS")
            genetic = unit * piece.numbers("CM") if unit else positions * np.nan
            sites = Sites(np.array(piece.column("CHROM"), object), positions, genetic)
            kinds = kinds_of(map(kind_of, *map(piece.column, ("REF", "ALT", "FILTER"))))
            members.log.advance(len(kinds))
            yield Variants(sites, kinds, np.arange(start, start := start + len(kinds)))

    def _map_unit(self, usual: str, warnings: list[str]) -> float:
        """The cM in one unit of the genetic map, from the genetic and physical positions.

        Programs copy a map between formats without converting it, so the format's ``usual`` unit
        holds only where the numbers allow it. Chromosomes are under 10 morgans and over 10 cM long,
        and nearly all species have between 0.1 and 10 cM in a Mb. EIGENSOFT takes a map that passes
        100 to be in cM.
        """
        largest = genetic = megabases = 0.0
        for places, positions in (map(piece.numbers, ("CM", "POS")) for piece in self.pieces()):
            both = (places > 0) & (positions > 0)
            largest = max(largest, places.max())
            genetic += places[both].sum()
            megabases += positions[both].sum() / 1e6
        unit = usual
        if largest > 100 or (largest > 10 and genetic > 0.1 * megabases > 0):
            unit = "cM"
        elif 0 < largest < 10 and genetic < 0.1 * megabases:
            unit = "morgans"
        if unit != usual:
            warnings.append(
                f"{self.path}: its genetic positions reach {largest:g}, so they were taken as "
                f"{unit}, not the format's usual {usual}. If that is wrong, give --block-length "
                "in Mb."
            )
        return 1 if unit == "cM" else 100


def places_of(names: Iterable[str]) -> dict[str, int]:
    return {name: place for place, name in enumerate(names)}


def _even_columns(lines: list[str]) -> list[Sequence[str]]:
    """The columns, from one split, if every line has as many. The last line is an empty one."""
    fields = " \0 ".join(lines).split()
    step = len(lines[0].split()) + 1 if lines else 1
    rows = len(lines) - 1
    if rows < 1 or len(fields) != rows * step or fields[step - 1 :: step].count("\0") != rows:
        return []
    return [fields[k::step] for k in range(step - 1)]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def human_codes(names: Collection[str]) -> dict[str, str]:
    """What the numbers from 23 would stand for, unless the other names rule that out."""
    plain = set(map(plain_chromosome, names))
    higher = any(x.isdigit() and len(x) < 9 and int(x) > 22 and x not in _HUMAN for x in plain)
    if higher or {"x", "y"} & plain:
        return {}
    return {name: _HUMAN[name] for name in names if name in _HUMAN}


def codes_after(autosomes: int) -> dict[str, str]:
    return {str(number): kind for number, kind in enumerate(_AFTER_AUTOSOMES, autosomes + 1)}


def inferred_codes(
    names: Collection[str],
    numbers: np.ndarray,
    males: np.ndarray,
    calls_at: Callable[[np.ndarray], np.ndarray],
) -> dict[str, str]:
    """What numbers stand for, by the calls there. ``numbers`` has one for each variant, or 0."""
    if numbers.max(initial=0) < 23 or {"x", "y"} & set(map(plain_chromosome, names)):
        return {}

    def probe(chosen: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(chosen)
        return calls_at(rows[:: max(1, len(rows) // _PROBED_SNPS)])

    usual = probe(numbers < 23 if (numbers < 23).any() else numbers >= 0)

    def heterozygotes(calls: np.ndarray, samples: np.ndarray) -> tuple[int, float]:
        """Those seen, and those expected of an autosome."""
        rate = np.sum(usual[:, samples] == 1) / max(1, int(np.sum(usual[:, samples] >= 0)))
        return int(np.sum(calls[:, samples] == 1)), float(rate * np.sum(calls[:, samples] >= 0))

    def is_haploid(number: int, samples: np.ndarray) -> bool:
        seen, expected = heterozygotes(probe(numbers == number), samples)
        return expected >= _TELLING_HETEROZYGOTES and seen < expected / 4

    if not (codes := human_codes(names)):
        top = int(numbers.max())
        for x in range(max(23, top - 3), top + 1):
            if is_haploid(x, males) and not is_haploid(x, ~males):
                return codes_after(x - 1) if x == top or is_haploid(x + 1, males) else {str(x): "x"}
        return {}
    if males.any():
        seen, expected = heterozygotes(probe(np.isin(numbers, (23, 24, 26))), males)
    else:
        seen, expected = heterozygotes(probe(np.isin(numbers, (24, 26))), ~males)
    if expected == 0 and males.any():
        # Pseudo-haploid calls are never heterozygous, but females still have no Y.
        called = probe(numbers == 24) >= 0
        seen = int(called[:, ~males].sum() * males.sum())
        expected = float(called[:, males].sum() * np.sum(~males))
    return {} if seen > expected / 2 else codes
