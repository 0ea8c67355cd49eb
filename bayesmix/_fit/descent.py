"""The fit of one graph: non-negative least squares within damped Gauss-Newton."""

import numpy as np

from bayesmix._fit.active_set import bounded_step
from bayesmix._fit.design import Design
from bayesmix._fit.primitives import assign, summed
from bayesmix._fit.workspace import Workspace, fill_drift_equations, fill_gram_row, fill_residual
from bayesmix._support.compiling import inner, kernel, signed
from bayesmix._values.arrays import fill_order
from bayesmix._values.moments import Moments

_MOST_STEPS = 200
_FIRST_DAMPING = 0.025
_LEAST_DAMPING = 1e-4
# A fit is given up when even this multiple of the gain that its next step promises is too little.
_OPTIMISM = 1.5
_TOLERANCE = 1e-9
_RESTARTS = (0.1, 0.5, 0.9)

_distance = summed(lambda x, y: (x - y) * (x - y))


class Optimiser:
    """Fits one design to covariances that share the standard errors of ``moments``.

    ``tilt`` is added to ln L for each unit of each weight.
    """

    def __init__(self, design: Design, moments: Moments, tilt: np.ndarray | float = 0) -> None:
        self._design, self._space = design, Workspace(moments, moments.covariance, design.parents)
        self._space.tilt[design.admixed] = tilt

    def __call__(
        self, covariance: np.ndarray, drift: np.ndarray, weight: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The loss, drifts and weights at the optimum nearest to the given values."""
        arrays = self._design.arrays_with(drift, weight)
        self._space.observed[:] = covariance
        loss, _ = descend(self._space, *arrays[:3], _TOLERANCE, np.inf)
        return loss, *self._design.parameters(arrays)


def maximise(design: Design, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    """The drifts and weights at the optimum nearest to the design's own values."""
    return Optimiser(design, moments)(moments.covariance, design.drift, design.weight)[1:]


def maximise_with_restarts(design: Design, moments: Moments) -> tuple[np.ndarray, np.ndarray]:
    """As `maximise`, then restarting each weight elsewhere, since there can be several optima."""
    optimise = Optimiser(design, moments)
    best = optimise(moments.covariance, design.drift, design.weight)
    improved = True
    while improved:
        improved = False
        for k, value in np.ndindex(len(design.admixed), len(_RESTARTS)):
            weight = best[2].copy()
            weight[k] = _RESTARTS[value]
            trial = optimise(moments.covariance, best[1], weight)
            if trial[0] < best[0] - 1e-4:
                best, improved = trial, True
    return best[1:]


@kernel
def descend(
    space: Workspace,
    parents: np.ndarray,
    drift: np.ndarray,
    weight: np.ndarray,
    tolerance: float,
    cutoff: float,
) -> tuple[float, float]:
    """Fit an `ArrayGraph`'s drifts and weights in place, from the values that they hold.

    Returns the loss, and the gain that the next step promised. That is below ``tolerance``, unless
    the loss would not get below ``cutoff``. A step that raises the loss is taken again with more
    damping, as by Levenberg and Marquardt. The plain twin is SciPy's optimiser, in `test_fit`.
    """
    graph, nodes, x = space.graph, space.nodes, space.problem.x
    for v in range(len(parents)):
        graph.parents[v, 0], graph.parents[v, 1] = parents[v, 0], parents[v, 1]
    _list_parameters(space, drift)
    assign(graph.drift, 0.0)
    assign(graph.weight, weight)
    damping, best, promised, afresh = _FIRST_DAMPING, np.inf, 0.0, True
    for _ in range(_MOST_STEPS):
        for p in range(len(nodes) if afresh else 0):
            x[p] = drift[nodes[p]] if p < space.drifts else weight[nodes[p]]
        loss, further = _step(space, damping)
        if afresh or loss < best:
            best, promised, afresh = loss, further, False
            assign(drift, graph.drift)
            assign(weight, graph.weight)
            if promised < tolerance or best - _OPTIMISM * promised > cutoff:
                break
            damping = max(damping / 4, _LEAST_DAMPING)
        else:
            moved = _distance(graph.weight, weight) + 1e-12
            damping, afresh = max(16 * damping, 2 * promised / moved), True
    return best, promised


@inner
def _list_parameters(space: Workspace, drift: np.ndarray) -> None:
    """Of the root's two branches one is left out, and its drift goes to the other."""
    parents, order, nodes, root = space.graph.parents, space.order, space.nodes, len(space.margin)
    fill_order(parents, space.member, order)
    spare = kept = -1
    for v in range(len(order) if len(nodes) < len(order) - 1 else 0):
        if parents[v, 0] == root and parents[v, 1] < 0:
            kept, spare = spare, v
    if kept >= 0:
        drift[kept] += drift[spare]
    next_drift, next_weight = 0, space.drifts
    for at in range(1, len(order)):
        v = order[at]
        if parents[v, 1] >= 0:
            nodes[next_weight] = v
            next_weight += 1
        elif v != spare:
            nodes[next_drift] = v
            next_drift += 1


@inner
def _step(space: Workspace, damping: float) -> tuple[float, float]:
    """Fit the drifts at the weights in x, and then move x on by a joint step in both.

    Returns the loss before that step, where the graph stays, and the gain that it promises.
    """
    problem, nodes, drifts, count = space.problem, space.nodes, space.drifts, len(space.nodes)
    for p in range(drifts, count):
        space.graph.weight[nodes[p]] = problem.x[p]
    fill_drift_equations(space)
    fill_residual(space)
    bounded_step(problem, signed(0), drifts)
    loss = fill_residual(space)
    for p in range(drifts, count):
        loss -= space.tilt[nodes[p]] * problem.x[p]
        problem.pull[p] += space.tilt[nodes[p]]
        fill_gram_row(space, p)
        problem.gram[p, p] += damping
    return loss, bounded_step(problem, drifts, count) if count > drifts else 0.0
