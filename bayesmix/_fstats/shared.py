"""f4 and D of data with gaps, over the SNPs that four populations share, by matrix products."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesmix._fstats.estimates import Estimator, divided
from bayesmix._support.errors import InputError
from bayesmix._values.dataset import Dataset, Frequencies, InputGoneError, Snps

_MOST_GROUPS = 1000
# The pairs are taken a few at a time, so that their terms and totals stay in the cache.
_CELLS_AT_ONCE = 2**17
# A scatter this far below the squares that it is the difference of is rounding error.
_ROUNDING = 1e-13

_CHECKS = {
    "harmless": "A test when the data were read found no sign that this biases them.",
    "avoided": "The SNPs that would have biased them were set aside when the data were read.",
    "biased": "The gaps are related to allele frequency, so they are probably biased.",
}
_UNTESTED = "They are biased if the gaps are related to allele frequency, which was not tested."


def count_groups(n_blocks: int) -> int:
    """The groups of neighbouring blocks whose spread gives the errors."""
    return min(n_blocks, _MOST_GROUPS)


class Totals(NamedTuple):
    """With s and c a group's sum of terms and their count: the totals of s, c, s², sc and c².

    ``filled`` counts the groups that have a term, out of ``n_groups``.
    """

    sums: np.ndarray
    counts: np.ndarray
    squares: np.ndarray
    products: np.ndarray
    count_squares: np.ndarray
    filled: np.ndarray
    n_groups: int

    def ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """The sums over the counts, and the standard errors of that."""
        values = divided(self.sums, self.counts)
        scatter = self.squares - 2 * values * self.products + values**2 * self.count_squares
        return values, divided(self._spread(scatter), self.counts * (self.filled > 1))

    def z_of_sums(self) -> np.ndarray:
        """The sums alone, over their own standard errors."""
        errors = self._spread(self.squares - self.sums**2 / self.n_groups)
        return divided(self.sums, errors * (self.filled > 1))

    def _spread(self, scatter: np.ndarray) -> np.ndarray:
        scatter = np.where(scatter < _ROUNDING * self.squares, 0, scatter)
        return np.sqrt(scatter * self.n_groups / (self.n_groups - 1))


class F4Sums:
    """f4(A, B; C, D) for one A, each of ``b``, and each of the ``pairs`` (C, D), as SNPs pass by.

    ``b`` and the pairs are sorted. With ``as_d`` a SNP counts as (a + b - 2ab)(c + d - 2cd), and
    not as 1. A statistic that has a population on both sides needs ``noisy``, which takes its
    sampling noise out.
    """

    def __init__(
        self,
        a: int,
        b: np.ndarray,
        pairs: tuple[np.ndarray, np.ndarray],
        n_blocks: int,
        *,
        as_d: bool = False,
        noisy: bool = False,
    ) -> None:
        self._a, self._b, (self._c, self._d) = np.array([a]), b, pairs
        self._n_blocks, self._n_groups = n_blocks, count_groups(n_blocks)
        self._as_d, self._noisy = as_d, noisy
        self._totals = np.zeros((6, len(self._c), len(b)))
        # The sums and counts so far of the group that the last chunk ended in.
        self._held, self._group = np.zeros((2, len(self._c), len(b))), 0

    def add(self, chunk: Frequencies) -> None:
        groups = chunk.blocks * self._n_groups // self._n_blocks
        if not len(groups):
            return
        # A run of SNPs lies in one group. The first goes on with the held one, and may be empty.
        edges = [0, *np.flatnonzero(np.diff(groups, prepend=self._group)), len(groups)]
        runs = [slice(*ends) for ends in zip(edges[:-1], edges[1:], strict=True)]
        self._group = groups[-1]
        p = np.ascontiguousarray(chunk.values.T)
        q = np.ascontiguousarray(chunk.seen.T) - p
        left, left_counts = self._terms(p, q, self._a, self._b)
        noises = [chunk.noise.T[x] * left_counts for x in (self._a, self._b) if self._noisy]
        # Without gaps a pair's sum is the difference of its populations', which halves the work.
        own = [p[:, run] @ left[:, run].T for run in runs] if chunk.seen.all() else None
        step = max(_CELLS_AT_ONCE // len(groups), 1)
        for first in range(0, len(self._c), step):
            tile = slice(first, first + step)
            c, d = self._c[tile], self._d[tile]
            right, right_counts = self._terms(p, q, c, d)
            signs = [
                side * (1.0 * (x == c[:, None]) - (x == d[:, None]))
                for side, x in ((1, self._a), (-1, self._b))
                if self._noisy
            ]
            for k, run in enumerate(runs):
                sums = own[k][c] - own[k][d] if own else right[:, run] @ left[:, run].T
                counts = right_counts[:, run] @ left_counts[:, run].T
                for sign, noise in zip(signs, noises, strict=True):
                    if sign.any():
                        sums -= sign * (right_counts[:, run] @ noise[:, run].T)
                if k == 0:
                    sums += self._held[0, tile]
                    counts += self._held[1, tile]
                if k < len(runs) - 1:
                    self._close(tile, sums, counts)
            self._held[0, tile], self._held[1, tile] = sums, counts

    def totals(self, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> Totals:
        """For each f4(A, b; c, d). Call it after the last chunk."""
        if self._held.size:
            self._close(slice(None), *self._held)
            self._held = np.zeros((2, 0, 0))
        width = self._d.max() + 1
        pairs = np.searchsorted(self._c * width + self._d, c * width + d)
        entries = pairs * len(self._b) + np.searchsorted(self._b, b)
        return Totals._make([*(total.take(entries) for total in self._totals), self._n_groups])

    def _terms(
        self, p: np.ndarray, q: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, p_x - p_y and what a SNP counts as. In a gap, p and q = 1 - p are 0."""
        one, other = p[x] * q[y], q[x] * p[y]
        difference = one - other
        if self._as_d:
            return difference, np.add(one, other, out=one)
        return difference, np.rint((p[x] + q[x]) * (p[y] + q[y]))

    def _close(self, tile: slice, sums: np.ndarray, counts: np.ndarray) -> None:
        """Add a whole group, whose arrays are used up."""
        totals = self._totals[:, tile]
        totals[0] += sums
        totals[1] += counts
        totals[5] += counts > 0
        totals[3] += sums * counts
        totals[2] += np.square(sums, out=sums)
        totals[4] += np.square(counts, out=counts)


class SharedEstimator:
    """As `Estimator`, with the same errors: those of a ratio of sums over blocks.

    With ``as_d``, the tables hold D: each SNP counts as (a + b - 2ab)(c + d - 2cd), not as 1.
    """

    def __init__(self, snps: Snps, names: Sequence[str], as_d: bool = False) -> None:
        self._snps, self._names, self._as_d = snps, names, as_d
        self.n_groups = count_groups(snps.n_blocks)

    def table(self, quartets: np.ndarray) -> np.ndarray:
        return self.counted_table(quartets)[:, :3]

    def counted_table(self, quartets: np.ndarray) -> np.ndarray:
        """(quartets, 4): the estimate, its standard error, z and the number of SNPs."""
        table, used = np.empty((len(quartets), 4)), np.unique(quartets)
        if not len(quartets):
            return table
        quartets = np.searchsorted(used, quartets)
        families = [np.flatnonzero(quartets[:, 0] == a) for a in np.unique(quartets[:, 0])]
        all_sums = [self._sums_for(quartets[rows]) for rows in families]
        for chunk in self._snps.read([self._names[k] for k in used]):
            for sums in all_sums:
                sums.add(chunk)
        for rows, sums in zip(families, all_sums, strict=True):
            totals = sums.totals(*quartets[rows, 1:].T)
            values, errors = totals.ratios()
            table[rows] = np.column_stack([values, errors, divided(values, errors), totals.counts])
        return table

    def ratios(self, denominator: np.ndarray, tested: np.ndarray) -> np.ndarray:
        """Each ratio's two statistics rest on the SNPs that all five populations have."""
        ratios = np.full((len(tested), 2), np.nan)
        for row, x in enumerate(tested):
            used, places = np.unique([*denominator, x], return_inverse=True)
            if moments := self._snps.shared([self._names[k] for k in used]):
                [ratios[row]] = Estimator(moments).ratios(places[:4], places[4:])
        return ratios

    def _sums_for(self, family: np.ndarray) -> F4Sums:
        """For quartets with one first population."""
        (a, b, c, d), width = family.T, family.max() + 1
        pairs = np.divmod(np.unique(c * width + d), width)
        noisy = bool(((a == c) | (a == d) | (b == c) | (b == d)).any())
        return F4Sums(a[0], np.unique(b), pairs, self._snps.n_blocks, as_d=self._as_d, noisy=noisy)


def estimated(
    data: Dataset, used: np.ndarray, ask: "Callable[[Estimator | SharedEstimator], np.ndarray]"
) -> tuple[np.ndarray, list[str]]:
    """What ``ask`` gets from the best SNPs at hand, and a warning if they are not shared."""
    gone = None
    if data.snps is not None and not data.snps.complete:
        try:
            return ask(SharedEstimator(data.snps, data.populations)), []
        except InputGoneError as error:
            gone = error
    return ask(Estimator(data.moments)), unshared_warnings(data, used, gone)


def unshared_warnings(data: Dataset, used: np.ndarray, reason: object = None) -> list[str]:
    """For statistics of the populations ``used`` that are formed from the pairs' sums."""
    blocks = data.moments.blocks
    if blocks is None or blocks.counts.shape[1] == 1 or len(kept := np.unique(used)) < 3:
        return []
    counts = blocks.subset(kept).counts
    if (counts == counts[:, :1]).all():
        return []
    check = _CHECKS.get(data.account.gaps if data.account else "", _UNTESTED)
    return [
        f"These statistics are sums of f2 that each rest on the SNPs of their own pair, and not on "
        f"SNPs that all the populations have, since {reason or 'the data hold no single SNPs'}. "
        f"{check} For shared SNPs, read the counts "
        "or genotypes, or store them with --max-missing 0."
    ]


def require_snps(data: Dataset, remedy: str) -> Snps:
    """For D, which no sums over pairs can give."""
    if data.snps is None or (data.account and data.account.microsatellites):
        raise InputError(
            "D needs single SNPs, which stored blocks, f2 folders, matrices and microsatellites "
            f"lack. {remedy}"
        )
    return data.snps
