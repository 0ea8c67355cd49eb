"""Duplicates and first-degree relatives, each pair judged against its own population.

All rests on the mismatch: the chance that an allele of one individual differs from one of another,
which neither ploidy nor depth biases. Less a quarter of both heterozygosities, it is the squared
distance D between their genotypes. KING's kinship is 1/2 - D / h, with h the lesser heterozygosity.
The adjusted kinship is (1 - D / U) / 2, with U the usual D in the population. In an outbred
population they agree. Paralogs inflate only the first, and structure only the second.
"""

from collections.abc import Iterator
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from bayesmix._individuals.blocks import FEWEST_SNPS, divided, ratio, spread, threshold
from bayesmix._individuals.groups import slabs
from bayesmix._values.panel import Panel, unpacked

DUPLICATE, RELATIVE = "duplicate", "relative"

# Midway, in ratio, between the kinships 1/2, 1/4 and 1/8.
_SAME, _FIRST_DEGREE = 2**-1.5, 2**-2.5
# Alleles that drop out of a duplicate's calls lower KING's kinship, though not below this.
_RELATED = 0.1
# So near to 1/2, either kinship is enough: for selfing lines, and a population of one clone.
_IDENTICAL_ADJUSTED, _IDENTICAL_KING = 0.45, 0.48
_WORTH_A_LOOK, _MOST_PARTNERS = 0.13, 20
_SPREADS = 4
_CELLS_AT_ONCE = 2**22


class KinPair(NamedTuple):
    """``kinship`` is KING's, or the ``adjusted`` one if either individual shows single alleles."""

    first: int
    second: int
    kinship: float
    adjusted: float
    snps: int
    finding: str


class Likeness:
    """Every pair's ``mismatch`` and number of ``shared`` SNPs, and each one's own totals."""

    def __init__(self, panel: Panel) -> None:
        self.panel, n = panel, len(panel.names)
        unlike, self.shared = np.zeros((2, n, n), np.float32)
        self.frequencies = np.empty(panel.n_snps, np.float32)
        for snps in columns(panel):
            x, seen = unpacked(panel.shares[:, snps])
            self.frequencies[snps] = x.sum(0) / np.maximum(seen.sum(0), 1)
            if seen.all():
                unlike += x.sum(1)[:, None]
                unlike -= x @ x.T
                self.shared += x.shape[1]
            else:
                unlike += x @ (seen - x).T
                self.shared += seen @ seen.T
        self.snps = self.shared.diagonal().astype(int)
        self.log_gaps = np.log(1.002 - self.snps / panel.n_snps)  # a stand-in for depth
        self.mismatch = divided(unlike + unlike.T, self.shared * (self.shared >= FEWEST_SNPS))
        np.fill_diagonal(self.mismatch, nan)
        cells = (unpacked(panel.mixed[some]) for some in slabs(np.arange(n), panel))
        mixed, told = np.concatenate([[x.sum(1), seen.sum(1)] for x, seen in cells], 1)
        # A few SNPs with two reads say little of an individual's heterozygosity.
        self.heterozygosity = divided(mixed, told * (told >= FEWEST_SNPS))

    def pairs(self, labels: np.ndarray) -> list[KinPair]:
        """Those with a finding, the closest first. A label of -1 is in no population."""
        usual, scatter = self._usual(labels)
        h, z = self.heterozygosity, threshold(len(labels) * (len(labels) - 1) / 2)
        candidates: set[tuple[int, int]] = set()
        for i, row in enumerate(self.mismatch):
            base = np.fmin(usual[i], usual)
            own = (np.where(np.isnan(h), base, h) + (base if isnan(h[i]) else h[i])) / 4
            king = 0.5 - divided(row - own, np.minimum(h[i], h))
            rough = np.where(np.isnan(base), king, 0.5 - divided(row - own, base - own) / 2)
            close = np.flatnonzero((rough > _WORTH_A_LOOK) | (king > _IDENTICAL_ADJUSTED))
            nearest = close[np.argsort(row[close], kind="stable")[:_MOST_PARTNERS]].tolist()
            candidates.update((min(i, j), max(i, j)) for j in nearest)
        found = []
        for i, j in sorted(candidates):
            k = j if isnan(usual[i]) or usual[j] < usual[i] else i
            if pair := self._judged(i, j, k, float(usual[k]), float(scatter[k]), z):
                found.append(pair)
        return sorted(found, key=lambda pair: -pair.kinship)

    def king(self, i: int, j: int) -> tuple[float, float]:
        """KING-robust kinship and its error, at the SNPs where both show two alleles."""
        mismatch, seen = self._mismatches(i, j)
        (first, second), told = unpacked(self.panel.mixed[[i, j]])
        seen = seen * told[0] * told[1]
        lesser = first if first @ seen < second @ seen else second
        value, error = ratio(mismatch - (first + second) / 4, lesser, seen)
        return (0.5 - value, error) if np.isfinite(error) else (nan, nan)

    def _mismatches(self, i: int, j: int) -> tuple[np.ndarray, np.ndarray]:
        (x, y), seen = unpacked(self.panel.shares[[i, j]])
        return x + y - 2 * x * y, seen[0] * seen[1]

    def _usual(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's median mismatch in its population, and their relative spread."""
        usual, scatter = np.full(len(labels), nan), np.zeros(len(labels))
        for i in np.flatnonzero(labels >= 0):
            row = self.mismatch[i, labels == labels[i]]
            if len(row := np.sort(row[row >= 0])) > 1 and row[len(row) // 2] > 0:
                usual[i] = row[len(row) // 2]
                scatter[i] = spread(row) / usual[i] if len(row) > 4 else 0
        return usual, scatter

    def _judged(
        self, i: int, j: int, k: int, usual: float, scatter: float, z: float
    ) -> KinPair | None:
        """The ``usual`` mismatch is that of k, which is one of the two."""
        mismatch, seen = self._mismatches(i, j)
        king, king_error = self.king(i, j)
        adjusted, clear = nan, king > z * king_error
        if not isnan(usual):
            # The SNPs that both have may vary more, or less, than all that k has.
            varied = self.frequencies * (1 - self.frequencies)
            has = unpacked(self.panel.shares[k])[1]
            due = varied * (usual * has.sum() / max(varied @ has, 1e-9))
            own = due / 2
            if not isnan(king):
                mixed, told = unpacked(self.panel.mixed[[i, j]])
                own = np.full_like(due, ((mixed @ seen) / (told @ seen)).sum() / 4)
            gained = ratio((due - mismatch) / 2, due - own, seen)
            adjusted, clear = gained.value, gained.exceeds(0, z)
        least = float(np.fmin(king, adjusted))
        if isnan(king) and least < _SPREADS * scatter:
            return None
        same = least > _SAME or adjusted > (_SAME if king > _RELATED else _IDENTICAL_ADJUSTED)
        if (clear and same) or (king > _IDENTICAL_KING and king - z * king_error > _SAME):
            finding = DUPLICATE
        elif clear and least > _FIRST_DEGREE:
            finding = RELATIVE
        else:
            return None
        return KinPair(i, j, adjusted if isnan(king) else king, adjusted, int(seen.sum()), finding)


def columns(panel: Panel) -> Iterator[slice]:
    """As many SNPs at a time as make products of matrices efficient."""
    size = max(_CELLS_AT_ONCE // len(panel.names) // 8, min(len(panel.names), 2048))
    return (slice(at, at + size) for at in range(0, panel.n_snps, size))


def spare(pairs: list[KinPair], snps: np.ndarray) -> list[int]:
    """Individuals whose removal leaves no pair: first those in most pairs, then with most gaps."""
    partners: dict[int, set[int]] = {}
    for pair in pairs:
        partners.setdefault(pair.first, set()).add(pair.second)
        partners.setdefault(pair.second, set()).add(pair.first)
    kept: set[int] = set()
    for k in sorted(partners, key=lambda k: (len(partners[k]), -snps[k], k)):
        if not partners[k] & kept:
            kept.add(k)
    return sorted(partners.keys() - kept)
