"""PLINK's text files: a .ped with a line for each sample, and a .map with one for each variant."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.grouping import Members, genotype_source, rows_at_once
from bayesmix._genotypes.plink import AlleleCounter
from bayesmix._genotypes.plink_tables import FAM, MAP, VariantTable, individuals_of
from bayesmix._genotypes.population_map import PopulationMap
from bayesmix._genotypes.source import Chunk, Log, Source
from bayesmix._genotypes.tables import companion
from bayesmix._genotypes.variants import NEGATIVE, Variants, kinds_of_letters, two_alleles
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile, is_comment

_LONGER = "-"
_MISSING = bytes.maketrans(b"0.N", bytes(3))


def is_ped(lines: Sequence[str]) -> bool:
    first = next((line for line in lines if not is_comment(line)), "")
    names = r"(\s*(\S+\s+){4}|([^\t]+\t){4})"
    return bool(re.fullmatch(rf"{names}[012]\s+\S+(\s+[ACGT0-4]\s+[ACGT0-4])+\s*", first))


def open_ped(path: Path, population_map: PopulationMap | None, choices: Choices) -> Source:
    table = VariantTable(companion(path, ".map"), MAP)
    lines = _lines(TextFile(path), len(table.alleles))
    rows = [dict(zip(FAM, fields, strict=False)) for _, fields in lines]
    individuals = individuals_of(rows)

    def read(members: Members, log: Log) -> Iterator[Chunk]:
        with tempfile.TemporaryFile() as scratch:
            letters = _Letters(path, len(table.alleles), scratch, log)
            counter = AlleleCounter(table, individuals, letters.calls, haploid_mt=False)
            pieces = (
                letters.judged(variants)
                for piece in table.variants(choices, log)
                for variants in piece.split(rows_at_once(len(individuals)))
            )
            yield from counter.chunks(
                path,
                pieces,
                lambda at: letters.calls(at)[:, members.samples],
                members,
                choices,
                log,
            )

    return genotype_source(
        str(path), individuals, population_map, choices, read, len(table.alleles)
    )


def _lines(file: TextFile, n_variants: int) -> Iterator[tuple[int, list[str]]]:
    """Each sample's six fields, and then all its genotypes as one.

    Names may hold spaces if tabs separate the fields, and the genotypes then come out even.
    """
    for number, line in file.lines():
        if is_comment(line):
            continue
        *names, rest = fields = line.split("\t", len(FAM))
        spaced = len(names) == len(FAM) and any(" " in name.strip() for name in names)
        if not (spaced and len(rest.split()) in (n_variants, 2 * n_variants)):
            fields = line.split(None, len(FAM))
        if len(fields) <= len(FAM):
            raise InputError(
                f"{file.path}, line {number}: expected {' '.join(FAM)} and then the genotypes."
            )
        yield number, fields


class _Letters:
    """The alleles, a byte each, in a scratch file from which they can be read by variant."""

    def __init__(self, path: Path, n_variants: int, scratch: IO[bytes], log: Log) -> None:
        self._scratch, self._width, self._samples = scratch, 2 * n_variants, 0
        file = TextFile(path)
        for number, fields in _lines(file, n_variants):
            alleles = fields[-1].split()
            letters = "".join(alleles)
            if len(alleles) == self._width != len(letters):
                letters = "".join(x if len(x) == 1 else _LONGER for x in alleles)
            # Two alleles may be written as one word.
            compound = len(alleles) == n_variants and set(map(len, alleles)) == {2}
            if len(alleles) != self._width and not compound:
                raise InputError(
                    f"{path}, line {number}: found {len(alleles):,} alleles, but the "
                    f"{n_variants:,} variants of its .map need {self._width:,}. One of the two is "
                    "truncated, or is of another data set."
                )
            scratch.write(letters.encode("ascii", "replace").translate(_MISSING))
            self._samples += 1
        log.warnings += file.warnings

    def judged(self, variants: Variants) -> Variants:
        """The variants with the kinds that their alleles give them."""
        kinds = kinds_of_letters(self._read(variants.values[0]))
        kinds[variants.kinds[:, 0] == NEGATIVE, 0] = NEGATIVE
        return variants._replace(kinds=kinds)

    def calls(self, rows: np.ndarray) -> np.ndarray:
        """Each sample's number of minor alleles, or -1 where either allele is missing."""
        letters = self._read(rows)
        minor = (letters != two_alleles(letters)[0][:, None]).view(np.int8)
        missing = (letters[:, ::2] == 0) | (letters[:, 1::2] == 0)
        return np.where(missing, np.int8(-1), minor[:, ::2] + minor[:, 1::2])

    def _read(self, rows: np.ndarray) -> np.ndarray:
        """Variants by alleles, two for each sample."""
        letters = np.empty((len(rows), self._samples), np.uint16)
        for sample in range(self._samples if len(rows) else 0):
            self._scratch.seek(sample * self._width + 2 * int(rows[0]))
            pairs = np.frombuffer(self._scratch.read(2 * int(rows[-1] - rows[0] + 1)), np.uint16)
            letters[:, sample] = pairs[rows - rows[0]]
        return letters.view(np.uint8)
