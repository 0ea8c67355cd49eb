"""From a reader's variants to a source: samples grouped into populations, and added up."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.kept import Columns
from bayesmix._genotypes.population_map import Individual, Labels, assign, map_name
from bayesmix._genotypes.source import Chunk, Log, Sites, Source, WrongPloidyError, checked_names
from bayesmix._genotypes.variants import Calls, Variants, add_calls, usable
from bayesmix._support.errors import InputError, quoted
from bayesmix._support.text import Run

_GENOTYPES_AT_ONCE = 2**21
_PLAIN_MARKS = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014_", "''\"\"-- ")
# The bytes to parse at once. Threads share them out, and a glance takes an eighth.
_PART_BYTES = 2**22


def rows_at_once(n_samples: int) -> int:
    return max(1, min(8192, _GENOTYPES_AT_ONCE // max(n_samples, 1)))


class Members:
    """One pass over the samples of the populations ``names``. ``samples`` are their indices."""

    def __init__(
        self,
        file: str,
        individuals: Sequence[Individual],
        labels: Sequence[str | None],
        names: Sequence[str],
        choices: Choices,
        log: Log,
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
        self.choices, self.log, self._ends = choices, log, np.cumsum(sizes)
        ids = tuple((names[groups[k]], _full_name(individuals[k])) for k in self.samples)
        self._haploid = np.array([sample in log.counting.ploidy.haploid for sample in ids])
        self._absent = np.array([sample in log.counting.ploidy.absent for sample in ids])
        times = Counter(individual.name for individual in individuals)
        short = (individuals[k].name for k in self.samples)
        shown = (x if times[x] == 1 else full for x, (_, full) in zip(short, ids, strict=True))
        self._columns = Columns(file, ids, tuple(shown))

    def parsed(
        self, path: Path, parse: Callable[[Run, int], tuple[int, list[Variants]]]
    ) -> Iterator[Variants]:
        """`TextFile.parsed`, on the threads that are free. ``parse`` should release the GIL.

        Samples that stay apart are too bulky to wait in turn, so whole files get no threads then.
        """
        counting, choices = self.log.counting, self.choices
        alone = counting.glance or (choices.by_file and not counting.apart)
        threads = 1 if alone else choices.threads
        size = _PART_BYTES // (8 if counting.glance else min(choices.threads, 4))
        return chain.from_iterable(self.log.text(path).parsed(parse, size, threads))

    def chunk(self, sites: Sites, calls: Calls, columns: np.ndarray) -> Chunk:
        """The samples are those ``columns`` of the calls."""
        log, counting = self.log, self.log.counting

        def own(arrays: tuple, rows: slice | np.ndarray = slice(None)) -> Iterator[Any]:
            return (None if x is None else _columns(x[rows], columns) for x in arrays)

        reference, called, unread, depths, evidence = calls
        log.calls_without_reads += 0 if unread is None else int(unread.sum())
        if depths is not None:
            from bayesmix._genotypes.adding import count_depths

            log.depths += count_depths(depths, called, columns, self._ends)
        if counting.apart:
            x, n, told, read = own((reference, called, depths, evidence))
            return Chunk(x, n, sites=sites, samples=self._columns.ids, depths=told, evidence=read)
        sums, surprises = self._added(reference, called, columns)
        if counting.ploidy.guessed and (
            np.any(surprises) or (called[:, columns[self._absent]] > 1).any()
        ):
            raise WrongPloidyError
        if counting.kept is not None:
            counting.kept.add(self._columns, len(called), partial(own, (reference, called, depths)))
        return Chunk(sums[0], sums[1], None, sites, sums[2], sums[3])

    def _added(self, x: np.ndarray, n: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, Any]:
        if self.choices.compiled:
            from bayesmix._genotypes.adding import add_small_calls

            if found := add_small_calls(x, n, columns, self._haploid, self._ends):
                return found
        return add_calls(_columns(x, columns), _columns(n, columns), self._haploid, self._ends)


def _columns(cells: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return cells if np.array_equal(columns, np.arange(cells.shape[1])) else cells.take(columns, 1)


def _full_name(individual: Individual) -> str:
    return f"{individual.family} {individual.name}" if individual.family else individual.name


ReadVariants = Callable[[Members], Iterable[Variants]]


def genotype_source(
    name: str,
    samples: Sequence[Individual],
    choices: Choices,
    variants: ReadVariants,
    selected: bool = False,
    **traits: Any,
) -> Source:
    """A population goes with its samples, if the ``choices`` drop them all.

    ``variants`` makes a pass, and gives the `Calls` of all samples at all variants. A reader that
    saves work by leaving some out gives them ``selected``: only those that are `usable`, and only
    the columns `Members.samples`. The ``traits`` are fields of `Source`.
    """
    given = choices.population_map
    if not samples:
        raise InputError(f"{name}: holds no samples, so it has no genotypes to count.")
    dropped = choices.dropped.among(samples)
    labels, populations, warnings = (
        _own_labels(name, samples) if given is None else assign(samples, given, name, dropped)
    )
    before, labels = set(labels), [None if k in dropped else x for k, x in enumerate(labels)]
    emptied = before - set(labels)
    populations = [population for population in populations if population not in emptied]
    names = checked_names(populations, name if given is None else map_name(given))
    spellings = Counter(map(_loosely, names))
    if alike := [population for population in names if spellings[_loosely(population)] > 1]:
        warnings.append(
            f"The names {quoted(alike)} are nearly alike, but count as separate populations. "
            "If they are one, spell them the same."
        )

    def read(chosen: Sequence[str], log: Log) -> Iterator[Chunk]:
        members = Members(name, samples, labels, chosen, choices, log)
        stream, columns = variants(members), members.samples
        for sites, _, calls in stream if selected else usable(stream, choices, log):
            chunk = members.chunk(sites, calls, np.arange(len(columns)) if selected else columns)
            if len(log.with_reference) < len(chosen):
                log.with_reference.update(_with_reference(chunk, chosen))
            yield chunk

    gone = tuple(_full_name(samples[k]) for k in sorted(dropped))
    source = Source(name, names, read, warnings=tuple(warnings), dropped=gone)
    return replace(source, individuals=not traits.get("reads"), **traits)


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


def _own_labels(name: str, individuals: Sequence[Individual]) -> Labels:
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
    return Labels(labels, list(sizes), warnings)
