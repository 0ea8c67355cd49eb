"""The normal equations of a graph's fit, built from its structure without forming the slopes.

Every slope is (a d' + d a') / 2, with a the centred ancestry of the parameter's node. For a drift
the contrast d is a too. For a weight it is twice the covariance with the leaves of (source - main
parent). So a slope's product with any symmetric M is a'Md, and one `gather` of M gives all of them.
The plain twin is `Design.slopes`, in `test_design`.
"""

import numpy as np

from bayesmix._fit.active_set import Quadratic
from bayesmix._fit.primitives import Bundle, add, assign, dot, elementwise, mix, summed, total
from bayesmix._fit.recursions import fill_ancestry, gather, inherit, weigh_centred
from bayesmix._support.compiling import inner
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.moments import Moments

_less = elementwise(lambda y, x, mean: x - mean)
_misfit = elementwise(lambda y, observed, shared, mean: observed - shared + mean)
_centred_dot = summed(lambda row, mu, root, d: (row - mu * root) * d)
# The terms of q'Pq, in the names of `_fill_gram`: without z, linear in z, and quadratic in z.
_without_z = elementwise(
    lambda y, c, mu_u, mu, own, k, whole: (
        c * mu * mu + mu_u * (mu_u * own + 2 * mu * (k - mu_u * whole))
    )
)
_with_z = elementwise(
    lambda y, s, share, c, mu_u, mu, k, own: (
        y + s * share * (2 * (c * mu - mu_u * k) + s * share * own)
    )
)
_across_z = elementwise(lambda y, c, share, other: y + c * share * other)


def precision_matrix(moments: Moments) -> np.ndarray:
    """P such that the sum of P * R**2 over a whole matrix counts each entry's (R / se)**2 once."""
    half = np.zeros(moments.covariance.shape)
    half[moments.indices] = 0.5 / moments.errors**2
    return half + half.T


class Workspace(Bundle):
    """The arrays in which graphs are fitted to ``observed``, with the errors of ``moments``.

    It serves all graphs with as many nodes, admixed nodes and children of the root as ``parents``.
    After a fit, ``graph`` holds the result and ``problem`` its normal equations.
    """

    def __init__(self, moments: Moments, observed: np.ndarray, parents: np.ndarray) -> None:
        size, n = len(parents), len(observed)
        self.observed, self.precision = np.array(observed, order="C"), precision_matrix(moments)
        self.on_f2 = bool(moments.on_f2)
        self.graph = ArrayGraph(parents.copy(), np.zeros(size), np.zeros(size))
        self.order = np.zeros(size, np.int64)
        # Parameter p belongs to nodes[p]. First come the drifts, parents first, then the weights.
        self.nodes = np.zeros(size - 1 - int((parents == n).sum() == 2), np.int64)
        self.drifts = len(self.nodes) - len(self.graph.admixed())
        self.problem = Quadratic.empty(len(self.nodes))
        self.problem.upper[self.drifts :] = 1
        # By node: b, the ancestry before centring; d; and the covariance with the leaves.
        self.ancestry, self.contrast, self.shared = np.zeros((3, size, n))
        # By node: the mean of b, and what each unit of its weight adds to ln L.
        self.mean, self.tilt = np.zeros((2, size))
        self.residual = np.zeros((n, n))
        # Scratch. The first n of the rows take a matrix over the leaves.
        self.rows, (self.margin, self.a, self.d) = np.zeros((size, n)), np.zeros((3, n))
        # Scratch for `_fill_gram`. Columns follow the drifts, so that its loops are contiguous.
        self.k, self.share = np.zeros((size, self.drifts)), np.zeros((n, self.drifts))
        self.mu, self.own = np.zeros((2, self.drifts))
        self.member, self.clades = np.zeros((2, size), np.int64)
        super().__init__()


@inner
def fill_drift_equations(space: Workspace) -> None:
    """From the graph's weights, fill in the ancestry and the drifts' part of the Gram matrix."""
    gram, ancestry, n = space.problem.gram, space.ancestry, len(space.margin)
    fill_ancestry(space.graph.parents, space.order, space.graph.weight, ancestry)
    for v in range(len(ancestry)):
        space.mean[v] = mean = total(ancestry[v]) / n
        _less(space.contrast[v], ancestry[v], mean)
    if not space.on_f2:
        _fill_terms(space)
        _fill_gram(space)
    # A branch that no ancestry passes through has a slope of zero, up to rounding.
    rounding = 1e-13 * space.precision[0, n - 1] * n * n
    for p in range(space.drifts):
        if space.on_f2:
            fill_gram_row(space, p)
        gram[p, p] = max(gram[p, p], 0.0) + rounding


@inner
def fill_residual(space: Workspace) -> float:
    """Take the drifts from x, and return the loss, <r, r> / 2. Its gradient goes into the pull."""
    graph, nodes, shared, margin = space.graph, space.nodes, space.shared, space.margin
    parents, n = graph.parents, len(margin)
    for p in range(space.drifts):
        graph.drift[nodes[p]] = space.problem.x[p]
    inherit(parents, space.order, graph.weight, graph.drift, space.contrast, shared)
    for p in range(space.drifts, len(nodes)):
        v = nodes[p]
        mix(space.contrast[v], 2.0, shared[parents[v, 1]], -2.0, shared[parents[v, 0]])
    assign(margin, 0.0)
    for i in range(n):
        add(margin, 1 / n, shared[i])
    for i in range(n):
        _misfit(space.residual[i], space.observed[i], shared[i], margin)
    loss = weigh_centred(space.residual, space.precision, space.on_f2 > 0, margin, space.rows) / 2
    slope_products(space, space.problem.pull)
    return loss


@inner
def fill_gram_row(space: Workspace, p: int) -> None:
    """The products of parameter p's slope with those before it, at a cost of n² each row."""
    gram, v = space.problem.gram, space.nodes[p]
    weigh_slope(space, space.ancestry[v], space.contrast[v])
    slope_products(space, gram[p])
    for q in range(p):
        gram[q, p] = gram[p, q]


@inner
def weigh_slope(space: Workspace, b: np.ndarray, d: np.ndarray) -> float:
    """Put (b d' + d b') / 2, centred and weighed, into the rows. Returns its squared length."""
    rows, left, right, n = space.rows, space.a, space.d, len(space.margin)
    _less(left, b, total(b, 0, n) / n)
    _less(right, d, total(d, 0, n) / n)
    for i in range(n):
        mix(rows[i], left[i] / 2, right, right[i] / 2, left)
    return weigh_centred(rows, space.precision, space.on_f2 > 0, space.margin, rows)


@inner
def slope_products(space: Workspace, products: np.ndarray) -> None:
    """The product of each parameter's slope with the weighed matrix in the rows."""
    rows, n = space.rows, len(space.margin)
    gather(space.graph.parents, space.order, space.graph.weight, rows, n)
    root = rows[n]
    grand = total(root) / (n * n)
    for p in range(len(space.nodes)):
        v = space.nodes[p]
        if v < n:  # For a leaf, a'Ma is a diagonal entry of M once it is centred.
            products[p] = rows[v, v] - 2 * root[v] / n + grand
        else:
            products[p] = _centred_dot(rows[v], space.mean[v], root, space.contrast[v])


@inner
def _fill_gram(space: Workspace) -> None:
    """The Gram matrix of the drifts' slopes, in time proportional to its size.

    With a = b - mu and P the precision, the entry for branches u and v is q'Pq, where

        q = a_u * a_v = z - mu_v b_u - mu_u b_v + mu_u mu_v,        z = b_u * b_v.

    Call a clade with no admixture inside it plain. Seen from above, all its populations have the
    same shares, so z is a short sum of plain clades, and every term is an entry of K = B P B'.
    """
    k, share, mu, own, member = space.k, space.share, space.mu, space.own, space.member
    gram, nodes, clades, n = space.problem.gram, space.nodes, space.clades, len(space.margin)
    whole, everything = k[n], total(space.precision)
    for x in range(space.drifts):
        u, mu_u, row, end = nodes[x], mu[x], gram[x], x + 1
        c = own[x] + mu_u * (mu_u * everything - 2 * whole[x])
        _without_z(row, c, mu_u, mu, own, k[u], whole, 0, end)
        found = 0  # The largest plain clades under u make up z.
        for y in range(x, space.drifts if member[u] < 0 else end):
            v = nodes[y]
            i = member[v]
            if i < 0 or share[i, x] == 0 or (v != u and member[space.graph.parents[v, 0]] >= 0):
                continue
            s = share[i, x]
            _with_z(row, s, share[i], mu_u * whole[y] - k[v, x], mu_u, mu, k[v], own[y], 0, end)
            for p in range(found):
                j = member[clades[p]]
                _across_z(row, 2 * s * share[j, x] * k[clades[p], y], share[i], share[j], 0, end)
            clades[found] = v
            found += 1
        for y in range(x):
            gram[y, x] = row[y]


@inner
def _fill_terms(space: Workspace) -> None:
    """Fill in K, its diagonal ``own``, B' as ``share``, and ``member``.

    That is one population of each plain clade, and -1 for the other nodes.
    """
    parents, weight, order = space.graph.parents, space.graph.weight, space.order
    k, share, member, rows, n = space.k, space.share, space.member, space.rows, len(space.margin)
    assign(rows, space.precision, 0, n * n)
    gather(parents, order, weight, rows, n)
    for y in range(space.drifts):
        v = space.nodes[y]
        space.mu[y], space.own[y] = space.mean[v], dot(rows[v], space.ancestry[v])
        for i in range(n):
            k[i, y], share[i, y] = rows[v, i], space.ancestry[v, i]
    gather(parents, order, weight, k, n)
    for v in range(len(order)):
        member[v] = min(v, n)
    for at in range(len(order) - 1, 0, -1):
        v = order[at]
        if parents[v, 1] >= 0:
            member[v] = member[parents[v, 0]] = member[parents[v, 1]] = -1
        elif member[parents[v, 0]] >= 0:
            member[parents[v, 0]] = member[v]
