"""Where an individual lies on the line from one group of individuals to another.

With x its share of reference alleles, and a and b the groups' frequencies, its shift is the sum of
(x - a)(b - a) over that of (b - a)². That is 0 for a member of the first group, 1 for one of the
second, and 1/2 for their hybrid. Squares of frequencies come from pairs of different individuals,
so the sizes of the groups, inbreeding, ploidy and depth do not bias it.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import expm1, inf, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayesmix._genotypes.rows import taken
from bayesmix._values.panel import Panel, unpacked

FEWEST_SNPS = 100
_BLOCKS, _FEWEST_BLOCKS = 50, 10
# The chance that any one kind of check names somebody in a clean data set.
_LEVEL = 0.02
_CELLS_AT_ONCE = 2**19
_APART, _SHORT = 2, 3  # standard errors between two groups, and of drift that is lacking


class Estimate(NamedTuple):
    value: float
    error: float

    def exceeds(self, null: float, z: float) -> bool:
        return self.value - null > z * self.error


UNKNOWN = Estimate(0.0, inf)


def ratio(above: np.ndarray, below: np.ndarray, seen: np.ndarray) -> Estimate:
    """Of two sums over the SNPs where ``seen`` is 1; unknown unless the lower one is positive.

    Its error comes from blocks of SNPs, which allows for linkage.
    """
    starts = np.linspace(0, len(seen), _BLOCKS, endpoint=False).astype(int)
    if seen.sum() < FEWEST_SNPS:
        return UNKNOWN
    tops, bottoms, counts = (
        np.add.reduceat(terms, starts).astype(float) for terms in (above * seen, below * seen, seen)
    )
    blocks, total = np.count_nonzero(counts), bottoms.sum()
    if blocks < _FEWEST_BLOCKS or total <= 0:
        return UNKNOWN
    value = tops.sum() / total
    scatter = ((tops - value * bottoms) ** 2).sum() * blocks / (blocks - 1)
    return Estimate(float(value), float(sqrt(scatter) / total))


def threshold(tests: float) -> float:
    """The standard errors that the largest of so many estimates seldom passes: Student's t."""
    z, free = -NormalDist().inv_cdf(_LEVEL / max(tests, 1)), _BLOCKS - 1
    return sqrt(free * expm1(z**2 * (free - 1.5) / (free - 1) ** 2))


def spread(values: np.ndarray) -> float:
    """A standard deviation that a minority of outliers does not move; 0 for under three values."""
    values = values[np.isfinite(values)]
    return 1.4826 * float(np.median(abs(values - np.median(values)))) if len(values) > 2 else 0.0


def divided(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """NaN where there is nothing to divide by."""
    return np.asarray(above / np.where(below > 0, below, np.float32("nan")))


class GroupFrequencies(NamedTuple):
    """A group's frequency and its square at each SNP; both are 0 where ``seen`` is."""

    mean: np.ndarray
    square: np.ndarray
    seen: np.ndarray

    @property
    def heterozygosity(self) -> np.ndarray:
        return np.asarray(2 * (self.mean - self.square))


class Group:
    """Some of a panel's individuals."""

    def __init__(self, panel: Panel, members: np.ndarray) -> None:
        self.panel, self.members = panel, members
        self._sums = np.zeros((3, panel.n_snps), np.float32)
        for some in slabs(members, panel):
            x, seen = unpacked(panel.shares[some])
            self._sums += x.sum(0), np.einsum("ij,ij->j", x, x), seen.sum(0)

    @cached_property
    def frequencies(self) -> GroupFrequencies:
        return self._alone(self.members) if len(self.members) == 1 else _of_sums(*self._sums)

    def apart_from(self, individuals: np.ndarray) -> GroupFrequencies:
        """A row for each of these, in which it is left out of the group."""
        inside = np.isin(individuals, self.members)
        x, seen = unpacked(self.panel.shares[individuals])
        x[~inside] = seen[~inside] = 0
        total, squares, count = self._sums
        found = _of_sums(total - x, squares - x * x, count - seen)
        for row in np.flatnonzero(len(self.members) - inside == 1):
            alone = self._alone(self.members[self.members != individuals[row]])
            found.mean[row], found.square[row], found.seen[row] = alone
        return found

    def without(self, individual: int) -> GroupFrequencies:
        return taken(self.apart_from(np.array([individual])), 0)

    def _alone(self, members: np.ndarray) -> GroupFrequencies:
        """One individual's two alleles have to serve as the pair, which inbreeding does bias."""
        x = unpacked(self.panel.shares[members[0]])[0]
        mixed, seen = unpacked(self.panel.mixed[members[0]])
        return GroupFrequencies(x * seen, (x - mixed / 2) * seen, seen)


def _of_sums(total: np.ndarray, squares: np.ndarray, count: np.ndarray) -> GroupFrequencies:
    seen, n = (count > 1).astype(np.float32), np.maximum(count, 2)
    share = seen / n
    return GroupFrequencies(total * share, (total * total - squares) * share / (n - 1), seen)


def slabs(individuals: np.ndarray, panel: Panel) -> Iterator[np.ndarray]:
    size = max(_CELLS_AT_ONCE // panel.n_snps, 1)
    return (individuals[at : at + size] for at in range(0, len(individuals), size))


def stacked(groups: Sequence[Group]) -> GroupFrequencies:
    return GroupFrequencies(
        *map(np.array, zip(*(group.frequencies for group in groups), strict=True))
    )


def towards(own: Group, individuals: np.ndarray, others: GroupFrequencies) -> np.ndarray:
    """The means of the shift's upper and lower terms, for individuals by the ``others``' rows."""
    found = [np.empty((2, 0, len(others.seen)), np.float32)]
    for some in slabs(individuals, own.panel):
        a, (x, seen) = own.apart_from(some), unpacked(own.panel.shares[some])
        x, mean, square, seen = x * a.seen, a.mean * seen, a.square * seen, a.seen * seen
        counts, cross, squares = seen @ others.seen.T, mean @ others.mean.T, square @ others.seen.T
        above = x @ others.mean.T - cross + squares - (x * mean) @ others.seen.T
        below = squares + seen @ others.square.T - 2 * cross
        found.append(divided(np.array([above, below]), counts * (counts >= FEWEST_SNPS)))
    return np.concatenate(found, 1)


def gains(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """How much nearer the individual is to the best mixture than to its own group."""
    shares = divided(above, below).clip(0, 1)
    return np.asarray(shares * (2 * above - shares * below))


def shift(panel: Panel, individual: int, a: GroupFrequencies, b: GroupFrequencies) -> Estimate:
    """Unknown unless the groups clearly differ. Neither may hold the individual.

    The error is the one that holds if there is no shift, as a test of that needs.
    """
    x, seen = unpacked(panel.shares[individual])
    seen, below = seen * a.seen * b.seen, distance(a, b)
    if not (apart := ratio(below, seen, seen)).exceeds(0, _APART):
        return UNKNOWN
    above = ratio((x - a.mean) * b.mean + a.square - x * a.mean, seen, seen)
    return Estimate(above.value / apart.value, above.error / apart.value)


def distance(a: GroupFrequencies, b: GroupFrequencies) -> np.ndarray:
    """The terms of f2."""
    return np.asarray(a.square + b.square - 2 * a.mean * b.mean)


def fst(a: GroupFrequencies, b: GroupFrequencies) -> Estimate:
    """Hudson's."""
    return ratio(distance(a, b), a.mean + b.mean - 2 * a.mean * b.mean, a.seen * b.seen)


def lacks_drift(
    panel: Panel,
    individual: int,
    share: float,
    a: GroupFrequencies,
    b: GroupFrequencies,
    rest: GroupFrequencies,
) -> bool:
    """Whether an individual clearly lacks the drift that this ``share`` of b would bring.

    If its own group is mostly one family, it is shifted towards every other group. Its
    f4(x, a; b, rest) is then still 0, where ancestry from b makes it a share of f3(b; a, rest).
    """
    x, seen = unpacked(panel.shares[individual])
    seen = seen * a.seen * b.seen * rest.seen
    found = (x - a.mean) * (b.mean - rest.mean)
    due = min(share, 1) * (b.square - b.mean * rest.mean - a.mean * (b.mean - rest.mean))
    shortfall = ratio(due - found, due, seen)
    return shortfall.value > 0.6 and shortfall.exceeds(0, _SHORT)


def pooled(groups: GroupFrequencies, chosen: np.ndarray) -> GroupFrequencies:
    """The mean of the ``chosen`` rows. Its square is not needed, and not unbiased."""
    weights = chosen.astype(np.float32)
    count = weights @ groups.seen
    mean = weights @ groups.mean / np.maximum(count, 1)
    return GroupFrequencies(mean, mean * mean, (count > 0).astype(np.float32))
