"""TreeMix's counts file: a line of names, then one line for each SNP or microsatellite."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from bayesmix._genotypes.cells import parse_counts, parse_line, split_cells
from bayesmix._genotypes.source import Chunk, Log, Source, checked_names
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile, is_comment, split_fields

_LEADING_LINES = 1000
_CELL = re.compile(r"([-+.\deE]+|NA|nan)(,([-+.\deE]+|NA|nan)){1,2}")


@dataclass(frozen=True)
class _Header:
    number: int
    line: str
    names: tuple[str, ...]
    parts: int
    warnings: tuple[str, ...]


def open_counts(path: Path) -> Source:
    header = _find_header(path)

    def read(columns: Sequence[int], log: Log) -> Iterator[Chunk]:
        everything = list(columns) == list(range(len(header.names)))
        for cells in _read_cells(path, header, log):
            first, second, *third = np.moveaxis(cells if everything else cells[:, columns], 2, 0)
            yield Chunk(first, third[0], second) if third else Chunk(first, first + second)

    size = path.stat().st_size
    return Source(str(path), header.names, read, size, header.warnings, header.parts == 3)


def _find_header(path: Path) -> _Header:
    """The first line with as many names as the first SNP has cells; a title may precede it."""
    leading: list[tuple[int, str]] = []
    cells: list[str] = []
    for number, line in islice(TextFile(path).lines(), _LEADING_LINES):
        fields = split_cells(line)
        found = [field for field in fields if _CELL.fullmatch(field)]
        if not is_comment(line) and found and (leading or len(found) == len(fields) > 1):
            cells = fields
            break
        if fields:
            leading.append((number, line))
    if not leading:
        problem = "the first line holds counts" if cells else "the file is empty"
        raise InputError(f"{path}: {problem}; it must start with the populations' names.")
    if not cells:
        raise _no_counts(path, leading)

    plain = [entry for entry in leading if not is_comment(entry[1])]
    warnings = []
    if not plain:
        number, comment = leading[-1]
        plain = [(number, comment.replace("#", "", 1))]
        warnings.append(f"{path}, line {number}: this comment was taken as the populations' names.")
    fitting = (entry for entry in plain if len(_names(entry[1], len(cells))) == len(cells))
    number, line = next(fitting, plain[0])
    names = checked_names(_names(line, len(cells)), f"{path}, line {number}")
    parts = 3 if 2 * sum(cell.count(",") == 2 for cell in cells) > len(cells) else 2
    warnings += [f"{path}, line {at}: ignored, as a title." for at, _ in plain if at < number][:3]
    return _Header(number, line, names, parts, tuple(warnings))


def _names(line: str, expected: int) -> list[str]:
    """Blanks separate the names, unless another separator gives the expected number."""
    for separator in "\t; ,":
        names = [name for name in split_fields(line, separator) if name]
        if len(names) == expected:
            return names
    return line.split()


def _no_counts(path: Path, leading: list[tuple[int, str]]) -> InputError:
    plain = [entry for entry in leading if not is_comment(entry[1])]
    if len(plain) < 2:
        return InputError(f"{path}: there are no SNPs after the first line.")
    (_, header), (number, line) = plain[:2]
    hint = (
        "If this is a matrix of f2, give its standard errors too (--f2-errors)."
        if line.split()[0] in header.split()
        else "INPUT can be TreeMix counts, VCF, BCF, PLINK, EIGENSTRAT, Beagle or sync."
    )
    return InputError(
        f"{path}, line {number}: expected two counts such as '5,3' for each population, "
        f"found {line[:40]!r}. {hint}"
    )


def _read_cells(path: Path, header: _Header, log: Log) -> Iterator[np.ndarray]:
    file, n = TextFile(path, log.advance), len(header.names)
    for number, run in file.runs():
        if number <= header.number:
            *above, run = run.split(b"\n", header.number - number + 1)
            number += len(above)
        cells = parse_counts(run, n) if header.parts == 2 else None
        yield _parse_slowly(file, header, run, number) if cells is None else cells
    log.warnings += file.warnings


def _parse_slowly(file: TextFile, header: _Header, run: bytes, first: int) -> np.ndarray:
    """Passes over comments, and over the header where files were joined end to end."""
    rows = [
        parse_line(cells, header.names, header.parts, f"{file.path}, line {number}")
        for number, line in enumerate(file.decode(run, first).split("\n"), first)
        if (cells := split_cells(line))
        and not is_comment(line)
        and line.split() != header.line.split()
    ]
    shape = (len(rows), len(header.names), header.parts)
    return np.array(rows, np.int32 if header.parts == 2 else float).reshape(shape)
