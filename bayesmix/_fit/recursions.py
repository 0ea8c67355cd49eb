"""Compiled passes over an `ArrayGraph`, each linear in the number of nodes, and the metric.

``order`` lists parents before children. A matrix has a row for each node, the leaves' first. With S
the graph's `shares`, `gather` multiplies by S and `inherit` by its transpose, without forming it.
Their plain twin is `ArrayGraph.covariance`, which the tests hold to a sum over paths.
"""

import numpy as np

from bayesmix._fit.primitives import add, assign, elementwise, mix, product, summed, total
from bayesmix._support.compiling import inner, kernel

_shift = elementwise(lambda y, a, x: y + a - x)
_f2 = elementwise(lambda y, w_ii, w_jj, w_ij: w_ii + w_jj - 2 * w_ij)
_square = summed(lambda precision, x: precision * x * x)


@inner
def gather(
    parents: np.ndarray, order: np.ndarray, weight: np.ndarray, rows: np.ndarray, n: int
) -> None:
    """Given the leaves' rows, make each other row their sum weighted by ancestry through it."""
    assign(rows, 0.0, n * rows.shape[1], rows.size)
    for at in range(len(order) - 1, 0, -1):
        v = order[at]
        row, second, w = rows[v], parents[v, 1], weight[v]
        add(rows[parents[v, 0]], 1 - w, row)
        if second >= 0:
            add(rows[second], w, row)


@kernel
def inherit(
    parents: np.ndarray,
    order: np.ndarray,
    weight: np.ndarray,
    drift: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[v] = the sum over v's ancestors u of S[u, v] * drift[u] * rows[u].

    With the ancestry as ``rows`` this is the covariance of each node with the leaves.
    """
    assign(out[order[0]], 0.0)
    for at in range(1, len(order)):
        v = order[at]
        row, second, w = out[v], parents[v, 1], weight[v]
        mix(row, 1 - w, out[parents[v, 0]], drift[v], rows[v])
        if second >= 0:
            add(row, w, out[second])


@kernel
def fill_ancestry(
    parents: np.ndarray, order: np.ndarray, weight: np.ndarray, ancestry: np.ndarray
) -> None:
    """ancestry[v, i] = S[v, i], the share of population i's ancestry that passes through v."""
    n = ancestry.shape[1]
    assign(ancestry, 0.0, 0, n * n)
    for v in range(n):
        ancestry[v, v] = 1.0
    gather(parents, order, weight, ancestry, n)


@inner
def weigh_centred(
    matrix: np.ndarray, precision: np.ndarray, on_f2: bool, margin: np.ndarray, out: np.ndarray
) -> float:
    """Turn the centred, symmetric D in the first n rows into M in ``out``, and return <D, D>.

    <D, E> is the likelihood's inner product, the sum of precision * D * E over the centred
    matrices or their f2. M is such that <D, E> = sum(M * E) for any centred E. ``margin`` is
    scratch of length n. The plain twin is `Moments.standardise`.
    """
    n = len(margin)
    if not on_f2:
        norm = _square(precision, matrix)
        product(out, precision, matrix, 0, n * n)
        return norm
    norm = 0.0
    for i in range(n):
        margin[i] = matrix[i, i]
    for i in range(n):
        row = out[i]
        _f2(row, margin[i], margin, matrix[i])
        norm += _square(precision[i], row)
        product(row, precision[i], row)
        row[i] -= total(row)
        product(row, -2.0, row)
    return norm


@inner
def weigh(matrix: np.ndarray, precision: np.ndarray, on_f2: bool, margin: np.ndarray) -> float:
    """`weigh_centred` in place, where neither D nor E need be centred."""
    _centre(matrix, margin)
    norm = weigh_centred(matrix, precision, on_f2, margin, matrix)
    _centre(matrix, margin)
    return norm


@inner
def _centre(matrix: np.ndarray, margin: np.ndarray) -> None:
    n = len(margin)
    for i in range(n):
        margin[i] = total(matrix[i]) / n
    grand = total(margin) / n
    for i in range(n):
        _shift(matrix[i], grand - margin[i], margin)
