"""Whether calls can be taken as they are written: pseudo-haploid samples, and low depth.

A sample is pseudo-haploid if it is never heterozygous, where that is a surprise. In a counts file
each population stands as one sample, and an odd count as a heterozygote.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bayesmix._genotypes.source import Chunk, Log, Ploidy, SampleId, WrongPloidyError, firsts_of

# Heterozygotes expected. Chance gives none of 12 once in 160,000 times, but linked SNPs more often.
_SURPRISING = 12
_SURE = 200
_WAIT_FOR_A_CALL = 100_000
_ENOUGH_CELLS = 30
# If no population has two alleles to compare, each is taken to hold this much of all variation.
_SHARE_WITHIN = 0.1
# A caller's prior decides a genotype about as often as a heterozygote's reads all agree. This
# share is passed below a Poisson depth of about 9; beside much deeper populations, below 10.5.
_SHALLOW, _UNEVEN = 0.02, 0.01
_NAMED = 6


class _Evidence:
    def __init__(self) -> None:
        self.snps = 0
        self._spread = 0.0
        self._samples: dict[SampleId, np.ndarray] = defaultdict(lambda: np.zeros(3))
        self._populations: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))

    def add(self, chunk: Chunk, samples: Sequence[SampleId]) -> None:
        x, n = chunk.counts, chunk.totals
        mixed = (x > 0) & (x < n) if chunk.samples else (x | n) & 1
        rows = np.column_stack([np.count_nonzero(cells, 0) for cells in (mixed, n > 1, n)])
        for sample, row in zip(samples, rows, strict=True):
            self._samples[sample] += row
        starts = firsts_of([population for population, _ in samples])
        x, n = (np.add.reduceat(part, starts, axis=1, dtype=float) for part in (x, n))
        telling = (n > 2) | np.logical_or.reduceat(rows[:, 0] > 0, starts) & (n > 1)
        sums = np.column_stack([(_heterozygosity(x, n) * telling).sum(0), telling.sum(0)])
        for start, row in zip(starts, sums, strict=True):
            self._populations[samples[start][0]] += row
        self._spread += _heterozygosity(x.sum(1), n.sum(1)).sum()
        self.snps += len(x)

    def expected(self) -> dict[SampleId, float]:
        """For each sample that has calls of two alleles and no heterozygote, how many are due.

        That follows from its population's heterozygosity, or for a lone sample from the others'.
        """
        own = {
            name: total / cells
            for name, (total, cells) in self._populations.items()
            if cells >= _ENOUGH_CELLS
        }
        varied = [value for value in own.values() if value]
        usual = np.median(varied) if varied else _SHARE_WITHIN * self._spread / max(self.snps, 1)
        return {
            sample: calls * own.get(sample[0], usual)
            for sample, (heterozygotes, calls, _) in self._samples.items()
            if calls and not heterozygotes
        }

    def absent(self) -> frozenset[SampleId]:
        """The samples without a call of two alleles."""
        return frozenset(sample for sample, (_, calls, _) in self._samples.items() if not calls)

    def all_seen(self) -> bool:
        return bool(self._samples) and all(seen for _, _, seen in self._samples.values())


def find_ploidy(
    chunks: Iterable[Chunk], names: Sequence[str], stated: Collection[str], whole: bool
) -> Ploidy:
    """From chunks of single samples. No surprise is needed in the populations ``stated``.

    Unless ``whole``, this stops once every sample seems clear. That is a guess, which the pass
    then checks on every SNP, so the outcome does not depend on what comes first in a file.
    """
    evidence, wholes = _Evidence(), [(name, "") for name in names]
    for chunk in chunks:
        evidence.add(chunk, chunk.samples or wholes)
        expected = evidence.expected()
        unclear = min(expected.values(), default=_SURE) < _SURE
        waiting = not evidence.all_seen() and evidence.snps < _WAIT_FOR_A_CALL
        if not (whole or unclear or waiting):
            return Ploidy(frozenset(expected), evidence.absent(), guessed=True)
    expected = evidence.expected()
    return Ploidy(frozenset(s for s in expected if expected[s] >= _SURPRISING or s[0] in stated))


def written_twice(
    even: np.ndarray, seen: np.ndarray, most: np.ndarray, heterozygosity: np.ndarray
) -> np.ndarray:
    """The same rule after a pass that took counts as written: which are ``even`` by surprise?"""
    varied = heterozygosity[heterozygosity > 0]
    usual = np.median(varied) if len(varied) else _SHARE_WITHIN
    return even & (seen * np.where(most > 2, heterozygosity, usual) >= _SURPRISING)


def halved(chunk: Chunk, names: Sequence[str], ploidy: Ploidy) -> Chunk:
    """Populations' counts, with those that were written twice counted once."""
    haploid, absent = (
        np.array([(name, "") in group for name in names])
        for group in (ploidy.haploid, ploidy.absent)
    )
    if (chunk.totals[:, absent] > 1).any() or ((chunk.counts | chunk.totals)[:, haploid] & 1).any():
        raise WrongPloidyError
    if not haploid.any():
        return chunk
    return chunk._replace(counts=chunk.counts >> haploid, totals=chunk.totals >> haploid)


def _heterozygosity(x: np.ndarray, n: np.ndarray) -> np.ndarray:
    return 2 * x * (n - x) / np.maximum(n * (n - 1), 1)


class Depths(NamedTuple):
    """For each population.

    Attributes
    ----------
    mean
        Reads for each individual and SNP, gaps included; NaN where the file tells none.
    shallow
        Its calls rest on too few reads.
    uncalled
        Most of its cells with reads have no call.
    gapless
        Its reads are few, and yet hardly any cell is without them.
    """

    mean: np.ndarray
    shallow: np.ndarray
    uncalled: np.ndarray
    gapless: np.ndarray

    @classmethod
    def of(cls, log: Log, n: int) -> "Depths":
        """Cells of unknown depth are taken to be like the others that have data."""
        if not np.ndim(log.depths):
            return cls(np.full(n, np.nan), *np.zeros((3, n), bool))
        known, (total, unknown) = log.depths[..., 1:-2], log.depths[..., -2:].sum(1).T
        agree = known @ 0.5 ** np.arange(known.shape[2])
        uncalled, called = known.sum(2).T
        read, empty = called + uncalled, log.depths[..., 0].sum(1)
        share = (read + unknown) / np.maximum(read + unknown + empty, 1)
        mean = np.where(read > 0, share * total / np.maximum(read, 1), np.nan)
        # A few stray depths among calls without any say nothing of those.
        doubt = agree[:, 1] / np.maximum(called + unknown / 2, 1)
        limit = min(_SHALLOW, doubt.min(initial=1, where=called > 0) + _UNEVEN)
        gapless = (agree.sum(1) > 0.4 * read + 100) & (share > 0.99)
        return cls(mean, doubt > limit, uncalled > called + unknown, gapless)

    def listed(self, names: Sequence[str], chosen: np.ndarray) -> str:
        """The ``chosen`` populations with their depths, from the lowest."""
        order = [k for k in np.argsort(self.mean, kind="stable") if chosen[k]]
        rest = f" and {len(order) - _NAMED:,} more" * (len(order) > _NAMED)
        return ", ".join(f"'{names[k]}' ({self.mean[k]:.1f}x)" for k in order[:_NAMED]) + rest
