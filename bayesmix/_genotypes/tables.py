"""The tables that accompany a genotype matrix: finding them, and reading them in pieces."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile

_PACKINGS = ("", ".gz", ".zst")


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


class Table(NamedTuple):
    """Some lines of a table, as columns of text."""

    file: TextFile
    first_line: int
    lines: list[str]
    columns: list[Sequence[str]]

    def fault(self, row: int, problem: str) -> InputError:
        numbers = [at for at, line in enumerate(self.lines, self.first_line) if line.strip()]
        return InputError(f"{self.file.path}, line {numbers[row]}: {problem}.")

    def numbers(self, column: int, meaning: str) -> np.ndarray:
        try:
            values = np.array(self.columns[column], float)
        except ValueError:
            values = np.array([_number(text) for text in self.columns[column]])
        if not (valid := np.abs(values) < 1e15).all():
            row = int(valid.argmin())
            found = self.columns[column][row][:40]
            raise self.fault(row, f"expected a number for {meaning}, found {found!r}")
        return values


def read_table(
    file: TextFile, width: int, meaning: str, header: int = 0, comments: bool = False
) -> Iterator[Table]:
    """The first ``width`` columns below line ``header``. Blanks separate the fields."""
    for first, run in file.runs():
        text = file.decode(run, first)
        lines = text.split("\n")[max(0, header - first + 1) :]
        if comments and "#" in text:
            lines = ["" if line.lstrip().startswith("#") else line for line in lines]
        if len(columns := _even_columns(lines)) >= width:
            yield Table(file, max(first, header + 1), lines, columns)
            continue
        rows = [fields for line in lines if (fields := line.split(None, width))]
        table = Table(file, max(first, header + 1), lines, list(zip(*rows, strict=False)))
        if rows and len(table.columns) < width:
            row = next(k for k, fields in enumerate(rows) if len(fields) < width)
            raise table.fault(row, f"found {len(rows[row])} fields, but expected {meaning}")
        if rows:
            yield table


def read_samples(
    file: TextFile, width: int, meaning: str, header: int = 0, comments: bool = False
) -> Iterator[Table]:
    """`read_table`, where names may hold spaces if tabs separate enough fields on every line."""
    for table in read_table(file, width, meaning, header, comments):
        lines = (line.split("\t") for line in table.lines if line.strip())
        rows = [[field.strip() for field in fields if field.strip()] for fields in lines]
        by_tabs: list[Sequence[str]] = list(zip(*rows, strict=False))
        yield table._replace(columns=by_tabs) if len(by_tabs) >= width else table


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


def map_unit(
    tables: Iterable[tuple[np.ndarray, np.ndarray]], usual: str, path: Path, warnings: list[str]
) -> float:
    """The cM in one unit of a genetic map, from its genetic and physical positions.

    Programs copy a map between formats without converting it, so the format's ``usual`` unit
    holds only where the numbers allow it. Chromosomes are under 10 morgans and over 10 cM long,
    and nearly all species have between 0.1 and 10 cM in a Mb. EIGENSOFT takes a map that passes
    100 to be in cM.
    """
    largest = genetic = megabases = 0.0
    for places, positions in tables:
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
            f"{path}: its genetic positions reach {largest:g}, so they were taken as {unit}, not "
            f"the format's usual {usual}. If that is wrong, give --block-length in Mb."
        )
    return 1 if unit == "cM" else 100
