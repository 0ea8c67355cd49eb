"""How alike individuals are: duplicates, first-degree relatives and principal components.

Each pair is judged against its own population. All rests on the mismatch: the chance that an allele
of one individual differs from one of another, which neither ploidy nor depth biases. Less a quarter
of both heterozygosities, it is the squared distance D between their genotypes. KING's kinship is
1/2 - D / h, with h the lesser heterozygosity. The adjusted kinship is (1 - D / U) / 2, with U the
usual D in the population. In an outbred population they agree. Paralogs inflate only the first, and
structure only the second.
"""

from collections.abc import Iterator
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from bayesmix._individuals.groups import FEWEST_SNPS, divided, ratio, slabs, spread, threshold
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

COMPONENTS = 4

# An individual with less than this share of the usual SNPs is placed on the others' axes.
_SPARSE = 0.2
_DENSE_UP_TO = 300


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
        for snps in _columns(panel):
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


def _columns(panel: Panel) -> Iterator[slice]:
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


class Components(NamedTuple):
    """``places`` has a column of length 1 for each; NaN for an individual without data."""

    places: np.ndarray
    eigenvalues: np.ndarray
    explained: np.ndarray


def principal_components(likeness: Likeness) -> Components:
    """Of the relationship matrix, in which each pair is compared at the SNPs that both have.

    On complete diploid calls they are plink2's.
    """
    panel, p = likeness.panel, likeness.frequencies
    least = 0.25 / len(panel.names) if panel.from_reads else 1e-6
    scale = (np.minimum(p, 1 - p) > least) / np.sqrt(np.maximum(p * (1 - p), 1e-9) / 2)
    related = np.zeros_like(likeness.shared)
    for snps in _columns(panel):
        x, seen = unpacked(panel.shares[:, snps])
        x -= p[snps]
        x *= seen
        x *= scale[snps]
        related += x @ x.T
    related /= np.maximum(likeness.shared, 1)
    related /= max(int(np.count_nonzero(scale)), 1) / panel.n_snps
    full = likeness.snps >= _SPARSE * np.median(likeness.snps)
    core = related if full.all() else related[np.ix_(full, full)]
    _mend_diagonal(core, np.isnan(likeness.heterozygosity[full]) | panel.from_reads)
    means = core.mean(0)
    core -= means
    core -= core.mean(1, keepdims=True)
    values, vectors = leading(core, min(COMPONENTS, len(core)))
    places = np.zeros((len(full), COMPONENTS))
    places[full, : len(values)] = vectors
    inverse = (values > 1e-6) / np.maximum(values, 1e-6)
    places[~full, : len(values)] = (related[np.ix_(~full, full)] - means) @ vectors * inverse
    places[likeness.snps == 0] = np.nan
    values = np.pad(values.clip(0), (0, COMPONENTS - len(values)))
    return Components(places, values, values / max(np.trace(core), values.sum(), 1e-9))


def _mend_diagonal(related: np.ndarray, noisy: np.ndarray) -> None:
    """Drawing alleles or reads adds to an individual's own variance, enough to make an axis of it.

    Such a one gets its covariance with its nearest neighbour, plus what is usual beyond that.
    """
    if noisy.any() and len(noisy) > 1:
        own = related.diagonal().copy()
        np.fill_diagonal(related, -np.inf)
        nearest = related.max(1)
        beyond = np.median((own - nearest)[~noisy] if not noisy.all() else own - nearest)
        np.fill_diagonal(related, np.where(noisy, nearest + beyond, own))


def leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues, and their vectors, each with its largest entry positive."""
    if len(matrix) <= _DENSE_UP_TO or not matrix.any():
        values, vectors = np.linalg.eigh(matrix.astype(float))
    else:
        from scipy.sparse.linalg import eigsh

        start = np.random.default_rng(0).normal(size=len(matrix))
        values, vectors = eigsh(matrix, count, which="LA", v0=start, tol=1e-5)
    order = np.argsort(-values, kind="stable")[:count]
    values, vectors = values[order].astype(float), vectors[:, order].astype(float)
    return values, vectors * np.sign(vectors[abs(vectors).argmax(0), range(count)])
