"""What a move would cost, from the normal equations of the graph before it.

At fixed weights a graph is a set of branches, each known by its ancestry. Moving a tail takes a
few out and puts a few in. With all other parameters let go of their bounds and solved for, that
leaves a small problem in the new branches and those of no length: the Schur complement of the
active ones. So a forecast errs on the hopeful side, apart from the change in the weights' slopes,
which it ignores. The plain twin is SciPy's `lsq_linear` on the moved tree, in `test_moves`.
"""

import numpy as np

from bayesmix._fit.active_set import Quadratic, bounded_step, forward
from bayesmix._fit.primitives import Bundle, add, assign, dot, total
from bayesmix._fit.workspace import Workspace, slope_products, weigh_slope
from bayesmix._search.edits import REMOVE, TAIL, move_tail
from bayesmix._support.compiling import inner, kernel, signed
from bayesmix._values.arrays import ArrayGraph, fill_order

# A move that changes more branches than this is better fitted.
_MOST_CHANGED = 16


@inner
def can_forecast(parents: np.ndarray, kind: int, edge: int) -> bool:
    """Whether an edit leaves the weights' slopes much as they are, or takes one weight out."""
    return kind == REMOVE or (kind == TAIL and parents[edge // 2, 1] < 0)


class Forecaster(Bundle):
    """Forecasts for whichever graph was last fitted in a workspace."""

    def __init__(self, space: Workspace) -> None:
        (size, n), count = space.ancestry.shape, len(space.nodes)
        self.space, self.moved = space, ArrayGraph(space.graph.parents.copy(), *np.zeros((2, size)))
        self.order, self.waiting = np.zeros((2, size), np.int64)
        # A branch's mark is the product of its ancestry with the leaves' marks, which add up to 0.
        # So two branches are one if their marks are equal, or opposite across the root.
        self.leaf_marks = np.sin(np.arange(n) ** 2.0)
        self.leaf_marks -= self.leaf_marks.mean()
        self.marks, self.old_marks = np.zeros(size), np.zeros(space.drifts)
        # By parameter: how far it is sent back, or NaN if it stays; and scratch.
        self.lost, self.products = np.zeros((2, count))
        self.gained = np.zeros((_MOST_CHANGED, size))  # the new branches' shares in each node
        # The small problem's variables are the held parameters, the new branches, and then the
        # lost parameters. ``solved`` has R'⁻¹ times the products of each with the active ones.
        self.small = Quadratic.empty(count + 2 * _MOST_CHANGED)
        self.solved, self.held_gram = np.zeros((2, count + 2 * _MOST_CHANGED, count))
        super().__init__()

    def __call__(self, moves: np.ndarray) -> np.ndarray:
        """The loss that each (kind, edge, onto) would add, or NaN where there is no forecast."""
        held, costs = (
            (self.space.problem.x[: self.space.drifts] == 0).nonzero()[0],
            np.empty(len(moves)),
        )
        _forecast(self, held, moves.copy(), costs)
        return costs


@kernel
def _forecast(ahead: Forecaster, held: np.ndarray, moves: np.ndarray, costs: np.ndarray) -> None:
    """The held parameters' part of the small problem is the same for all moves."""
    space, solved, lost = ahead.space, ahead.solved, ahead.lost
    problem, nodes = space.problem, space.nodes
    for p in range(space.drifts):
        ahead.old_marks[p] = abs(dot(ahead.leaf_marks, space.ancestry[nodes[p]]))
    for k in range(len(held)):
        forward(problem, problem.gram[held[k]], solved[k])
        for j in range(k + 1):
            along = dot(solved[k], solved[j], 0, problem.active[0])
            ahead.held_gram[k, j] = problem.gram[held[k], held[j]] - along
    for row in range(len(moves)):
        edge, gained, costs[row] = moves[row, 1], signed(0), np.nan
        if not can_forecast(space.graph.parents, moves[row, 0], edge):
            continue
        assign(lost, np.nan)
        if moves[row, 0] == TAIL:
            gained = _compare_branches(ahead, edge, moves[row, 2])
        for p in range(space.drifts, len(nodes) if moves[row, 0] == REMOVE else 0):
            if nodes[p] == edge // 2:  # The other edge is to give all the ancestry.
                lost[p] = problem.x[p] - 1 + edge % 2
        if gained <= _MOST_CHANGED:
            _take_up(ahead, held, gained)
            costs[row] = _solve(ahead, len(held) + gained)


@inner
def _compare_branches(ahead: Forecaster, edge: int, onto: int) -> int:
    """Move a tail, and note the lost branches and the new ones.

    Returns how many are new, or too many if the moved graph has a cycle.
    """
    space, parents, order, marks = ahead.space, ahead.moved.parents, ahead.order, ahead.marks
    old, weight, size = ahead.old_marks, space.graph.weight, len(order)
    for v in range(size):
        parents[v, 0], parents[v, 1] = space.graph.parents[v, 0], space.graph.parents[v, 1]
    move_tail(parents, ahead.moved.drift, edge, onto)
    if fill_order(parents, ahead.waiting, order):
        return _MOST_CHANGED + 1
    assign(marks, 0.0)
    assign(marks, ahead.leaf_marks, 0, len(ahead.leaf_marks))
    for at in range(size - 1, 0, -1):
        v = order[at]
        marks[parents[v, 0]] += (1 - weight[v]) * marks[v]
        marks[parents[v, 1]] += weight[v] * marks[v]  # which adds 0 if there is none
    assign(ahead.lost, space.problem.x, 0, len(old))
    gained = p = 0
    for at in range(1, size):
        v = space.order[at]  # In this order, a branch that stays is mostly the next parameter.
        if parents[v, 1] >= 0:
            continue
        for _ in range(len(old)):
            p = p + 1 if p + 1 < len(old) else 0
            if abs(old[p] - abs(marks[v])) < 1e-11:
                ahead.lost[p] = np.nan
                break
        else:
            if gained == _MOST_CHANGED:
                return gained + 1
            shares = ahead.gained[gained]
            assign(shares, 0.0)
            for below in range(1, size):
                u = order[below]
                share = (1 - weight[u]) * shares[parents[u, 0]] + weight[u] * shares[parents[u, 1]]
                shares[u] = 1.0 if u == v else share
            gained += 1
    return gained


@inner
def _take_up(ahead: Forecaster, held: np.ndarray, gained: int) -> None:
    """The small problem's pull and lower triangle, for the held and the new branches."""
    space, small, solved, products = ahead.space, ahead.small, ahead.solved, ahead.products
    problem, first, n = space.problem, len(held), len(ahead.leaf_marks)
    for k in range(first):
        small.pull[k] = problem.pull[held[k]]
        small.upper[k] = np.inf if np.isnan(ahead.lost[held[k]]) else 0.0
        assign(small.gram[k], ahead.held_gram[k], 0, k + 1)
    for k in range(first, first + gained):
        b, row = ahead.gained[k - first], small.gram[k]
        row[k] = weigh_slope(space, b, b) * (1 + 1e-9)
        small.pull[k], small.upper[k] = dot(space.residual, space.rows), np.inf
        slope_products(space, products)
        forward(problem, products, solved[k])
        for j in range(first):
            row[j] = products[held[j]]
        for j in range(first, k):  # c'Mc, for the centred ancestry c of another new branch
            other, c = ahead.gained[j - first], space.a
            mean = total(other, 0, n) / n
            for i in range(n):
                c[i] = other[i] - mean
            row[j] = 0.0
            for i in range(n):
                row[j] += c[i] * dot(c, space.rows[i])
        for j in range(k + 1):
            row[j] -= dot(solved[k], solved[j], 0, problem.active[0])


@inner
def _solve(ahead: Forecaster, count: int) -> float:
    """Send the lost parameters back, each by a Lagrange multiplier, and step in the others."""
    problem, small, solved, unit = ahead.space.problem, ahead.small, ahead.solved, ahead.products
    gram, pull, end = small.gram, small.pull, count
    for at in range(problem.active[0]):
        p = problem.free[at]
        if not np.isnan(ahead.lost[p]):
            if end == min(len(solved), count + 2 * _MOST_CHANGED):
                return np.nan
            assign(unit, 0.0)
            unit[p] = 1.0
            forward(problem, unit, solved[end])
            for j in range(end + 1):
                gram[end, j] = -dot(solved[end], solved[j], 0, problem.active[0])
            pull[end] = -ahead.lost[p]
            end += 1
    cost = 0.0
    for k in range(end - 1, count - 1, -1):  # Gaussian elimination of the multipliers
        cost -= pull[k] * pull[k] / gram[k, k] / 2
        for i in range(k):
            ratio = gram[k, i] / gram[k, k]
            pull[i] -= ratio * pull[k]
            add(gram[i], -ratio, gram[k], 0, i + 1)
    for k in range(count):
        small.x[k], gram[k, k] = 0.0, max(gram[k, k], 1e-3)
        for j in range(k):
            gram[j, k] = gram[k, j]
    return cost - bounded_step(small, signed(0), count)
