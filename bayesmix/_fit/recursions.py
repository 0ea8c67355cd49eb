"""Compiled passes over a graph held as arrays, each linear in the number of nodes.

``parents`` is (nodes, 2) with -1 for none, and the leaves are nodes 0 to n - 1. ``order`` lists
parents before children. ``weight[v]`` is the share of v's second parent, and ``drift[v]`` the
drift on the branch above v. Vectors are not centred here: `weigh` does that.

Plain loops compile several times faster than array expressions do, which is why they are used.
"""

import numpy as np

from bayesmix._support.compiling import inner, kernel
from bayesmix._values.arrays import ArrayGraph


def topological_order(parents: np.ndarray) -> np.ndarray:  # FORWARD: use ArrayGraph.order
    return ArrayGraph(parents, parents, parents).order()


@inner
def gather(
    parents: np.ndarray, order: np.ndarray, weight: np.ndarray, rows: np.ndarray, n: int
) -> None:
    """Given the leaves' rows, make each other row their sum weighted by ancestry through it."""
    width = rows.shape[1]
    for v in range(n, len(order)):
        for i in range(width):
            rows[v, i] = 0.0
    for at in range(len(order) - 1, 0, -1):
        v = order[at]
        main, second, w = parents[v, 0], parents[v, 1], weight[v]
        for i in range(width):
            rows[main, i] += (1 - w) * rows[v, i]
        if second >= 0:
            for i in range(width):
                rows[second, i] += w * rows[v, i]


@kernel
def inherit(
    parents: np.ndarray,
    order: np.ndarray,
    weight: np.ndarray,
    drift: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[v] = the sum over v's ancestors u of share * drift[u] * rows[u].

    With the ancestry as ``rows`` this is the covariance of each node with the leaves.
    """
    width = rows.shape[1]
    for i in range(width):
        out[order[0], i] = 0.0
    for at in range(1, len(order)):
        v = order[at]
        main, second, w, c = parents[v, 0], parents[v, 1], weight[v], drift[v]
        if second < 0:
            for i in range(width):
                out[v, i] = out[main, i] + c * rows[v, i]
        else:
            for i in range(width):
                out[v, i] = (1 - w) * out[main, i] + w * out[second, i] + c * rows[v, i]


@kernel
def fill_ancestry(
    parents: np.ndarray, order: np.ndarray, weight: np.ndarray, ancestry: np.ndarray
) -> None:
    """ancestry[v, i] = the share of population i's ancestry that passes through v."""
    n = ancestry.shape[1]
    for v in range(n):
        for i in range(n):
            ancestry[v, i] = 0.0
        ancestry[v, v] = 1.0
    gather(parents, order, weight, ancestry, n)


@inner
def dot(left: np.ndarray, u: int, right: np.ndarray, v: int) -> float:
    total = 0.0
    for i in range(left.shape[1]):
        total += left[u, i] * right[v, i]
    return total


@inner
def centre_in_place(matrix: np.ndarray, margin: np.ndarray) -> None:
    """Centre the symmetric matrix in the first n rows; ``margin`` is scratch of length n."""
    n = len(margin)
    grand = 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += matrix[i, j]
        margin[i] = total / n
        grand += total / (n * n)
    for i in range(n):
        shift = grand - margin[i]
        for j in range(n):
            matrix[i, j] += shift - margin[j]


@inner
def weigh(matrix: np.ndarray, precision: np.ndarray, on_f2: bool, margin: np.ndarray) -> float:
    """Turn the symmetric D in the first n rows into M, and return <D, D>.

    <D, E> is the likelihood's inner product, the sum of precision * D * E over the centred
    matrices or their f2. M is such that <D, E> = sum(M * E) for any uncentred E.
    """
    n = len(margin)
    norm = 0.0
    if on_f2:
        for i in range(n):
            margin[i] = matrix[i, i]
        for i in range(n):
            total = 0.0
            for j in range(n):
                f2 = margin[i] + margin[j] - 2 * matrix[i, j]
                norm += precision[i, j] * f2 * f2
                matrix[i, j] = -2 * precision[i, j] * f2
                total += matrix[i, j]
            matrix[i, i] -= total
        return norm
    centre_in_place(matrix, margin)
    for i in range(n):
        for j in range(n):
            norm += precision[i, j] * matrix[i, j] * matrix[i, j]
            matrix[i, j] *= precision[i, j]
    centre_in_place(matrix, margin)
    return norm
