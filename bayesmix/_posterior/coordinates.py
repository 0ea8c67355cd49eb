"""The posterior in coordinates where it is close to a standard normal, compiled for nutpie.

Parameters are set one after another. Each is its conditional mean given the earlier ones, plus a
coordinate times its conditional sd, bent by a softplus to stay within its bounds. So ridges and
bounds are both taken out, where a mass matrix on top of a transform manages only one of them.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
import numpy as np

from bayesmix._posterior.approximation import Gaussian
from bayesmix._posterior.kernel import evaluate
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._posterior.packing import integers, matrix, pack, vector
from bayesmix._support.compiling import callback, inner, inner_with_arrays
from bayesmix._values.priors import Prior, bounds, named_arguments

_SEQUENCE, _STEPS, _REGRESSION, _PRIORS, _OBSERVED, _LIKELIHOOD = np.arange(6)
# Beyond this many sd from a bound, the softplus is a straight line to the last digit.
_STRAIGHT = 37.0


def packed_posterior(
    likelihood: FitLikelihood, priors: Sequence[Prior], guide: Gaussian
) -> np.ndarray:
    ends = np.array([bounds(prior) for prior in priors])
    sequence, factor = _bounded_first(guide, ends)
    sd = factor.diagonal()
    regression = np.tril(-np.linalg.inv(factor / sd), -1)
    steps = np.column_stack([guide.mean[sequence], sd, ends[sequence]])
    terms = np.array([_prior_terms(prior) for prior in priors])
    observed = likelihood.fit.data.moments.covariance
    return pack([sequence, steps, regression, terms, observed, likelihood.packed])


def _bounded_first(guide: Gaussian, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Cholesky factor that takes next whichever parameter is the fewest sd from a bound."""
    room = np.abs(bounds - guide.mean[:, None]).min(1) / guide.sd
    rest = guide.covariance / guide.sd / guide.sd[:, None]
    waiting, sequence, columns = np.ones(len(room), bool), [], []
    for _ in room:
        sd = np.sqrt(np.maximum(rest.diagonal(), 1e-12))
        k = int(np.where(waiting, room / sd, np.inf).argmin())
        column = np.where(waiting, rest[k], 0) / sd[k]
        column[k], waiting[k] = sd[k], False
        rest = rest - np.outer(column, column)
        sequence.append(k)
        columns.append(column * guide.sd)
    return np.array(sequence), np.array(columns).T[sequence]


def _prior_terms(prior: Prior) -> tuple[float, ...]:
    """a to h in ln p = a ln x + b ln(1 - x) - c (x - d)² - e ln(1 + f x²) - g (ln x)² - h x."""
    terms, given = dict.fromkeys("abcdefgh", 0.0), named_arguments(prior)
    mu, variance = given.get("mu", 0.0), given.get("sigma", 1.0) ** 2
    match prior.name:
        case "Beta":
            terms.update(a=given["alpha"] - 1, b=given["beta"] - 1)
        case "TruncatedNormal" | "HalfNormal":
            terms.update(c=0.5 / variance, d=mu)
        case "HalfStudentT":
            terms.update(e=(given["nu"] + 1) / 2, f=1 / (given["nu"] * variance))
        case "LogNormal":
            terms.update(a=mu / variance - 1, g=0.5 / variance)
        case "Gamma":
            terms.update(a=given["alpha"] - 1, h=given["beta"])
        case "Exponential":
            terms.update(h=given["lam"])
    return tuple(terms.values())


@inner
def _log_prior(values: np.ndarray, terms: np.ndarray, gradient: np.ndarray) -> float:
    """Up to a constant. Its derivatives are added to ``gradient``."""
    total = 0.0
    for k in range(len(values)):
        x, a, b, c, d = values[k], terms[k, 0], terms[k, 1], terms[k, 2], terms[k, 3]
        e, f, g, h = terms[k, 4], terms[k, 5], terms[k, 6], terms[k, 7]
        total -= c * (x - d) ** 2 + h * x + e * math.log(1 + f * x * x)
        gradient[k] -= 2 * c * (x - d) + h + 2 * e * f * x / (1 + f * x * x)
        if a != 0 or g != 0:
            total += (a - g * math.log(x)) * math.log(x)
            gradient[k] += (a - 2 * g * math.log(x)) / x
        if b != 0:
            total += b * math.log(1 - x)
            gradient[k] -= b / (1 - x)
    return total


@inner
def _softplus(t: float) -> tuple[float, float]:
    """ln(1 + exp(t)) and its derivative."""
    if t > _STRAIGHT:
        return t, 1.0
    grown = math.exp(t)
    return math.log1p(grown), grown / (1 + grown)


@inner_with_arrays
def place(point: np.ndarray, packed: np.ndarray, values: np.ndarray, bends: np.ndarray) -> float:
    """Fill in the drifts and weights at a point, and return the log Jacobian up to a constant.

    ``bends`` gets the derivatives of each value and of the log Jacobian by its own coordinate.
    """
    sequence, steps = integers(packed, _SEQUENCE), matrix(packed, _STEPS)
    regression = matrix(packed, _REGRESSION)
    offsets, jacobian = np.empty(len(point)), 0.0
    for k in range(len(point)):
        mean, sd, lower, upper = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3]
        shift = 0.0
        for j in range(k):
            shift += regression[k, j] * offsets[j]
        t = (mean + shift - lower) / sd + point[k]
        value, rise = _softplus(t)
        jacobian += t - value
        fall = 0.0
        if upper < np.inf:
            excess, fall = _softplus(t - (upper - lower) / sd)
            value -= excess
            jacobian -= excess
        values[sequence[k]] = min(lower + sd * value, upper)
        offsets[k] = values[sequence[k]] - mean
        bends[k, 0], bends[k, 1] = sd * (rise - fall), 1 - rise - fall
    return jacobian


@inner_with_arrays
def log_density(point: np.ndarray, packed: np.ndarray, gradient: np.ndarray) -> float:
    """The log posterior at a point, up to a constant. Its derivatives go into ``gradient``."""
    count = len(point)
    values, slopes, bends = np.empty(count), np.empty(count), np.empty((count, 2))
    total = place(point, packed, values, bends)
    total += evaluate(values, matrix(packed, _OBSERVED), vector(packed, _LIKELIHOOD), slopes)
    total += _log_prior(values, matrix(packed, _PRIORS), slopes)
    sequence, steps = integers(packed, _SEQUENCE), matrix(packed, _STEPS)
    regression, through_later = matrix(packed, _REGRESSION), np.zeros(count)
    for k in range(count - 1, -1, -1):
        gradient[k] = (slopes[sequence[k]] + through_later[k]) * bends[k, 0] + bends[k, 1]
        amount = gradient[k] / steps[k, 1]
        for j in range(k):
            through_later[j] += amount * regression[k, j]
    return total


def _density_callback(size: int, point: Any, gradient: Any, result: Any, data: Any) -> int:
    packed = numba.carray(data, (int(data[0]),))
    total = log_density(numba.carray(point, (size,)), packed, numba.carray(gradient, (size,)))
    result[0] = total
    for k in range(size):
        total += gradient[k]
    # A positive code tells nutpie of a divergence.
    return 0 if math.isfinite(total) else 4


def _values_callback(size: int, count: int, point: Any, values: Any, data: Any) -> int:
    packed, bends = numba.carray(data, (int(data[0]),)), np.empty((np.int64(size), 2))
    place(numba.carray(point, (size,)), packed, numba.carray(values, (count,)), bends)
    return 0


@cache
def callbacks() -> tuple[Any, Any]:
    """The two C functions that nutpie calls: the density, and the values at a point."""
    pointer, count = numba.types.CPointer(numba.float64), numba.uint64
    return (
        callback(_density_callback, numba.int64(count, pointer, pointer, pointer, pointer)),
        callback(_values_callback, numba.int64(count, count, pointer, pointer, pointer)),
    )
