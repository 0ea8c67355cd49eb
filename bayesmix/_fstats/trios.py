"""D and the f4-ratio of every trio of populations against an outgroup (Malinsky et al. 2021)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesmix._fstats.estimates import divided, triples_from
from bayesmix._fstats.shared import F4Sums, count_groups
from bayesmix._support.progress import stage
from bayesmix._values.dataset import Frequencies, Snps

# A trio's three arrangements, as the positions of the two sisters and of P3.
_ARRANGEMENTS = np.array([[0, 1, 2], [0, 2, 1], [1, 2, 0]])
_CLEAR_Z = 2


class TrioTests(NamedTuple):
    """A row for each trio. ``rows`` holds P1, P2 and P3, with P2 the sister that is nearer to P3.

    ``patterns`` holds BBAA, ABBA and BABA. NaN stands for what the SNPs cannot show.
    ``fits_otherwise`` marks a trio whose most sharing pair, as sisters, would leave no clear D.
    """

    rows: np.ndarray
    d: np.ndarray
    z: np.ndarray
    p_values: np.ndarray
    ratios: np.ndarray
    patterns: np.ndarray
    fits_otherwise: np.ndarray


def trio_tests(
    snps: Snps, names: Sequence[str], outgroup: Sequence[str], depths: np.ndarray | None
) -> TrioTests:
    """Each trio of ``names``, at the SNPs that it and the outgroup have.

    The sisters are the pair that is deepest by ``depths`` or, where those are None or tied, the
    pair that shares most derived alleles.
    """
    n = len(names)
    sums = F4Sums(n, np.arange(n), np.triu_indices(n, 1), snps.n_blocks, as_d=True)
    denominators, done = _Denominators(n), 0
    count = n * (n - 1) * (n - 2) // 6
    with stage(f"Counting the patterns of {count:,} trio{'s' * (count > 1)}", 1) as advance:
        for chunk in snps.read([*names, *outgroup]):
            reached = chunk.blocks.max(initial=done)
            chunk = _with_one_outgroup(chunk, n)
            sums.add(chunk)
            denominators.add(chunk)
            advance((reached - done) / snps.n_blocks)
            done = reached
    d, z, p_values, ratios = np.empty((4, count))
    rows, patterns = np.empty((count, 3), np.int16), np.empty((count, 3))
    tests = TrioTests(rows, d, z, p_values, ratios, patterns, np.empty(count, bool))
    start = 0
    for options in arrangements(n):
        part = _tested(options, sums, denominators, depths, count_groups(snps.n_blocks))
        for whole, values in zip(tests, part, strict=True):
            whole[start : start + len(options)] = values
        start += len(options)
    return tests


def arrangements(n: int) -> Iterator[np.ndarray]:
    """Every trio once, in batches of (trios, 3 arrangements, 3 positions)."""
    return (triples_from(first, n)[:, _ARRANGEMENTS] for first in range(n - 2))


def two_sided(z: np.ndarray, n_groups: int) -> np.ndarray:
    """By Student's t, since the errors are estimates. Far in the tail that matters much."""
    from scipy.special import stdtr

    return 2 * stdtr(n_groups - 1, -np.abs(z))


def holm_adjusted(p_values: np.ndarray) -> np.ndarray:
    """P-values that bound the chance of any false discovery, however the tests are related."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


class _Denominators:
    """The sum of (p3 - p1)(p3 - pO) over the SNPs that P2 has too.

    That is the sum over all SNPs less the sum over P2's gaps. As in Dsuite, P3's sampling noise
    stays in.
    """

    def __init__(self, n: int) -> None:
        self._all, self._gaps = np.zeros((n, n)), np.zeros((n, n, n))

    def add(self, chunk: Frequencies) -> None:
        seen = chunk.seen[:, :-1]
        apart = (chunk.values[:, :-1] - chunk.values[:, -1:]) * seen

        def summed(x: np.ndarray, present: np.ndarray) -> np.ndarray:
            return present.T.astype(float) @ (x * x) - x.T @ x

        self._all += summed(apart, seen)
        for k in np.flatnonzero(~seen.all(0)):
            self._gaps[k] += summed(apart[~seen[:, k]], seen[~seen[:, k]])

    def of(self, rows: np.ndarray) -> np.ndarray:
        one, two, three = rows.T
        whole = self._all[one, three]
        left = whole - self._gaps[two, one, three]
        return np.where(np.abs(left) > 1e-12 * np.abs(whole), left, 0)


def _with_one_outgroup(chunk: Frequencies, n: int) -> Frequencies:
    """The SNPs that the outgroup has, with the mean of its populations as the last column."""
    values, noise, seen, blocks = (part[chunk.seen[:, n:].any(1)] for part in chunk)
    values[:, n] = values[:, n:].sum(1) / seen[:, n:].sum(1)
    seen[:, n] = True
    return Frequencies(values[:, : n + 1], noise[:, : n + 1], seen[:, : n + 1], blocks)


def _tested(
    options: np.ndarray,
    sums: F4Sums,
    denominators: _Denominators,
    depths: np.ndarray | None,
    n_groups: int,
) -> TrioTests:
    one, two, three = options.transpose(2, 0, 1)
    # ABBA + BABA, which is least where the sisters share most.
    every = sums.totals(three, one, two)
    discordant, trios = every.counts, np.arange(len(options))
    fitting = np.abs(every.z_of_sums()[trios, discordant.argmin(1)]) < _CLEAR_Z
    deep = np.zeros(one.shape) if depths is None else depths[one, two]
    cost = np.where(deep == deep.max(1, keepdims=True), discordant, np.inf)
    rows = options[trios, cost.argmin(1)]
    totals = sums.totals(rows[:, 2], rows[:, 0], rows[:, 1])
    rows[totals.sums < 0] = rows[totals.sums < 0][:, [1, 0, 2]]
    d, errors = totals.ratios()
    z, excess = divided(np.abs(d), errors), np.abs(totals.sums)
    # With few informative SNPs a D near 1 has too small an error, which the excess alone has not.
    p_values = two_sided(np.fmin(z, np.abs(totals.z_of_sums())), n_groups)
    doubled = [
        discordant.sum(1) - 2 * totals.counts,
        totals.counts + excess,
        totals.counts - excess,
    ]
    patterns = np.maximum(np.column_stack(doubled) / 2, 0)
    ratios, otherwise = divided(excess, denominators.of(rows)), totals.counts > discordant.min(1)
    return TrioTests(rows, np.abs(d), z, p_values, ratios, patterns, otherwise & fitting)
