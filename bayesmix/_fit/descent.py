"""The fit of one graph: non-negative least squares within damped Gauss-Newton."""

import numpy as np

from bayesmix._fit.active_set import bounded_step
from bayesmix._fit.design import Design
from bayesmix._fit.gram import Terms, fill_gram
from bayesmix._fit.recursions import dot, fill_ancestry, gather, inherit, weigh
from bayesmix._fit.workspace import Model, Quadratic, Target
from bayesmix._support.compiling import inner, kernel
from bayesmix._values.arrays import fill_order
from bayesmix._values.moments import Moments

_MOST_STEPS = 200
_FIRST_DAMPING = 0.025
_LEAST_DAMPING = 1e-4
# A fit is given up when even this multiple of the gain that its next step promises is too little.
_OPTIMISM = 1.5
_TOLERANCE = 1e-9
_RESTARTS = (0.1, 0.5, 0.9)


class Fitter:
    """Fits graphs of the size of ``parents`` to one target.

    After a fit, ``model`` holds the graph and ``problem`` its normal equations, with ``active``
    parameters off their bounds. ``tilt[v]`` is added to ln L for each unit of node v's weight.
    """

    def __init__(self, target: Target, parents: np.ndarray) -> None:
        self.target, self.model = target, Model.empty(parents, len(target.observed))
        self.problem, self.active = Quadratic.empty(len(self.model.nodes)), 0
        self.problem.upper[self.model.drifts :] = 1
        self.tilt, self._terms = np.zeros(len(parents)), Terms.empty(self.model)

    def fit(
        self,
        parents: np.ndarray,
        drift: np.ndarray,
        weight: np.ndarray,
        tolerance: float,
        cutoff: float = np.inf,
    ) -> tuple[float, float]:
        """Fit ``drift`` and ``weight`` in place, from the values that they hold.

        Returns the loss (ln L of a perfect fit, less ln L) and the gain that the next step
        promised. That is below ``tolerance``, unless the loss would not get below ``cutoff``.
        """
        model, x = self.model, self.problem.x
        model.parents[:], model.drift[:], model.weight[:] = parents, drift, weight
        _list_parameters(model, x, self._terms.member)
        damping = _FIRST_DAMPING
        best, promised = self._step(damping)
        drift[:], weight[:] = model.drift, model.weight
        for _ in range(_MOST_STEPS):
            if promised < tolerance or best - _OPTIMISM * promised > cutoff:
                break
            damping, admixed = max(damping / 4, _LEAST_DAMPING), model.nodes[model.drifts :]
            loss, further = self._step(damping)
            if loss < best:
                best, promised, drift[:], weight[:] = loss, further, model.drift, model.weight
            else:  # Go back, and take a shorter step.
                moved = ((model.weight - weight) ** 2).sum() + 1e-12
                damping = max(16 * damping, 2 * promised / moved)
                x[:] = np.concatenate([drift[model.nodes[: model.drifts]], weight[admixed]])
                best, promised = self._step(damping)
        return best, promised

    def _step(self, damping: float) -> tuple[float, float]:
        """Fit the drifts at the weights in x, and then move x on. The model stays behind."""
        loss, promised, self.active = _step(
            self.model, self.target, self.problem, self._terms, self.tilt, damping
        )
        return loss, promised


@kernel
def _list_parameters(model: Model, x: np.ndarray, waiting: np.ndarray) -> None:
    """Of the root's two branches one is left out, and its drift goes to the other."""
    parents, order, drift, weight, nodes = model[:5]
    fill_order(parents, waiting, order)
    root, spare, kept = order[0], -1, -1
    if len(nodes) < len(order) - 1:
        for v in range(len(order)):
            if parents[v, 0] == root and parents[v, 1] < 0:
                kept, spare = spare, v
    if kept >= 0:
        drift[kept] += drift[spare]
    next_drift, next_weight = 0, model.drifts
    for v in order:
        if parents[v, 1] >= 0:
            nodes[next_weight], x[next_weight] = v, weight[v]
            next_weight += 1
        elif v != root and v != spare:
            nodes[next_drift], x[next_drift] = v, drift[v]
            next_drift += 1
        drift[v] = 0.0


@kernel
def _step(
    model: Model, target: Target, problem: Quadratic, terms: Terms, tilt: np.ndarray, damping: float
) -> tuple[float, float, int]:
    """Returns the loss with the drifts fitted, the gain that a joint step promises, and the size
    of its active set."""
    nodes, drifts, count = model.nodes, model.drifts, len(model.nodes)
    zero = 0 * count  # For a literal 0, numba would compile a second copy of the solver.
    for p in range(drifts, count):
        model.weight[nodes[p]] = problem.x[p]
    _drift_equations(model, target, problem.gram, terms)
    _residual(model, target, problem)
    active, _ = bounded_step(problem, zero, drifts, zero)
    loss = _residual(model, target, problem)
    for p in range(drifts, count):
        loss -= tilt[nodes[p]] * problem.x[p]
        problem.pull[p] += tilt[nodes[p]]
        _gram_row(model, target, p, problem.gram)
        problem.gram[p, p] += damping
    if count == drifts:
        return loss, 0.0, active
    active, promised = bounded_step(problem, drifts, count, active)
    return loss, promised, active


@inner
def _drift_equations(model: Model, target: Target, gram: np.ndarray, terms: Terms) -> None:
    n = len(target.observed)
    fill_ancestry(model.parents, model.order, model.weight, model.ancestry)
    if not target.on_f2:
        fill_gram(model, target.precision, terms, gram)
    # A branch that no ancestry passes through has a slope of zero, up to rounding.
    rounding = 1e-13 * target.precision[0, n - 1] * n * n
    for p in range(model.drifts):
        v = model.nodes[p]
        for i in range(n):
            model.contrast[p, i] = model.ancestry[v, i] / 2
        if target.on_f2:
            _gram_row(model, target, p, gram)
        gram[p, p] = max(gram[p, p], 0.0) + rounding


@inner
def _residual(model: Model, target: Target, problem: Quadratic) -> float:
    """Take the drifts from x, and return the loss. Its gradient goes into the pull."""
    parents, nodes, shared, n = model.parents, model.nodes, model.shared, len(target.observed)
    for p in range(model.drifts):
        model.drift[nodes[p]] = problem.x[p]
    inherit(parents, model.order, model.weight, model.drift, model.ancestry, shared)
    for p in range(model.drifts, len(nodes)):
        main, second = parents[nodes[p], 0], parents[nodes[p], 1]
        for i in range(n):
            model.contrast[p, i] = shared[second, i] - shared[main, i]
    for i in range(n):
        for j in range(n):
            model.rows[i, j] = target.observed[i, j] - shared[i, j]
    loss = weigh(model.rows, target.precision, target.on_f2, model.margin) / 2
    slope_products(model, problem.pull)
    return loss


@inner
def _gram_row(model: Model, target: Target, p: int, gram: np.ndarray) -> None:
    """The products of parameter p's slope with those before it."""
    weigh_slope(model, target, model.ancestry[model.nodes[p]], model.contrast[p])
    slope_products(model, gram[p])
    for q in range(p):
        gram[q, p] = gram[p, q]


@inner
def weigh_slope(model: Model, target: Target, b: np.ndarray, d: np.ndarray) -> float:
    """Put b d' + d b', weighed, into the model's rows, and return its squared length."""
    for i in range(len(b)):
        b_i, d_i = b[i], d[i]
        for j in range(len(b)):
            model.rows[i, j] = b_i * d[j] + d_i * b[j]
    return weigh(model.rows, target.precision, target.on_f2, model.margin)


@inner
def slope_products(model: Model, products: np.ndarray) -> None:
    """The product of each parameter's slope with the weighed matrix in the model's rows."""
    gather(model.parents, model.order, model.weight, model.rows, len(model.margin))
    for p in range(len(model.nodes)):
        products[p] = 2 * dot(model.rows, model.nodes[p], model.contrast, p)


class Optimiser:
    """Fits one design to covariances that share the standard errors of ``moments``.

    ``tilt`` is added to ln L for each unit of each weight.
    """

    def __init__(self, design: Design, moments: Moments, tilt: np.ndarray | float = 0) -> None:
        self._design, self._target = design, Target.of(moments)
        self._fitter = Fitter(self._target, design.parents)
        self._fitter.tilt[design.admixed] = tilt

    def __call__(
        self, covariance: np.ndarray, drift: np.ndarray, weight: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The loss, drifts and weights at the optimum nearest to the given values."""
        arrays = self._design.arrays_with(drift, weight)
        self._target.observed[:] = covariance
        loss, _ = self._fitter.fit(*arrays[:3], _TOLERANCE)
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
