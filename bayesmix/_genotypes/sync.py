"""PoPoolation's sync files: a chromosome, position and base, then A:T:C:G:N:del for each pool."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.formats import InputFile
from bayesmix._genotypes.grouping import Members
from bayesmix._genotypes.population_map import Individual, MapColumn
from bayesmix._genotypes.source import Sites, Source, some, tidy_name
from bayesmix._genotypes.variants import ABSENT, MULTI_ALLELIC, NOT_A_SNP, USED, Calls, Variants
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile, content_lines, is_comment, split_fields

_COUNTS = r"\d{1,8}(?::\d{1,8}){5}"
# PoPoolation 2 writes a dash for a pool without reads, and other programs dots for a masked one.
_GAP = r"\.:\.:\.:\.:\.:\.|-"
_CELL = rf"(?:{_COUNTS}|{_GAP})"
_ROW = re.compile(rf"\s*(\S+)\s+(\d{{1,15}})\s+([!-~])((?:[ \t]+{_CELL})+)\s*", re.ASCII)
_START = rf"\s*\S+\s+\d+\s+\S(?:(?:\s+-)*\s+(?!-){_CELL}(?:\s|$)|(?:\s+-)+\s*$)"
_BASES = np.frombuffer(b"ATCG", np.uint8)
_DELETION = 5
# Reads of a third allele up to this share, or a single one, are taken for errors.
_ERRORS = 0.01


def open_sync(given: InputFile) -> Source | None:
    if not any(re.match(_START, line) for line in given.lines):
        return None
    path = given.path
    above, n, names = _header(path)
    names, warnings = (names, []) if names else _names(path, n, given.choices)

    def variants(members: Members) -> Iterator[Variants]:
        members.log.warnings += warnings
        for rows in members.log.text(path).batches():
            yield _variants(path, [row for row in rows if row[0] > above], n)

    pools = [Individual(name, label=name) for name in names]
    return given.of_samples(pools, variants, reads=True)


def _header(path: Path) -> tuple[int, int, list[str]]:
    """The number of lines above the rows, the number of pools, and their names if given."""
    above: list[str] = []
    for number, line in TextFile(path).lines():
        if re.match(_START, line) and not is_comment(line):
            n = len(line.split()) - 3
            titles = (split_fields(text, separator) for text in above for separator in "\t ")
            named = (x[3:] for x in titles if len(x) == n + 3 and x[1].lower().startswith("pos"))
            return number - 1, n, list(map(tidy_name, next(named, [])))
        above.append(line)
    raise InputError(f"{path}: there are no lines of counts.")


def _names(path: Path, n: int, choices: Choices) -> tuple[list[str], list[str]]:
    """Pools are called by their numbers, unless the map or the sizes list them by name."""
    numbers = [str(k + 1) for k in range(n)]
    given = choices.population_map
    given = given.path if isinstance(given, MapColumn) else given
    if given is None:
        listed, place = list(choices.pools or ()), "--pool-sizes"
    elif isinstance(given, Mapping):
        listed, place = list(map(tidy_name, given)), "the population map"
    else:
        lines = [re.split(r"[\s,;]+", line.strip(' \t"')) for _, line in content_lines(given)]
        listed, place = [tidy_name(fields[0].strip('"')) for fields in lines], str(given)
    if not listed or set(listed) & set(numbers):
        return numbers, []
    if len(set(listed)) != n or len(listed) != n:
        raise InputError(
            f"{path}: has {n} pools and no header that names them, but {place} lists "
            f"{len(listed)}. List every pool once, in the order of the columns, or call them by "
            f"their numbers, from 1 to {n}."
        )
    return listed, [
        f"{path}: has no header, so its pools were named in the order of {place}: "
        f"{some(listed, 10)}."
    ]


def _variants(path: Path, lines: list[tuple[int, str]], n: int) -> Variants:
    rows = []
    for number, line in lines:
        if (match := _ROW.fullmatch(line)) is None or len(match[4].split()) != n:
            raise InputError(
                f"{path}, line {number}: expected a chromosome, a position, a base and six "
                f"counts such as 5:0:3:0:0:0 for each of {n} pools, found {line[:60]!r}."
            )
        rows.append(match.groups())
    chromosomes, positions, bases, cells = zip(*rows, strict=True) if rows else [()] * 4
    numbers = "".join(cells).replace("-", "0:0:0:0:0:0").replace(".", "0").replace(":", " ")
    reads = np.fromstring(numbers, np.int32, sep=" ").reshape(len(rows), n, 6)
    reference = np.frombuffer("".join(bases).upper().encode(), np.uint8)
    return _two_alleles(Sites.unmapped(chromosomes, positions), reference, reads)


def _two_alleles(sites: Sites, reference: np.ndarray, reads: np.ndarray) -> Variants:
    """The two bases with most reads in all pools. The reference comes first, if it is one."""
    totals, rows = reads.sum(1), np.arange(len(reads))
    is_reference = reference[:, None] == _BASES
    first, second, third, _ = np.argsort(-2 * totals[:, :4] - is_reference, 1, kind="stable").T
    swapped = is_reference[rows, second]
    first, second = np.where(swapped, second, first), np.where(swapped, first, second)
    errors = np.maximum(1, _ERRORS * totals.sum(1))
    verdicts = np.select(
        [totals[rows, third] > errors, totals[:, _DELETION] > errors],
        [MULTI_ALLELIC, NOT_A_SNP],
        USED,
    )
    alternative = np.where(totals[rows, second] > 0, _BASES[second], ABSENT)
    kinds = np.column_stack([verdicts, _BASES[first], alternative]).astype(np.uint8)
    counts = reads[rows, :, first]
    return Variants(sites, kinds, Calls(counts, counts + reads[rows, :, second]))
