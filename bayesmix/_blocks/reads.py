"""From individuals' reads to values that no prior has touched, and to populations' chunks."""

from collections.abc import Collection, Iterable, Iterator
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np

from bayesmix._blocks import weighing
from bayesmix._genotypes.kept import Cells, Columns, Kept
from bayesmix._genotypes.source import Chunk, Log, SampleId, Sites, rechunked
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


class Individuals(NamedTuple):
    """Consecutive SNPs (rows) in single samples (columns), which stand population by population.

    Attributes
    ----------
    values
        The share of reference alleles; NaN without data. From reads it is an unbiased estimate,
        which the correction of errors may take just outside 0 to 1.
    weights
        How many independent alleles that is worth: 1 for one read, and up to ``alleles``.
    alleles
        How many the sample carries; 1 if it is pseudo-haploid, and 0 without data.
    depths
        Its reads; 0 without data, and NaN where the file does not tell.
    """

    values: np.ndarray
    weights: np.ndarray
    alleles: np.ndarray
    depths: np.ndarray
    sites: Sites | None
    samples: tuple[SampleId, ...]


class Batch(NamedTuple):
    """A chunk of single samples, and the arguments for `weighing` that all SNPs so far give."""

    chunk: Chunk
    cells: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
    traits: np.ndarray
    halves: np.ndarray

    def added(self) -> Chunk:
        starts = _starts(self.chunk.samples)
        sums = np.empty((6, len(self.chunk.totals), len(starts)))
        ends = np.append(starts[1:], len(self.traits))
        weighing.add_reads(*self.cells, ends, self.traits, self.halves, sums)
        counts, totals, mixed, paired, between, weights = sums
        whole = Chunk(counts, totals.astype(np.int32), None, self.chunk.sites, mixed, paired)
        return whole._replace(between=between, weights=weights)

    def individuals(self) -> Individuals:
        values, weights, alleles, _ = self._filled(slice(None))
        told = 0 if self.chunk.depths is None else self.chunk.depths
        depths = np.where(told > 0, told, np.float32("nan")).astype(np.float32)
        depths[alleles == 0] = 0
        return Individuals(values, weights, alleles, depths, self.chunk.sites, self.chunk.samples)

    def keep(self, kept: Kept) -> None:
        def take(rows: np.ndarray) -> Cells:
            values, _, _, mixed = self._filled(rows)
            depths = (
                np.empty((len(self.chunk.totals), 0))
                if self.chunk.depths is None
                else self.chunk.depths
            )
            return packed(values), packed(mixed), depths[rows]

        samples = self.chunk.samples
        kept.add(Columns("", samples, tuple(name for _, name in samples)), len(self.cells[0]), take)

    def _filled(self, rows: slice | np.ndarray) -> np.ndarray:
        reference, called, evidence = (part[rows] for part in self.cells[:3])
        cells = np.empty((4, *called.shape), np.float32)
        weighing.fill_individuals(
            reference, called, evidence, self.cells[3], self.traits, self.halves, cells
        )
        cells[0, cells[2] == 0] = np.nan
        return cells


def batches(
    chunks: Iterable[Chunk], log: Log, haploid: Collection[SampleId] | None = None
) -> Iterator[Batch]:
    """From chunks of single samples. Unless given, the ``haploid`` are found and put in the log.

    Batches have one size, so that the result does not depend on how the input was stored.
    """
    for samples, same in groupby(chunks, lambda chunk: chunk.samples):
        snps, n = 0, len(samples)
        sums, odds = np.zeros((n, len(weighing.SUMS))), np.zeros((n, 2 * weighing.ODDS + 1))
        for chunk in rechunked(same, max(512, min(_FIRST_SNPS, _CELLS_AT_ONCE // n))):
            evidence = 0 * chunk.totals if chunk.evidence is None else chunk.evidence
            cells = (
                np.require(chunk.counts, np.uint8, ["C", "W"]),
                np.require(chunk.totals, np.uint8, ["C", "W"]),
                np.require(evidence, np.int32, ["C", "W"]),
                weighing.meanings(),
            )
            weighing.gather(*cells, 1 if snps < _FIRST_SNPS else _STEP, sums, odds, np.empty(n))
            snps += len(evidence)
            traits = _traits(sums, _starts(samples))
            if haploid is None:
                once = set(compress(samples, traits[:, weighing.ONCE]))
                log.haploid = log.haploid - set(samples) | once
                unread = set(compress(samples, sums[:, weighing.CALLS] > sums[:, weighing.READ]))
                log.by_calls = log.by_calls - set(samples) | unread - once
            else:
                traits[:, weighing.ONCE] = [sample in haploid for sample in samples]
            yield Batch(chunk, cells, traits, _heterozygotes(odds))


def _starts(samples: tuple[SampleId, ...]) -> np.ndarray:
    names = np.array([population for population, _ in samples], object)
    return np.flatnonzero(np.append(True, names[1:] != names[:-1]))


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


def whole_counts(stream: Iterable[Individuals]) -> Iterator[Chunk]:
    """For a counts file: a deep sample's genotypes, and one allele drawn from a shallow one's.

    Either way the alleles are independent, as the corrections of counts assume.
    """
    random = np.random.default_rng(0)
    for values, weights, alleles, _, sites, samples in stream:
        deep = weights.sum(0) >= _DEEP * alleles.sum(0)
        n = np.where(deep, alleles, alleles > 0).astype(np.int32)
        shares = np.nan_to_num(values).clip(0, 1)
        both = np.abs(shares - 0.5) <= 0.5 - _FEWEST_OF_A_HETEROZYGOTE
        nearest = np.where(both & (n == 2), 1, np.rint(shares * n))
        x = np.where(n == 1, random.random(n.shape) < shares, nearest).astype(np.int32)
        sums = np.add.reduceat([x, n, x * (n - x), n * (n - 1)], _starts(samples), axis=2)
        yield Chunk(sums[0], sums[1], None, sites, sums[2], sums[3])
