"""The joint block jackknife and its Wald test."""

import math
from dataclasses import dataclass

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._fit.identifiability import Identifiability, Ridge
from bayesmix._fit.optimise import Optimiser
from bayesmix._values.moments import Moments
from bayesmix._values.noise import jackknife_error

_Z_95 = 1.96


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
