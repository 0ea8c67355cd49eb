"""From individuals' reads to values that no prior has touched, and to populations' chunks."""

from collections.abc import Iterable, Iterator
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from bayesmix._blocks import weighing
from bayesmix._genotypes.kept import Columns, Kept
from bayesmix._genotypes.rows import taken
from bayesmix._genotypes.source import Chunk, Log, SampleId, firsts_of, rechunked
from bayesmix._genotypes.variants import add_calls
from bayesmix._values.panel import packed

_CELLS_AT_ONCE = 2**20
# The samples' traits are learnt from all of the first SNPs, and then from one in a few.
_FIRST_SNPS, _STEP = 2**15, 4
# The spread of error rates that is expected of studies, their populations and their samples.
_SPREADS = 0.005, 0.004, 0.003
_MOST_ERRORS = 0.05
_SURPRISING_CALLS = 200
# Reads that are worth this share of a sample's alleles, as from about 8x, show its genotypes.
_DEEP = 0.88
_FEWEST_OF_A_HETEROZYGOTE = 0.15


class Batch(NamedTuple):
    """A chunk of single samples, and the arguments for `weighing` that all SNPs so far give."""

    chunk: Chunk
    cells: weighing.Arrays
    traits: np.ndarray
    halves: np.ndarray

    def added(self) -> Chunk:
        ends = self._ends()
        sums = np.empty((6, len(self.chunk.totals), len(ends)))
        weighing.add_reads(self.cells, self.traits, self.halves, ends, sums)
        counts, totals, mixed, paired, between, weights = sums
        whole = Chunk(counts, totals.astype(np.int32), None, self.chunk.sites, mixed, paired)
        return whole._replace(between=between, weights=weights)

    def drawn(self, random: np.random.Generator) -> Chunk:
        """For a counts file: a deep sample's genotypes, and one allele drawn from a shallow one's.

        Either way the alleles are independent, as the corrections of counts assume.
        """
        values, weights, alleles, _ = self.individuals(slice(None))
        deep = weights.sum(0) >= _DEEP * alleles.sum(0)
        n = np.where(deep, alleles, alleles > 0)
        shares = np.nan_to_num(values).clip(0, 1)
        both = np.abs(shares - 0.5) <= 0.5 - _FEWEST_OF_A_HETEROZYGOTE
        nearest = np.where(both & (n == 2), 1, np.rint(shares * n.astype(float)))
        x = np.where(n == 1, random.random(n.shape) < shares, nearest)
        counts, totals, mixed, paired = add_calls(x, n, np.zeros_like(deep), self._ends())[0]
        return Chunk(counts, totals, None, self.chunk.sites, mixed, paired)

    def keep(self, kept: Kept) -> None:
        def take(rows: np.ndarray) -> tuple:
            values, _, _, mixed = self.individuals(rows)
            return packed(values), packed(mixed), taken(self.chunk.depths, rows)

        samples = self.chunk.samples
        kept.add(Columns("", samples, tuple(name for _, name in samples)), len(self.cells[0]), take)

    def individuals(self, rows: slice | np.ndarray) -> np.ndarray:
        """(4, SNPs, samples): what `weighing.fill_individuals` gives. A gap's value is NaN."""
        reference, called, evidence = (part[rows] for part in self.cells[:3])
        cells, found = (
            (reference, called, evidence, self.cells[3]),
            np.empty((4, *called.shape), np.float32),
        )
        weighing.fill_individuals(cells, self.traits, self.halves, found)
        found[0, found[2] == 0] = np.nan
        return found

    def _ends(self) -> np.ndarray:
        return np.append(_starts(self.chunk.samples)[1:], len(self.traits))


def batches(chunks: Iterable[Chunk], log: Log) -> Iterator[Batch]:
    """From chunks of single samples. Those that have only calls are put in the log.

    Batches have one size, so that the result does not depend on how the input was stored.
    """
    for samples, same in groupby(chunks, lambda chunk: chunk.samples):
        snps, n = 0, len(samples)
        sums, odds = np.zeros((n, len(weighing.SUMS))), np.zeros((n, 2 * weighing.ODDS + 1))
        for chunk in rechunked(same, max(512, min(_FIRST_SNPS, _CELLS_AT_ONCE // n))):
            evidence = 0 * chunk.totals if chunk.evidence is None else chunk.evidence
            reference, called = (np.require(x, np.uint8, ["C", "W"]) for x in chunk[:2])
            cells = reference, called, np.require(evidence, np.int32, "C"), weighing.meanings()
            weighing.gather(cells, 1 if snps < _FIRST_SNPS else _STEP, sums, odds, np.empty(n))
            snps += len(evidence)
            traits = _traits(sums, _starts(samples))
            once = set(compress(samples, traits[:, weighing.ONCE]))
            log.haploid = log.haploid - set(samples) | once
            unread = set(compress(samples, sums[:, weighing.CALLS] > sums[:, weighing.READ]))
            log.by_calls = log.by_calls - set(samples) | unread - once
            yield Batch(chunk, cells, traits, _heterozygotes(odds))


def _starts(samples: tuple[SampleId, ...]) -> np.ndarray:
    return firsts_of([population for population, _ in samples])


def _traits(sums: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The columns `weighing.TRAITS`. Likelihoods get one weight for all of a sample's cells."""
    skew, due, squares, depths, worth, _, calls, heterozygotes, most = sums.T
    once = (calls >= _SURPRISING_CALLS) & (heterozygotes == 0)
    ploidy = np.where(most > 0, most, 2)
    # A polyploid's heterozygotes are skewed without any error.
    precision = np.where((due > 0) & (ploidy <= 2), due**2 / (squares + 0.5), 0)
    errors = _shrunk(skew / np.maximum(due, 1e-9), precision, starts).clip(0, _MOST_ERRORS)
    weights = 2 * (worth + 1) / (depths + 1)
    return np.column_stack([errors, 1 / (1 - 2 * errors), ploidy, weights, once])


def _shrunk(estimates: np.ndarray, precision: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Posterior means, if samples are normal about their population, and those about the study."""
    of_studies, of_populations, of_samples = np.array(_SPREADS) ** -2
    telling = precision / (1 + precision / of_samples)
    sums, sure = np.add.reduceat([telling * estimates, telling], starts, axis=1)
    kept = 1 / (1 + sure / of_populations)
    study = kept @ sums / (kept @ sure + of_studies)
    populations = (sums + of_populations * study) / (sure + of_populations)
    usual = populations.repeat(np.diff(starts, append=len(estimates)))
    return np.asarray((precision * estimates + of_samples * usual) / (precision + of_samples))


def _heterozygotes(counts: np.ndarray) -> np.ndarray:
    """For each sample and odds, a term whose mean is the sample's share of heterozygotes.

    That is the share h of greatest likelihood, plus the cell's score over the information. Unlike
    a posterior probability, it varies between blocks as much as h is in doubt.
    """
    if not counts.any():
        return counts
    excess = 10 ** (np.arange(-weighing.ODDS, weighing.ODDS + 1) / 10) - 1
    share = np.full((len(counts), 1), 0.5)
    for step in 0.5 ** np.arange(2, 12):
        scores = excess / (1 + share * excess)
        share += step * np.sign((counts * scores).sum(1, keepdims=True))
    scores = excess / (1 + share * excess)
    information = ((counts * scores**2).sum(1) + 1) / (counts.sum(1) + 1)
    return np.asarray(share + scores / information[:, None])
