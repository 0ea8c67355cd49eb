"""TreeMix's counts file: a line of names, then one line for each SNP or microsatellite."""

import gzip
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from bayesmix._genotypes.formats import InputFile
from bayesmix._genotypes.source import Chunk, Log, Source, checked_names
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile, is_comment, split_fields

_LEADING_LINES = 1000
_CELL = re.compile(r"([-+.\deE]+|NA|nan)(,([-+.\deE]+|NA|nan)){1,2}")
_MAX_DIGITS = 9
_COUNTS = re.compile(rf"(\d{{1,{_MAX_DIGITS}}})(?:\.0*)?,(\d{{1,{_MAX_DIGITS}}})(?:\.0*)?", re.A)
_TO_SPACES = bytes.maketrans(b'\t;"', b"   ")
_COMMA, _SPACE, _NEWLINE, _ZERO = b", \n0"


class _Header(NamedTuple):
    """A cell has two ``parts``, or three for a microsatellite."""

    number: int
    line: str
    names: tuple[str, ...]
    parts: int
    warnings: tuple[str, ...]


def open_counts(given: InputFile) -> Source:
    path = given.path
    try:
        header = _find_header(path)
    except InputError:
        given.refuse_other_format()
        raise
    given.choices.refuse_filters(path)

    def read(names: Sequence[str], log: Log) -> Iterator[Chunk]:
        columns = slice(None) if names == header.names else list(map(header.names.index, names))
        for cells in _read_cells(log.text(path), header):
            first, second, *third = np.moveaxis(cells[:, columns], 2, 0)
            yield Chunk(first, third[0], second) if third else Chunk(first, first + second)

    return given.of_counts(header.names, read, *header.warnings, microsatellites=header.parts == 3)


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


def _read_cells(file: TextFile, header: _Header) -> Iterator[np.ndarray]:
    """The plain parser passes over comments, and over the header where files were joined."""
    n, parts = len(header.names), header.parts
    for first, run in file.runs():
        if first <= header.number:
            *above, run = run.split(b"\n", header.number - first + 1)
            first += len(above)
        if parts == 3 or (counts := parse_counts(run, n)) is None:
            rows = [
                parse_line(cells, header.names, parts, f"{file.path}, line {number}")
                for number, line in file.rows_of(run, first)
                if (cells := split_cells(line)) and line.split() != header.line.split()
            ]
            counts = np.array(rows, np.int32 if parts == 2 else float).reshape(len(rows), n, parts)
        yield counts


def split_cells(line: str) -> list[str]:
    """Cells are set apart by blanks or semicolons, or are quoted as a spreadsheet saves them."""
    cells = re.split(r'[\s;"]+', line)
    return [cell for cell in cells if cell.strip(",")]


def parse_counts(run: bytes, n: int) -> np.ndarray | None:
    """Whole lines of ``n`` cells as (lines, n, 2), or None if any line is out of the ordinary."""
    text = np.frombuffer(run.translate(_TO_SPACES), np.uint8)
    digits = text - np.uint8(_ZERO)
    is_digit = digits < 10
    ends = np.flatnonzero(is_digit[:-1] > is_digit[1:])
    if len(ends) % (2 * n) or not _well_formed(text, is_digit, ends, n):
        return None
    # Each number is built from its last digit backwards, in step with all the others.
    digits *= is_digit
    values = digits.take(ends).astype(np.int32)
    values += 10 * digits.take(ends - 1)
    longer = is_digit[:-2] & is_digit[1:-1] & is_digit[2:]
    if longer.any():
        which = np.flatnonzero(longer.take(ends - 2, mode="wrap") & (ends > 1))
        for place in range(2, _MAX_DIGITS):
            values[which] += digits[ends[which] - place] * np.int32(10**place)
            which = which[is_digit[ends[which] - place - 1]]
        if len(which):
            return None
    return values.reshape(-1, n, 2)


def _well_formed(text: np.ndarray, is_digit: np.ndarray, ends: np.ndarray, n: int) -> bool:
    """Every odd number is tied to the next by a comma, the rest is blank, and lines are full."""
    commas = ends[::2] + 1
    newlines = np.flatnonzero(text == _NEWLINE)
    known = np.count_nonzero(is_digit) + np.count_nonzero(text == _SPACE) + len(newlines)
    if known + len(commas) != len(text):
        return False
    if not ((text.take(commas) == _COMMA).all() and is_digit.take(commas + 1).all()):
        return False
    numbers = np.diff(np.searchsorted(ends, newlines), prepend=0)
    return bool(np.isin(numbers, (0, 2 * n)).all())


def parse_line(cells: list[str], names: Sequence[str], parts: int, place: str) -> list[list[float]]:
    """One line's cells: two counts each, or a microsatellite's three numbers."""
    if len(cells) != len(names):
        raise InputError(
            f"{place}: found {len(cells)} cell{'s' * (len(cells) > 1)}, but the header names "
            f"{len(names)} populations. "
            "Each line needs one cell for each population, with 0,0 for missing data."
        )
    parse, expected = (
        (_counts, "two counts such as '5,3' (0,0 where data are missing)")
        if parts == 2
        else (_microsatellite, "a mean, a variance and a sample size such as '12.5,3.1,20'")
    )
    values = []
    for name, cell in zip(names, cells, strict=True):
        if (value := parse(cell)) is None:
            raise InputError(
                f"{place}, population '{name}': expected {expected}, found {cell[:40]!r}."
            )
        values.append(value)
    return values


def _counts(cell: str) -> list[float] | None:
    match = _COUNTS.fullmatch(cell)
    return None if match is None else [int(count) for count in match.groups()]


def _microsatellite(cell: str) -> list[float] | None:
    """A cell with no sample is missing, and a sample of one has no variance to give."""
    try:
        mean, variance, size = (math.nan if x == "NA" else float(x) for x in cell.split(","))
    except ValueError:
        return None
    if size == 0 or all(map(math.isnan, (mean, variance, size))):
        return [0, 0, 0]
    if size == 1 and math.isnan(variance):
        variance = 0
    largest = 10**_MAX_DIGITS
    valid = abs(mean) < largest and 0 <= variance < largest and 1 <= size < largest
    return [mean, variance, size] if valid and size.is_integer() else None


def header_names(populations: Sequence[str]) -> list[str]:
    """Names as the header can hold them: blanks, double quotes and a leading # become _."""
    names: list[str] = []
    for population in populations:
        name = re.sub(r'[\s"]|^#', "_", population)
        while name != population and (name in populations or name in names):
            name += "_"
        names.append(name)
    return names


def write_chunks(
    file: BinaryIO, names: Sequence[str], chunks: Iterable[Chunk], compressed: bool
) -> None:
    # No name or time goes into the gzip header, so equal counts give equal files.
    with gzip.GzipFile("", "wb", 3, file, mtime=0) if compressed else nullcontext(file) as out:
        out.write(f"{' '.join(names)}\n".encode())
        for chunk in chunks:
            out.write(_lines(chunk))


def _lines(chunk: Chunk) -> bytes:
    """Each number is laid out in a field of one width, whose leading zeros are then dropped."""
    numbers = np.stack([chunk.counts, chunk.totals - chunk.counts], axis=2)
    width = len(str(numbers.max()))
    text = np.empty((*numbers.shape, width + 1), np.uint8)
    for place in range(width):
        digit = numbers // 10**place % 10 + ord("0")
        text[..., width - 1 - place] = digit * (numbers >= 10**place) if place else digit
    text[..., width] = (ord(","), ord(" "))
    text[:, -1, -1, width] = ord("\n")
    return text[text > 0].tobytes()
