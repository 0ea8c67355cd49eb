"""The compiled likelihood and posterior density. One compile serves every graph and data set.

Each evaluation makes five passes over the graph, so it costs about (nodes x populations). The plain
twins are `plain_log_likelihood` and finite differences, in tests/posterior/test_density.py.
"""

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from bayesmix._fit.primitives import dot
from bayesmix._fit.recursions import fill_ancestry, gather, inherit, weigh
from bayesmix._support.compiling import callback, compiled, inner, inner_with_arrays

# The slots of `FitLikelihood.packed`. As NumPy integers they share one compiled signature.
_PARENTS, _ORDER, _NODES, _PRECISION, _ON_F2 = np.arange(5)
_FITTED_WEIGHT, _PROBED, _PROBES, _MIXING, _VARIANCES, _OFFSET = np.arange(5, 11)
# Those of `coordinates.packed_posterior`.
_SEQUENCE, _STEPS, _REGRESSION, _PRIORS, _OBSERVED, _LIKELIHOOD = np.arange(6)
# Beyond this many sd from a bound, the softplus is a straight line to the last digit.
_STRAIGHT = 37.0
_POINTER, _COUNT = numba.types.CPointer(numba.float64), numba.uint64


def pack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Many arrays in one buffer, so that compiled code takes any graph through a single pointer.

    The buffer begins with its own length. Then come the start, rows and columns of each array.
    """
    header, start = [], 1 + 3 * len(arrays)
    for array in map(np.atleast_2d, arrays):
        header += [start, *array.shape]
        start += array.size
    return np.concatenate([[start], header, *map(np.ravel, arrays)], dtype=float)


@inner_with_arrays
def vector(buffer: np.ndarray, slot: np.integer) -> np.ndarray:
    start = int(buffer[3 * slot + 1])
    return buffer[start : start + int(buffer[3 * slot + 2] * buffer[3 * slot + 3])]


@inner_with_arrays
def matrix(buffer: np.ndarray, slot: np.integer) -> np.ndarray:
    return vector(buffer, slot).reshape((int(buffer[3 * slot + 2]), int(buffer[3 * slot + 3])))


@inner_with_arrays
def integers(buffer: np.ndarray, slot: np.integer) -> np.ndarray:
    values = vector(buffer, slot)
    whole = np.empty(len(values), np.int64)
    for k in range(len(values)):
        whole[k] = int(values[k])
    return whole


@compiled
def log_likelihood(
    values: np.ndarray, observed: np.ndarray, packed: np.ndarray, gradient: np.ndarray
) -> float:
    """ln L at the drifts and weights in ``values``. Its derivatives go into ``gradient``."""
    return evaluate(values, observed, packed, gradient)


@inner_with_arrays
def evaluate(
    values: np.ndarray, observed: np.ndarray, packed: np.ndarray, gradient: np.ndarray
) -> float:
    """`log_likelihood`, for compiled callers. The formula is in `likelihood`.

    With a_v the leaves' ancestry through node v, the graph's covariance is W = sum of d_v a_v a_v'.
    ``pull`` begins as observed - W and becomes G, the derivative of ln L by W; row v is then G a_v.
    So a drift's derivative is a_v'G a_v, and a weight's is 2 a_v'G (s_source - s_main), where s_u
    is row u of ``shared``: node u's covariance with each leaf.
    """
    order, nodes = integers(packed, _ORDER), integers(packed, _NODES)
    size, n = len(order), len(observed)
    parents = integers(packed, _PARENTS).reshape((size, 2))
    drift, weight = np.zeros(size), np.zeros(size)
    for k in range(len(nodes)):
        if parents[nodes[k], 1] < 0:
            drift[nodes[k]] = values[k]
        else:
            weight[nodes[k]] = values[k]
    ancestry, shared, pull = np.empty((size, n)), np.empty((size, n)), np.empty((size, n))
    fill_ancestry(parents, order, weight, ancestry)
    inherit(parents, order, weight, drift, ancestry, shared)
    for i in range(n):
        for j in range(n):
            pull[i, j] = observed[i, j] - shared[i, j]
    loss = weigh(pull, matrix(packed, _PRECISION), vector(packed, _ON_F2)[0] > 0, np.empty(n))
    if len(vector(packed, _VARIANCES)):
        loss += _calibrate(parents, order, packed, pull)

    gather(parents, order, weight, pull, n)
    for k in range(len(nodes)):
        v = nodes[k]
        main, source = parents[v, 0], parents[v, 1]
        if source < 0:
            gradient[k] = dot(pull[v], ancestry[v])
        else:
            gradient[k] = 2 * (dot(pull[v], shared[source]) - dot(pull[v], shared[main]))
    return -loss / 2


@compiled
def value_and_gradient(
    values: np.ndarray, observed: np.ndarray, packed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`log_likelihood` as PyTensor wants it. The copies bring any array to its one signature."""
    value, gradient = np.empty(()), np.empty(len(values))
    value[()] = evaluate(values.copy(), observed.copy(), packed.copy(), gradient)
    return value, gradient


@inner_with_arrays
def _calibrate(
    parents: np.ndarray, order: np.ndarray, packed: np.ndarray, pull: np.ndarray
) -> float:
    """(q - o)' S⁻¹ (q - o) - q'q. Its derivative by the covariance joins the first rows of pull."""
    size, n = pull.shape
    weight, probed = vector(packed, _FITTED_WEIGHT), integers(packed, _PROBED)
    probes, mixing = matrix(packed, _PROBES), matrix(packed, _MIXING)
    variances, offset = vector(packed, _VARIANCES), vector(packed, _OFFSET)
    count = len(probed)
    gather(parents, order, weight, pull, n)
    products, back = np.empty((1, count)), np.zeros(count)
    for k in range(count):
        products[0, k] = dot(pull[probed[k]], probes[k])
    loss = 0.0
    for axis in range(len(variances)):
        q = dot(mixing[axis], products[0])
        weighed = (q - offset[axis]) / variances[axis]
        loss += weighed * (q - offset[axis]) - q * q
        for k in range(count):
            back[k] += (weighed - q) * mixing[axis, k]

    rows, spread, halves = np.empty((size, n)), np.empty((size, n)), np.empty(size)
    for v in range(size):
        halves[v] = 0.5
        for i in range(n):
            rows[v, i] = 0.0
    for k in range(count):
        v, amount = probed[k], back[k]
        for i in range(n):
            rows[v, i] += amount * probes[k, i]
    inherit(parents, order, weight, halves, rows, spread)
    for i in range(n):
        for j in range(n):
            rows[i, j] = spread[i, j] + spread[j, i]
    weigh(rows, matrix(packed, _PRECISION), vector(packed, _ON_F2)[0] > 0, np.empty(n))
    for i in range(n):
        for j in range(n):
            pull[i, j] += rows[i, j]
    return loss


@inner
def _log_prior(values: np.ndarray, terms: np.ndarray, gradient: np.ndarray) -> float:
    """ln p = a ln x + b ln(1 - x) - c (x - d)² - e ln(1 + f x²) - g (ln x)² - h x, over all values.

    Each family of priors is that up to a constant. The derivatives are added to ``gradient``.
    """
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

    In units of its conditional sd, a value lies softplus(t) - softplus(t - range) above its lower
    bound, where t is its coordinate plus the height of its conditional mean. It depends only on
    earlier coordinates, so the Jacobian is the product of the derivatives by their own.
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
    """The log posterior at a point, up to a constant. Its derivatives go into ``gradient``.

    They are found from the last value back, since each shifts the conditional means of later ones.
    """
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


@callback(numba.int64(_COUNT, _POINTER, _POINTER, _POINTER, _POINTER))
def density_at(size: int, point: Any, gradient: Any, result: Any, data: Any) -> int:
    """`log_density`, as nutpie calls it."""
    packed = numba.carray(data, (int(data[0]),))
    total = log_density(numba.carray(point, (size,)), packed, numba.carray(gradient, (size,)))
    result[0] = total
    for k in range(size):
        total += gradient[k]
    # A positive code tells nutpie of a divergence.
    return 0 if math.isfinite(total) else 4


@callback(numba.int64(_COUNT, _COUNT, _POINTER, _POINTER, _POINTER))
def values_at(size: int, count: int, point: Any, values: Any, data: Any) -> int:
    """`place`, as nutpie calls it."""
    packed, bends = numba.carray(data, (int(data[0]),)), np.empty((np.int64(size), 2))
    place(numba.carray(point, (size,)), packed, numba.carray(values, (count,)), bends)
    return 0
