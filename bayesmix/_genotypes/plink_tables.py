"""PLINK's tables of samples (.fam, .psam) and of variants (.bim, .pvar, .map)."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.population_map import Individual
from bayesmix._genotypes.source import Log, Sites, tidy_name
from bayesmix._genotypes.tables import Table, map_unit, read_samples, read_table
from bayesmix._genotypes.variants import NEGATIVE, UNNAMED, Variants, kind_of, kinds_of
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile

BIM = ["CHROM", "ID", "CM", "POS", "ALT", "REF"]
MAP = BIM[:4]
FAM = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]

_NO_CATEGORY = ("NONE", "NA", "NAN")
_NUMBERS = {str(number): number for number in range(1, 100)}


def _header(path: Path) -> tuple[int, list[str], list[str]]:
    """The number of lines above the rows, PLINK 2's column names if any, and the first row."""
    above = 0
    names: list[str] = []
    for number, line in TextFile(path).lines():
        if names or not line.startswith("#"):
            by_tabs = line.strip().split("\t")
            return above, names, by_tabs if len(by_tabs) > 4 and all(by_tabs) else line.split()
        if line.startswith(("#CHROM", "#FID", "#IID")):
            names = line[1:].upper().split()
        above = number
    return above, names, []


def _places(path: Path, line: int, names: list[str], needed: set[str]) -> dict[str, int]:
    if absent := needed - set(names):
        raise InputError(f"{path}, line {line}: the column {min(absent)} is missing.")
    wanted = {*BIM, *FAM, "FILTER", "POP", "POPULATION"}
    return {name: index for index, name in enumerate(names) if name in wanted}


def read_individuals(path: Path) -> list[Individual]:
    above, names, first = _header(path)
    at = _places(path, above, names or FAM[: max(5, len(first))], {"IID"})
    rows = [
        {name: fields[index] for name, index in at.items()}
        for table in read_samples(TextFile(path), max(at.values()) + 1, " ".join(at), above)
        for fields in zip(*table.columns, strict=True)
    ]
    return individuals_of(rows)


def individuals_of(rows: Sequence[dict[str, str]]) -> list[Individual]:
    """Populations are a column of that name, or else the family ids.

    convertf numbers the families instead, and writes the populations as phenotypes.
    """
    column = next((name for name in ("POPULATION", "POP") if rows and name in rows[0]), "FID")
    numbered = all(row.get("FID") == str(k) for k, row in enumerate(rows, 1))
    if column == "FID" and numbered and all(row.get("PHENOTYPE", "")[:1].isalpha() for row in rows):
        column = "PHENOTYPE"
    individuals = []
    for row in ({name: tidy_name(text) for name, text in row.items()} for row in rows):
        label = row.get(column, "NONE")
        is_missing = label.upper() in _NO_CATEGORY if column != "FID" else label == "NONE"
        male = row.get("SEX") in ("1", "M", "m")
        individuals.append(
            Individual(row["IID"], row.get("FID"), None if is_missing else label, male)
        )
    return individuals


class VariantTable:
    """A table of variants, surveyed once. Without a header, it may lack the column of cM.

    Attributes
    ----------
    alleles, numbers
        Each variant's number of alleles, and its chromosome's number or 0.
    autosomes
        How many there are, if the header says.
    """

    def __init__(self, path: Path, usual: list[str]) -> None:
        self.path = path
        self._above, names, first = _header(path)
        short = len(first) == len(usual) - 1
        names = names or [name for name in usual if not (short and name == "CM")]
        self._at = _places(path, self._above, names, set(usual) - {"ID", "CM"})
        self.chromosomes: set[str] = set()
        alleles, numbers = [np.zeros(0, np.uint8)], [np.zeros(0, np.uint8)]
        for table in self._tables():
            chromosomes = self._column(table, "CHROM")
            self.chromosomes.update(chromosomes)
            numbers.append(np.array([_NUMBERS.get(name, 0) for name in chromosomes], np.uint8))
            commas = [text.count(",") for text in self._column(table, "ALT")]
            alleles.append(np.minimum(np.array(commas) + 2, 255).astype(np.uint8))
        self.alleles, self.numbers = np.concatenate(alleles), np.concatenate(numbers)
        self.autosomes = None
        for number, line in TextFile(path).lines():
            if number > self._above:
                break
            if found := re.match(r"##chrSet=<.*autosomePairCt=(\d\d?)\b", line):
                self.autosomes = int(found[1])

    def variants(self, choices: Choices, log: Log) -> Iterator[Variants]:
        """Their values are the row, and whether the last allele is one such as <*>."""
        unit, start = 0.0, 0
        if choices.genetic and "CM" in self._at:
            unit = map_unit(map(self._places, self._tables()), "cM", self.path, log.warnings)
        for table in self._tables():
            positions = table.numbers(self._at["POS"], "the position")
            genetic = unit * self._places(table)[0] if unit else positions * np.nan
            ref, alt, marks = (self._column(table, name) for name in ("REF", "ALT", "FILTER"))
            kinds = kinds_of(map(kind_of, ref, alt, marks))
            kinds[positions < 0, 0] = NEGATIVE
            unnamed = np.array([text.endswith(UNNAMED) for text in alt])
            rows = np.arange(start, start := start + len(positions))
            sites = Sites(np.array(self._column(table, "CHROM"), object), positions, genetic)
            log.advance(len(rows))
            yield Variants(sites, kinds, (rows, unnamed))

    def _tables(self) -> Iterator[Table]:
        width = max(self._at.values()) + 1
        return read_table(TextFile(self.path), width, " ".join(self._at), self._above)

    def _column(self, table: Table, name: str) -> Sequence[str]:
        return table.columns[self._at[name]] if name in self._at else ["."] * len(table.columns[0])

    def _places(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        genetic = table.numbers(self._at["CM"], "the genetic position")
        return genetic, table.numbers(self._at["POS"], "the position")
