"""How well the data determine a graph's parameters.

Some are not determined at all, or only because no drift may be negative. The others get an error
from the joint block jackknife, and a posterior from the sampling covariance along their slopes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmix._fit.descent import Optimiser
from bayesmix._fit.design import Design
from bayesmix._values.moments import Moments
from bayesmix._values.noise import Noise, jackknife_error

NEGLIGIBLE_WEIGHT = 1e-4
# Eigenvalues of the slopes' correlation matrix below the first are zero up to rounding. A
# parameter with more than the second in squared loading on those directions can move along them.
_NULL_EIGENVALUE = 1e-11
_NULL_LOADING = 1e-7
# In ln L for each unit of weight: enough to carry it along a level ridge, but not off its end.
_TILT = 0.1
# The bounds determine a weight if the values that fit alike lie this close, or are one value.
_NARROW = 0.1
_POINT = 1e-3
_Z_95 = 1.96
# The Wishart form weighs as much as one block for every so many directions.
_DIRECTIONS_PER_BLOCK = 4
_LEAST_SHRINKAGE = 0.05


class Ridge(NamedTuple):
    """The values of one weight that fit alike. Each end is (drifts, weights, its optimiser)."""

    lowest: float
    highest: float
    ends: tuple[tuple[np.ndarray, np.ndarray, Optimiser], ...]

    @property
    def is_narrow(self) -> bool:
        return self.lowest > NEGLIGIBLE_WEIGHT and self.highest - self.lowest < _NARROW


class Identifiability(NamedTuple):
    """``identified`` is for each drift and then each weight. ``ridges`` is by weight, for those
    in use that other parameters can make up for."""

    identified: np.ndarray
    ridges: dict[int, Ridge]

    @classmethod
    def of(cls, design: Design, moments: Moments) -> "Identifiability":
        products, split = _slope_correlations(design, moments), len(design.drift)
        identified = _outside_the_span(products)
        loose = ~identified[split:] & (design.weight >= NEGLIGIBLE_WEIGHT)
        ridges = {k: _ridge(design, moments, k) for k in np.flatnonzero(loose).tolist()}
        # A weight that cannot move at all takes its freedom from the drifts as well.
        held = [split + k for k, ridge in ridges.items() if ridge.highest - ridge.lowest < _POINT]
        if held:
            products[held, held] += 1
            identified[:split] = _outside_the_span(products)[:split]
        for k, ridge in ridges.items():
            identified[split + k] = ridge.is_narrow
        return cls(identified, ridges)


def _slope_correlations(design: Design, moments: Moments) -> np.ndarray:
    slopes = moments.standardise(design.slopes(design.drift, design.weight))
    slopes[: len(design.drift)] *= np.abs(moments.covariance).max()
    norms = np.linalg.norm(slopes, axis=1)
    slopes /= np.where(norms > 1e-9 * norms.max(), norms, np.inf)[:, None]
    return slopes @ slopes.T


def _outside_the_span(products: np.ndarray) -> np.ndarray:
    """For each slope: is it no combination of the others?"""
    values, vectors = np.linalg.eigh(products)
    return (vectors[:, values < _NULL_EIGENVALUE] ** 2).sum(1) < _NULL_LOADING


def _ridge(design: Design, moments: Moments, k: int) -> Ridge:
    """Tilt the likelihood each way, and see how far weight k rolls before a bound stops it."""
    ends = []
    for tilt in (-_TILT, _TILT):
        optimise = Optimiser(design, moments, tilt * (np.arange(len(design.weight)) == k))
        ends.append((*optimise(moments.covariance, design.drift, design.weight)[1:], optimise))
    reached = [design.weight[k], *(weight[k] for _, weight, _ in ends)]
    return Ridge(float(min(reached)), float(max(reached)), tuple(ends))


@dataclass(frozen=True, eq=False)
class Jackknife:
    """Estimates with each block left out, and what follows from them.

    ``drifts`` is (blocks, branches) and ``weights`` is (blocks, migrations). The other arrays
    hold NaN for a parameter that the data do not determine, and throughout without blocks.
    """

    drifts: np.ndarray
    weights: np.ndarray
    drift_se: np.ndarray
    weight: np.ndarray
    weight_se: np.ndarray
    z: np.ndarray
    p_value: np.ndarray


def jackknife(design: Design, moments: Moments, known: Identifiability) -> Jackknife:
    """Leave out each block in turn, and refit all parameters together from the full fit."""
    estimates = _leave_one_out(moments, design.drift, design.weight, Optimiser(design, moments))
    split = len(design.drift)
    drifts, weights = np.hsplit(estimates, [split])
    drift_se = wald_test(drifts, known.identified[:split])[1]
    least_se = np.zeros(len(design.weight))
    for k, ridge in known.ridges.items():
        if ridge.is_narrow and len(estimates):
            least_se[k] = _ridge_error(ridge, k, design.weight[k], moments)
    tests = wald_test(weights, known.identified[split:], least_se)
    return Jackknife(drifts, weights, drift_se, *tests)


def wald_test(
    estimates: np.ndarray, identified: np.ndarray, least_se: np.ndarray | float = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Mean, standard error, z and one-sided p-value of each column of leave-one-out estimates."""
    mean, se = np.full((2, len(identified)), np.nan)
    if len(estimates):
        mean[identified] = estimates.mean(0)[identified]
        se[identified] = np.maximum(jackknife_error(estimates), least_se)[identified]
    # A weight that stays at zero in every refit has no error, and no evidence for it either.
    z = np.divide(mean, se, out=0 * mean, where=se > 0)
    return mean, se, z, np.array([math.erfc(value / math.sqrt(2)) / 2 for value in z])


def _ridge_error(ridge: Ridge, k: int, weight: float, moments: Moments) -> float:
    """An error whose 95% interval holds those of both ends. On the ridge, no refit would move."""
    errors = []
    for drifts, weights, optimise in ridge.ends:
        own = jackknife_error(_leave_one_out(moments, drifts, weights, optimise))[len(drifts) + k]
        errors.append(own + abs(weights[k] - weight) / _Z_95)
    return max(errors)


def _leave_one_out(
    moments: Moments, drift: np.ndarray, weight: np.ndarray, optimise: Optimiser
) -> np.ndarray:
    if moments.blocks is None:
        return np.empty((0, len(drift) + len(weight)))
    refits = (optimise(rest, drift, weight) for rest in moments.blocks.noise.leaving_out_each())
    return np.array([np.concatenate(refit[1:]) for refit in refits])


def projected_covariance(directions: np.ndarray, moments: Moments) -> np.ndarray:
    """S, the covariance of Q'r, where the rows of ``directions`` are Q' and r = error / se.

    The composite likelihood takes it for the identity, which is why its intervals are too narrow.
    The blocks' own estimate is singular when there are more directions than blocks, so it is
    shrunk toward a Wishart's. It is then widened as Student's t is, for its own uncertainty.
    """
    from scipy.special import ndtri, stdtrit

    noise = moments.require_blocks("The calibrated likelihood").noise
    blocks, rank = len(noise), len(directions)
    scores = moments.standardise(noise.errors) @ directions.T
    empirical = scores.T @ scores
    target = _wishart_form(directions, moments, noise)
    inverse = np.linalg.pinv(target, rcond=1e-13, hermitian=True)
    target *= (inverse * empirical).sum() / (inverse * target).sum()
    shrinkage = max(rank / (rank + _DIRECTIONS_PER_BLOCK * (blocks - 1)), _LEAST_SHRINKAGE)
    freedom = (blocks - 1) / (1 - shrinkage)
    widening = (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2
    return widening * ((1 - shrinkage) * empirical + shrinkage * target)


def _wishart_form(directions: np.ndarray, moments: Moments, noise: Noise) -> np.ndarray:
    """tr(D V E V) for each two directions D and E, with the scale matrix V that the blocks show.

    V is not the observed covariance, which lacks the sampling noise and can be singular or
    indefinite where populations are nearly the same.
    """
    root = np.linalg.pinv(noise.metric.refined(noise.deviations).transform)
    i, j = moments.indices
    matrices = np.zeros((len(directions), *moments.covariance.shape))
    matrices[:, i, j] = directions / moments.errors
    rows = root.T @ (matrices + matrices.transpose(0, 2, 1)) @ root
    rows = rows.reshape(len(rows), -1)
    return rows @ rows.T
