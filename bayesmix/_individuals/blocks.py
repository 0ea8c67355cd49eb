"""Ratios of sums over a panel's SNPs, with errors that allow for linkage."""

from math import expm1, inf, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

FEWEST_SNPS = 100
_BLOCKS, _FEWEST_BLOCKS = 50, 10
# The chance that any one kind of check names somebody in a clean data set.
_LEVEL = 0.02


class Estimate(NamedTuple):
    value: float
    error: float

    def exceeds(self, null: float, z: float) -> bool:
        return self.value - null > z * self.error


UNKNOWN = Estimate(0.0, inf)


def ratio(above: np.ndarray, below: np.ndarray, seen: np.ndarray) -> Estimate:
    """Of two sums over the SNPs where ``seen`` is 1; unknown unless the lower one is positive."""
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
