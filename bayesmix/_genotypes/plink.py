"""PLINK's bed/bim/fam and pgen/pvar/psam. Alleles are counted as PLINK counts them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bayesmix._genotypes.choices import Choices, plain_chromosome
from bayesmix._genotypes.grouping import Members, genotype_source, rows_at_once
from bayesmix._genotypes.plink_tables import BIM, VariantTable, read_individuals
from bayesmix._genotypes.population_map import Individual, PopulationMap
from bayesmix._genotypes.sex_chromosomes import codes_after, count_haploid, inferred_codes
from bayesmix._genotypes.source import Chunk, Log, Source, require_module
from bayesmix._genotypes.tables import companion
from bayesmix._genotypes.variants import ABSENT, MULTI_ALLELIC, USED, Variants, usable
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile, truncated

_BED_MAGIC = b"\x6c\x1b\x01"

# Every sample's number of alternative alleles at some rows; negative where it is missing.
Calls = Callable[[np.ndarray], np.ndarray]


def open_plink(path: Path, population_map: PopulationMap | None, choices: Choices) -> Source:
    head = TextFile(path).head()
    if head.startswith(b"\x6c\x1b\x00"):
        raise InputError(
            f"{path}: is an early .bed, stored by sample. Convert it with "
            "'plink --bfile PREFIX --make-bed --out NEW'."
        )
    is_bed = head.startswith(_BED_MAGIC)
    suffixes = (
        ((".bim", ".pvar"), (".fam", ".psam")) if is_bed else ((".pvar", ".bim"), (".psam", ".fam"))
    )
    variant_file, sample_file = (companion(path, *either) for either in suffixes)
    individuals, table = read_individuals(sample_file), VariantTable(variant_file, BIM)
    n_samples = len(individuals)
    if is_bed:
        _check_bed_size(path, len(table.alleles), n_samples)

    def read(members: Members, log: Log) -> Iterator[Chunk]:
        dosages = 0

        def chosen_calls(rows: np.ndarray) -> np.ndarray:
            nonlocal dosages
            calls = _read_rows(file, rows, n_samples).take(members.samples, 1)
            if not is_bed:
                gaps = (calls < 0).any(1) & (table.alleles[rows] == 2)
                known = _read_dosages(file, rows[gaps], n_samples).take(members.samples, 1) >= 0
                dosages += int(np.sum(known & (calls[gaps] < 0)))
            return calls

        with _genotypes(path, n_samples, table.alleles) as file:
            counter = AlleleCounter(
                table, individuals, lambda rows: _read_rows(file, rows, n_samples), not is_bed
            )
            stream = (_with_unnamed(file, x, n_samples) for x in table.variants(choices, log))
            yield from counter.chunks(path, stream, chosen_calls, members, choices, log)
        if dosages:
            log.warnings.append(
                f"{path}: {dosages:,} genotypes have a dosage but no hard call, and count as "
                "missing. To use them, call them with 'plink2 --make-pgen --hard-call-threshold "
                "0.49'."
            )

    return genotype_source(
        str(path), individuals, population_map, choices, read, len(table.alleles)
    )


class AlleleCounter:
    """Turns diploid calls into alleles, by chromosome and sex.

    A male has one allele on X and Y, and only males have a Y. PLINK 2, unlike PLINK 1, also
    takes MT to be haploid.
    """

    def __init__(
        self, table: VariantTable, individuals: Sequence[Individual], calls: Calls, haploid_mt: bool
    ) -> None:
        self._males = np.array([individual.male for individual in individuals], bool)
        if table.autosomes is None:
            self._codes = inferred_codes(table.chromosomes, table.numbers, self._males, calls)
        else:
            self._codes = codes_after(table.autosomes)
        self._named: dict[str, list[str]] = {"x": [], "y": [], "mt": []}
        for name in table.chromosomes:
            kind = self._codes.get(name) or plain_chromosome(name)
            if (kind in ("x", "y") and self._males.any()) or (kind == "mt" and haploid_mt):
                self._named[kind].append(name)

    def chunks(
        self,
        path: Path,
        stream: Iterable[Variants],
        chosen_calls: Calls,
        members: Members,
        choices: Choices,
        log: Log,
    ) -> Iterator[Chunk]:
        males, haploid = self._males[members.samples], 0
        for piece in usable(stream, choices, log, self._codes):
            for variants in piece.split(rows_at_once(len(self._males))):
                calls = chosen_calls(variants.values[0])
                seen = (calls >= 0).view(np.int8)
                reference, called = (2 - calls) * seen, 2 * seen
                x, y, mt = (np.isin(variants.sites.chromosomes, c) for c in self._named.values())
                if (x | y | mt).any():
                    count_haploid(reference, called, x | y, males)
                    count_haploid(reference, called, mt, np.ones_like(males))
                    called[np.ix_(y, ~males)] = reference[np.ix_(y, ~males)] = 0
                    haploid += int(np.sum(x | y | mt))
                yield members.chunk_of_chosen(reference, called, variants.sites)
        if haploid:
            names = ",".join(name for names in self._named.values() for name in sorted(names))
            log.warnings.append(
                f"{path}: {haploid:,} SNPs are on X, Y or MT, where a haploid call counts for one "
                "allele. These drift faster than autosomes, so consider leaving them out with "
                f"--drop-chromosomes {names}."
            )


def _check_bed_size(path: Path, n_variants: int, n_samples: int) -> None:
    size, expected = path.stat().st_size, len(_BED_MAGIC) + n_variants * -(-n_samples // 4)
    if size != expected:
        raise truncated(
            path,
            f"it has {size:,} bytes, but the {n_variants:,} variants and {n_samples:,} samples of "
            f"its .bim and .fam need {expected:,}",
        )


@contextmanager
def _genotypes(path: Path, n_samples: int, alleles: np.ndarray) -> Iterator[Any]:
    pgenlib = require_module("pgenlib", f"{path}: reading PLINK files")
    if not len(alleles):
        raise InputError(f"{path}: its table of variants is empty.")
    offsets = np.append(0, np.cumsum(alleles)).astype(np.uintp) if (alleles > 2).any() else None
    try:
        with pgenlib.PgenReader(bytes(path), n_samples, len(alleles), None, offsets) as file:
            yield file
    except RuntimeError as error:
        detail = " ".join(str(error).removeprefix("b'").replace("\\n", " ").split()).rstrip("'. ")
        raise truncated(path, f"or its tables are another file's: {detail}") from None


def _read_rows(file: Any, rows: np.ndarray, n_samples: int) -> np.ndarray:
    calls = np.empty((len(rows), n_samples), np.int8)
    if len(rows):
        file.read_list(rows.astype(np.uint32), calls)
    return calls


def _read_dosages(file: Any, rows: np.ndarray, n_samples: int) -> np.ndarray:
    dosages = np.empty((len(rows), n_samples), np.float32)
    if len(rows):
        file.read_dosages_list(rows.astype(np.uint32), dosages)
    return dosages


def _with_unnamed(file: Any, variants: Variants, n_samples: int) -> Variants:
    """A site is multi-allelic if an allele such as <*> is called there."""
    rows, unnamed = variants.values
    alleles = np.empty(2 * n_samples, np.int32)
    for at in np.flatnonzero(unnamed & (variants.kinds[:, 0] == USED)):
        file.read_alleles(rows[at], alleles)
        if alleles.max() > (variants.kinds[at, 2] != ABSENT):
            variants.kinds[at, 0] = MULTI_ALLELIC
    return variants
