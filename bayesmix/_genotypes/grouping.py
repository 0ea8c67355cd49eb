"""Samples grouped into populations, and their genotypes added up into counts."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import compress

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.kept import Cells, Columns
from bayesmix._genotypes.population_map import (
    Assignment,
    Individual,
    PopulationMap,
    assign,
    map_name,
)
from bayesmix._genotypes.source import (
    Chunk,
    Counting,
    Log,
    Sites,
    Source,
    WrongPloidyError,
    checked_names,
)
from bayesmix._support.errors import InputError, quoted

_GENOTYPES_AT_ONCE = 2**21
_PLAIN_MARKS = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014_", "''\"\"-- ")


def rows_at_once(n_samples: int) -> int:
    return max(1, min(8192, _GENOTYPES_AT_ONCE // max(n_samples, 1)))


class Members:
    """The samples of the populations being read; ``samples`` are their indices in the file.

    It never changes, so parts of a file can be counted in any order, or in other processes.
    """

    def __init__(
        self,
        file: str,
        individuals: Sequence[Individual],
        labels: Sequence[str | None],
        names: Sequence[str],
        counting: Counting,
    ) -> None:
        place = {name: index for index, name in enumerate(names)}
        groups = np.array([-1 if label is None else place.get(label, -1) for label in labels])
        sizes = np.bincount(groups + 1, minlength=len(names) + 1)[1:]
        if not sizes.all():
            empty = quoted(compress(names, sizes == 0))
            raise InputError(
                f"There are no data for the population {empty}: none of its samples is in the "
                "genotypes. Correct the population map, or leave it out with --drop."
            )
        self.samples = np.argsort(groups, kind="stable")[np.count_nonzero(groups < 0) :]
        self.counting = counting
        self._ends = np.cumsum(sizes)
        self._ids = tuple((names[groups[k]], _full_name(individuals[k])) for k in self.samples)
        self._haploid = np.array([sample in counting.ploidy.haploid for sample in self._ids])
        self._absent = np.array([sample in counting.ploidy.absent for sample in self._ids])
        times = Counter(individual.name for individual in individuals)
        short = (individuals[k].name for k in self.samples)
        shown = (
            x if times[x] == 1 else full for x, (_, full) in zip(short, self._ids, strict=True)
        )
        self._columns = Columns(file, self._ids, tuple(shown))

    def chunk(self, reference: np.ndarray, called: np.ndarray, sites: Sites) -> Chunk:
        """From each sample's number of reference alleles and of all alleles, SNPs by samples.

        For pools these are reads. Contiguous arrays of one byte a cell are the fastest.
        """
        return self._added(reference, called, self.samples, sites)

    def chunk_with_reads(
        self,
        reference: np.ndarray,
        called: np.ndarray,
        depths: np.ndarray,
        evidence: np.ndarray,
        sites: Sites,
        log: Log,
    ) -> Chunk:
        """The same, with the ``depths`` and ``evidence`` if they have columns."""
        from bayesmix._genotypes.adding import count_depths

        chunk = self._added(reference, called, self.samples, sites, depths)
        if not depths.size:
            return chunk
        log.depths += count_depths(depths, called, self.samples, self._ends)
        if not self.counting.apart:
            return chunk
        own = _columns(evidence, self.samples) if evidence.size else None
        return chunk._replace(depths=_columns(depths, self.samples), evidence=own)

    def chunk_of_chosen(self, reference: np.ndarray, called: np.ndarray, sites: Sites) -> Chunk:
        """The same, from arrays that hold only the columns ``samples``, in that order."""
        return self._added(reference, called, np.arange(len(self.samples)), sites)

    def _added(
        self,
        reference: np.ndarray,
        called: np.ndarray,
        columns: np.ndarray,
        sites: Sites,
        depths: np.ndarray | None = None,
    ) -> Chunk:
        from bayesmix._genotypes.adding import add_calls

        if self.counting.apart:
            own = _columns(reference, columns), _columns(called, columns)
            return Chunk(*own, sites=sites, samples=self._ids)
        if reference.itemsize == called.itemsize == 1:
            calls = [np.require(x.view(np.uint8), None, ["C", "W"]) for x in (reference, called)]
        else:
            calls = [np.require(x, np.int32, ["C", "W"]) for x in (reference, called)]
        sums = np.empty((4, len(called), len(self._ends)), np.int32)
        columns = columns.astype(np.uint32)
        surprises = add_calls(calls[0], calls[1], columns, self._ends, self._haploid, sums)
        if self.counting.ploidy.guessed and (
            surprises or (called[:, columns[self._absent]] > 1).any()
        ):
            raise WrongPloidyError

        def take(rows: np.ndarray) -> Cells:
            own = (_columns(x[rows], columns).astype(np.uint8, copy=False) for x in calls)
            if depths is None or not depths.size:
                return *own, np.empty((len(rows), 0), np.int16)
            return *own, _columns(depths[rows], columns)

        if self.counting.kept is not None:
            self.counting.kept.add(self._columns, len(called), take)
        return Chunk(sums[0], sums[1], None, sites, sums[2], sums[3])


def _columns(cells: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return cells if np.array_equal(columns, np.arange(cells.shape[1])) else cells.take(columns, 1)


def _full_name(individual: Individual) -> str:
    return f"{individual.family} {individual.name}" if individual.family else individual.name


def genotype_source(
    name: str,
    individuals: Sequence[Individual],
    population_map: PopulationMap | None,
    choices: Choices,
    read: Callable[[Members, Log], Iterator[Chunk]],
    size: int | None,
) -> Source:
    """A population goes with its samples, if the ``choices`` drop them all."""
    if not individuals:
        raise InputError(f"{name}: holds no samples, so it has no genotypes to count.")
    dropped = choices.dropped.among(individuals)
    if population_map is None:
        labels, populations, warnings = _own_labels(name, individuals)
    else:
        labels, populations, warnings = assign(individuals, population_map, name, dropped)
    before, labels = set(labels), [None if k in dropped else x for k, x in enumerate(labels)]
    emptied = before - set(labels)
    populations = [population for population in populations if population not in emptied]
    names = checked_names(populations, name if population_map is None else map_name(population_map))
    spellings = Counter(map(_loosely, names))
    if alike := [population for population in names if spellings[_loosely(population)] > 1]:
        warnings.append(
            f"The names {quoted(alike)} are nearly alike, but count as separate populations. "
            "If they are one, spell them the same."
        )

    def read_populations(columns: Sequence[int], log: Log) -> Iterator[Chunk]:
        chosen = [names[column] for column in columns]
        for chunk in read(Members(name, individuals, labels, chosen, log.counting), log):
            if len(log.with_reference) < len(chosen):
                log.with_reference.update(_with_reference(chunk, chosen))
            yield chunk

    gone = tuple(_full_name(individuals[k]) for k in sorted(dropped))
    return Source(
        name, names, read_populations, size, tuple(warnings), individuals=True, dropped=gone
    )


def _with_reference(chunk: Chunk, names: Sequence[str]) -> Iterator[str]:
    """The populations that have a call of reference alleles alone."""
    if chunk.mixed is not None:
        return compress(names, np.any(chunk.counts > chunk.mixed, 0).tolist())
    found = ((chunk.counts == chunk.totals) & (chunk.totals > 0)).any(0)
    return (population for population, _ in compress(chunk.samples, found))


def _loosely(name: str) -> str:
    """A name without the differences that typing and word processors bring in."""
    folded = unicodedata.normalize("NFKC", name).casefold().translate(_PLAIN_MARKS)
    return " ".join(folded.split()).rstrip(".")


def _own_labels(name: str, individuals: Sequence[Individual]) -> Assignment:
    labels = [individual.label for individual in individuals]
    sizes = Counter(label for label in labels if label is not None)
    if len(sizes) < 2:
        raise InputError(
            f"{name}: does not divide its samples into populations. Give --populations, a file "
            "with a sample and its population on each line."
        )
    warnings = []
    if left_out := labels.count(None):
        warnings.append(f"Samples without a population were left out: {left_out:,}.")
    if len(sizes) > max(20, sizes.total() / 2):
        warnings.append(
            f"No population map was given, so the files' own {len(sizes):,} family ids or labels "
            f"serve as populations for {sizes.total():,} samples. If they are not, give "
            "--populations."
        )
    return Assignment(labels, list(sizes), warnings)
