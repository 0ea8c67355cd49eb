"""ANGSD's files: genotype likelihoods in Beagle's format, and one sampled read in .haplo."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from bayesmix._genotypes.formats import InputFile
from bayesmix._genotypes.grouping import Members
from bayesmix._genotypes.population_map import Individual, listed_in_order
from bayesmix._genotypes.source import Sites, Source, require_columns, tidy_name
from bayesmix._genotypes.variants import Calls, Variants, by_letters, kind_of, kinds_of
from bayesmix._support.errors import InputError
from bayesmix._support.text import Run, TextFile

_BEAGLE = re.compile(r'(?i)\s*"?marker"?\s+"?allele[1A]"?\s+"?allele[2B]"?(\s|$)')
_HAPLO = re.compile(r"\s*chr\s+pos\s+major\s+(?!minor\s)\S")

_MARKER = re.compile(r"(.+)[_:](\d{1,15})")
# ANGSD numbers the bases.
_BASES = dict(zip("01234", "ACGT.", strict=True))
# With six decimals, a likelihood of 0 is any below this.
_LEAST = 5e-7
_LETTERS = bytes.maketrans(b"acgtN", b"ACGT\0")


def open_beagle(given: InputFile) -> Source | None:
    if not _BEAGLE.match(given.first_row):
        return None
    path = given.path
    number, header = _header(path)
    if not header[3:] or len(header) % 3:
        raise InputError(
            f"{path}, line {number}: a Beagle file has three columns for each sample, but its "
            f"header has {len(header) - 3:,} after the alleles."
        )
    individuals, given = _listed(given, header[3::3])
    parse = partial(_parse_beagle, path=path, header=header, names=[x.name for x in individuals])
    variants = partial(Members.parsed, path=path, parse=parse)
    return given.of_samples(individuals, variants, evidence="genotype likelihoods", called=False)


def _listed(given: InputFile, names: list[str]) -> tuple[list[Individual], InputFile]:
    """ANGSD may only number its samples, so the population map lists them in order."""
    samples, listing = listed_in_order(names, given.choices.population_map, str(given.path))
    return samples, given._replace(choices=replace(given.choices, population_map=listing))


def _header(path: Path) -> tuple[int, list[str]]:
    number, line = next(TextFile(path).rows())
    return number, _fields(line)


def _fields(line: str) -> list[str]:
    return tidy_name(line.replace('"', "").replace("\ufeff", "")).split()


def _parse_beagle(
    run: Run, first: int, path: Path, header: list[str], names: list[str]
) -> tuple[int, list[Variants]]:
    """A line that the compiled parser stops at is read plainly, which also finds its fault."""
    from bayesmix._genotypes.beagle_kernel import parse_markers

    text, pieces, number = np.frombuffer(run, np.uint8), [], first
    most = len(text) // (6 * len(names) + 6) + 1
    while len(text):
        facts, alleles = np.empty((3, most), np.int64), np.empty((most, 2), np.uint8)
        values = np.empty((most, 3 * len(names)), np.float32)
        rows, end, scaled = parse_markers(text, facts, alleles, values)
        if rows:
            positions, starts, ends = facts[:, :rows]
            sites = Sites.in_text(text, starts, ends, positions.clip(0))
            sites.chromosomes[positions < 0] = "0"
            kinds = kinds_of(map(_kind, *(x.tobytes().decode("latin-1") for x in alleles[:rows].T)))
            pieces.append(_variants(sites, kinds, values[:rows], scaled))
        text, number = text[end:], number + rows
        if len(text):
            line = bytes(run[len(run) - len(text) :]).partition(b"\n")[0]
            fields = _fields(TextFile(path).decode(line, number))
            if fields and fields != header and not fields[0].startswith("#"):
                pieces.append(_beagle_line(fields, names, f"{path}, line {number}"))
            text, number = text[len(line) + 1 :], number + 1
    return number - first, pieces


def _beagle_line(fields: list[str], names: list[str], place: str) -> Variants:
    if _BEAGLE.match(" ".join(fields[:3])):
        raise InputError(f"{place}: a second header names other samples.")
    require_columns(len(fields), 3 + 3 * len(names), place)
    values = np.array([[_likelihood(text) for text in fields[3:]]], np.float32)
    if (faulty := (values < 0) | (values > 1)).any():
        at = int(faulty.argmax())
        raise InputError(
            f"{place}, sample {names[at // 3]!r}: expected a likelihood between 0 and 1, found "
            f"{fields[3 + at][:40]!r}."
        )
    values[0, np.isnan(values).reshape(-1, 3).any(1).repeat(3)] = 1
    marker = _MARKER.fullmatch(fields[0])
    sites = Sites.unmapped([marker[1]], [int(marker[2])]) if marker else Sites.unmapped(["0"], [0])
    kinds = kinds_of([_kind(*fields[1:3])])
    return _variants(sites, kinds, values, scaled=False)


@lru_cache(4096)
def _kind(*alleles: str) -> bytes:
    return kind_of(*(_BASES.get(allele, allele) for allele in alleles))


def _likelihood(text: str) -> float:
    """NaN if it is missing, and -1 for a fault."""
    try:
        return math.nan if text == "NA" else min(max(float(text), -1), 2)
    except ValueError:
        return -1


def _variants(sites: Sites, kinds: np.ndarray, values: np.ndarray, scaled: bool) -> Variants:
    """Unless they are ``scaled`` as by ANGSD, all three likelihoods of a cell may be tiny."""
    from bayesmix._genotypes.beagle_kernel import fill_cells

    shape = len(values), values.shape[1] // 3
    depths, evidence = np.empty(shape, np.int16), np.empty(shape, np.int32)
    if not scaled:
        cells = values.reshape(-1, 3)
        best = np.maximum(np.maximum(cells[:, 0], cells[:, 1]), cells[:, 2])
        tiny = (best > 0) & (best < 0.3)
        cells[tiny] /= best[tiny, None]
    logs = np.log(np.maximum(values, _LEAST, out=values), out=values)
    fill_cells(logs.ravel(), evidence.ravel(), depths.ravel())
    no_calls = np.zeros(shape, np.uint8)
    return Variants(sites, kinds, Calls(no_calls, no_calls, None, depths, evidence))


def open_haplo(given: InputFile) -> Source | None:
    """Each sample has one allele. The most common at a site stands as the reference."""
    if not _HAPLO.match(given.first_row):
        return None
    path = given.path
    header = _header(path)[1]
    individuals, given = _listed(given, header[3:])

    def variants(members: Members) -> Iterator[Variants]:
        return (_parse_haplo(path, rows, header) for rows in members.log.text(path).batches())

    return given.of_samples(individuals, variants)


def _parse_haplo(path: Path, rows: list[tuple[int, str]], header: list[str]) -> Variants:
    chromosomes, positions, bases, n = [], [], [], len(header) - 3
    for number, line in rows:
        if (fields := line.split()) == header:
            continue
        require_columns(len(fields), len(header), f"{path}, line {number}")
        row = "".join(fields[3:]).encode().translate(_LETTERS)
        if len(row) != n or row.strip(b"ACGT\0") or not re.fullmatch(r"[0-9]{1,15}", fields[1]):
            raise InputError(
                f"{path}, line {number}: expected a chromosome, a position, the major allele "
                f"and one of A, C, G, T or N for each sample, found {line[:60]!r}."
            )
        chromosomes.append(fields[0])
        positions.append(int(fields[1]))
        bases.append(row)
    letters = np.frombuffer(b"".join(bases), np.uint8).reshape(len(bases), n)
    kinds, is_major = by_letters(letters)
    return Variants.of(chromosomes, positions, kinds, Calls(is_major, letters > 0))
