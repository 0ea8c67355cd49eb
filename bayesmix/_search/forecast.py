"""What a move would cost, from the normal equations of the graph before it.

At fixed weights a graph is a set of branches, each known by its ancestry. Moving a tail takes a
few out and puts a few in. With all other parameters let go of their bounds and solved for, that
leaves a small problem in the new branches and those of no length. So a forecast errs on the
hopeful side, apart from the change in the weights' slopes, which it ignores.
"""

from typing import NamedTuple

import numpy as np

from bayesmix._fit.active_set import bounded_step, forward
from bayesmix._fit.descent import Fitter, slope_products, weigh_slope
from bayesmix._fit.recursions import dot
from bayesmix._fit.workspace import Model, Quadratic, Target
from bayesmix._search.edits import REMOVE, TAIL, edit_in_place
from bayesmix._support.compiling import inner, kernel
from bayesmix._values.arrays import fill_order

# A move that changes more branches than this is better fitted.
_MOST_CHANGED = 16


class _Change(NamedTuple):
    """A moved graph beside the fitted one. Branches with equal ancestry have equal marks."""

    parents: np.ndarray
    drift: np.ndarray
    order: np.ndarray
    waiting: np.ndarray
    marks: np.ndarray
    leaf_marks: np.ndarray
    old_marks: np.ndarray  # by parameter, as is the next
    lost: np.ndarray  # how far the parameter is sent back, or NaN if it stays
    gained: np.ndarray  # (new branches, nodes): their shares in each node's ancestry


class _Reduced(NamedTuple):
    """The small problem's variables: parameters at a bound, new branches, then lost parameters."""

    held: np.ndarray
    solved: np.ndarray  # (variables, active): R'⁻¹ times the products with the active parameters
    products: np.ndarray  # scratch, by parameter
    residual: np.ndarray
    held_gram: np.ndarray


def can_forecast(parents: np.ndarray, kind: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Which edits leave the weights' slopes much as they are, or take one weight out."""
    return (kind == REMOVE) | ((kind == TAIL) & (parents[edge // 2, 1] < 0))


class Forecaster:
    """Forecasts for whichever graph a fitter has fitted last."""

    def __init__(self, fitter: Fitter) -> None:
        (size, n), count = fitter.model.ancestry.shape, len(fitter.model.nodes)
        leaf_marks = np.sin(np.arange(n) ** 2.0)
        self._fitter, self._small = fitter, Quadratic.empty(count + 2 * _MOST_CHANGED)
        order, waiting = np.empty((2, size), np.int64)
        self._change = _Change(
            np.empty((size, 2), np.int64), np.empty(size), order, waiting,
            np.empty(size), leaf_marks - leaf_marks.mean(), np.empty(fitter.model.drifts),
            np.empty(count), np.empty((_MOST_CHANGED, size)),
        )  # fmt: skip

    def __call__(self, moves: np.ndarray) -> np.ndarray:
        """The loss that each (kind, edge, onto) would add, or NaN where there is no forecast."""
        fitter, change = self._fitter, self._change
        model, target, problem = fitter.model, fitter.target, fitter.problem
        change.old_marks[:] = abs(model.ancestry @ change.leaf_marks)[model.nodes[: model.drifts]]
        held = (problem.x[: model.drifts] == 0).nonzero()[0]
        solved = np.empty((len(held) + 2 * _MOST_CHANGED, fitter.active))
        residual = target.observed - model.shared[: len(target.observed)]
        held_gram = problem.gram[held[:, None], held]
        reduced = _Reduced(held, solved, np.empty(len(model.nodes)), residual, held_gram)
        costs = np.where(can_forecast(model.parents, moves[:, 0], moves[:, 1]), 0.0, np.nan)
        _forecast(model, target, problem, moves.copy(), change, reduced, self._small, costs)
        return costs


@kernel
def _forecast(
    model: Model,
    target: Target,
    problem: Quadratic,
    moves: np.ndarray,
    change: _Change,
    reduced: _Reduced,
    small: Quadratic,
    costs: np.ndarray,
) -> None:
    held, solved = reduced.held, reduced.solved
    for k in range(len(held)):
        forward(problem.factor, problem.free, solved.shape[1], problem.gram[held[k]], solved[k])
        for j in range(k + 1):
            reduced.held_gram[k, j] -= dot(solved, k, solved, j)
    for row in range(len(moves)):
        if np.isnan(costs[row]):
            continue
        kind, edge, onto = moves[row, 0], moves[row, 1], moves[row, 2]
        costs[row], gained = np.nan, 0 * row
        if kind == REMOVE:
            for p in range(len(model.nodes)):
                change.lost[p] = (
                    problem.x[p] - 1 + edge % 2 if model.nodes[p] == edge // 2 else np.nan
                )
        elif _move(model, change, kind, edge, onto):
            gained = _compare_branches(model, problem.x, change)
        else:
            continue
        if gained <= _MOST_CHANGED:
            _take_up(model, target, problem, change, gained, reduced, small)
            costs[row] = _solve(problem, change.lost, len(held) + gained, reduced, small)


@inner
def _move(model: Model, change: _Change, kind: int, edge: int, onto: int) -> bool:
    """Make the moved graph and its marks. False if it has a cycle."""
    parents, marks, weight, n = change.parents, change.marks, model.weight, len(change.leaf_marks)
    for v in range(len(parents)):
        parents[v, 0], parents[v, 1] = model.parents[v, 0], model.parents[v, 1]
        marks[v], change.drift[v] = change.leaf_marks[v] if v < n else 0.0, 0.0
    edit_in_place(parents, change.drift, weight, kind, edge, onto, (n, n))
    if fill_order(parents, change.waiting, change.order):
        return False
    for at in range(len(parents) - 1, 0, -1):
        v = change.order[at]
        marks[parents[v, 0]] += (1 - weight[v]) * marks[v]
        if parents[v, 1] >= 0:
            marks[parents[v, 1]] += weight[v] * marks[v]
    return True


@inner
def _compare_branches(model: Model, x: np.ndarray, change: _Change) -> int:
    """Note the lost branches and the new ones, and count the latter."""
    parents, old, lost, shares = change.parents, change.old_marks, change.lost, change.gained
    gained = p = 0
    for q in range(len(lost)):
        lost[q] = x[q] if q < model.drifts else np.nan
    for v in model.order[1:]:  # In this order, a branch that stays is mostly the next parameter.
        if parents[v, 1] >= 0:
            continue
        for _ in range(len(old)):
            p = p + 1 if p + 1 < len(old) else 0
            if abs(old[p] - abs(change.marks[v])) < 1e-11:
                lost[p] = np.nan
                break
        else:
            if gained == _MOST_CHANGED:
                return gained + 1
            for u in change.order:
                main, second, w = parents[u, 0], parents[u, 1], model.weight[u]
                share = (1 - w) * shares[gained, main] if main >= 0 else 0.0
                share += w * shares[gained, second] if second >= 0 else 0.0
                shares[gained, u] = 1.0 if u == v else share
            gained += 1
    return gained


@inner
def _take_up(
    model: Model,
    target: Target,
    problem: Quadratic,
    change: _Change,
    gained: int,
    reduced: _Reduced,
    small: Quadratic,
) -> None:
    """The small problem's pull and lower triangle, for the held and the new branches."""
    held, solved, products, residual, held_gram = reduced
    n, first, shares = len(residual), len(held), change.gained
    for k in range(first):
        small.pull[k] = problem.pull[held[k]]
        small.upper[k] = np.inf if np.isnan(change.lost[held[k]]) else 0.0
        for j in range(k + 1):
            small.gram[k, j] = held_gram[k, j]
    for k in range(first, first + gained):
        b = shares[k - first, :n]
        length = weigh_slope(model, target, b, b)
        slope_products(model, products)
        forward(problem.factor, problem.free, solved.shape[1], products, solved[k])
        small.pull[k], small.upper[k] = 0.0, np.inf
        for i in range(n):
            small.pull[k] += dot(model.rows, i, residual, i)
        for j in range(k + 1):
            product = products[held[j]] if j < first else length * (1 + 1e-9) if j == k else 0.0
            for i in range(n if first <= j < k else 0):
                product += 2 * shares[j - first, i] * dot(model.rows, i, shares, j - first)
            small.gram[k, j] = product - dot(solved, k, solved, j)


@inner
def _solve(
    problem: Quadratic, lost: np.ndarray, count: int, reduced: _Reduced, small: Quadratic
) -> float:
    """Send the lost parameters back, each by a Lagrange multiplier, and step in the others."""
    solved, unit, gram, pull = reduced.solved, reduced.products, small.gram, small.pull
    end, active = count, solved.shape[1]
    for p in problem.free[:active]:
        if not np.isnan(lost[p]):
            if end == len(solved):
                return np.nan
            for q in range(len(unit)):
                unit[q] = q == p
            forward(problem.factor, problem.free, active, unit, solved[end])
            for j in range(end + 1):
                gram[end, j] = -dot(solved, end, solved, j)
            pull[end] = -lost[p]
            end += 1
    cost = 0.0
    for k in range(end - 1, count - 1, -1):
        cost -= pull[k] * pull[k] / gram[k, k] / 2
        for i in range(k):
            ratio = gram[k, i] / gram[k, k]
            pull[i] -= ratio * pull[k]
            for j in range(i + 1):
                gram[i, j] -= ratio * gram[k, j]
    for k in range(count):
        small.x[k], gram[k, k] = 0.0, max(gram[k, k], 1e-3)
        for j in range(k):
            gram[j, k] = gram[k, j]
    return cost - bounded_step(small, 0 * count, count, 0 * count)[1]
