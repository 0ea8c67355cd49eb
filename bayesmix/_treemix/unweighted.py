"""TreeMix's estimator: lengths by unweighted least squares, and weights by the likelihood.

Its lengths do not maximise the likelihood. It is here to reproduce published numbers.
"""

import numpy as np
from scipy.optimize import OptimizeResult, least_squares, nnls

from bayesmix._fit.design import Design
from bayesmix._fit.fitted import FittedGraph
from bayesmix._values.moments import Moments

# At a weight of 0 or 1 a branch has no share, and TreeMix's files could not hold its length.
_BOUNDS = (1e-6, 1 - 1e-6)


def fit_unweighted(fit: FittedGraph) -> FittedGraph:
    """The same graph at this estimator's optimum nearest to the fit's weights."""
    problem = _Problem(fit.design, fit.data.moments)
    weight = problem.solve().x if fit.graph.migrations else fit.design.weight
    drift = problem.drift(weight, fit.data.moments.covariance)
    return FittedGraph(fit.data, Design(fit.design.graph_with(drift, weight), fit.data.populations))


def leave_one_out(fit: FittedGraph) -> np.ndarray:
    """(blocks, migrations): the weights without each block, by one Gauss-Newton step."""
    moments = fit.data.moments
    problem = _Problem(fit.design, moments)
    optimum, rests = problem.solve(), moments.require_blocks("-se").noise.leaving_out_each()
    changes = [problem.residuals(optimum.x, rest) - optimum.fun for rest in rests]
    return np.clip(optimum.x - np.array(changes) @ np.linalg.pinv(optimum.jac).T, 0, 1)


class _Problem:
    def __init__(self, design: Design, moments: Moments) -> None:
        self._design, self._moments = design, moments
        self._reduced: tuple[bytes, np.ndarray, np.ndarray] | None = None

    def solve(self) -> OptimizeResult:
        start = np.clip(self._design.weight, *_BOUNDS)
        observed = self._moments.covariance
        return least_squares(self.residuals, start, bounds=_BOUNDS, args=(observed,), ftol=1e-12)

    def residuals(self, weight: np.ndarray, observed: np.ndarray) -> np.ndarray:
        expected = self._design.covariance(self.drift(weight, observed), weight)
        return self._moments.standardise(observed - expected)

    def drift(self, weight: np.ndarray, observed: np.ndarray) -> np.ndarray:
        if self._reduced is None or self._reduced[0] != weight.tobytes():
            a = self._design.ancestry(weight)[self._design.branches]
            columns = self._entries(a[:, :, None] * a[:, None, :]).T
            self._reduced = weight.tobytes(), *np.linalg.qr(columns)
        _, basis, triangle = self._reduced
        return nnls(triangle, self._entries(observed) @ basis, maxiter=100 * triangle.shape[1])[0]

    def _entries(self, covariance: np.ndarray) -> np.ndarray:
        """The entries that the likelihood counts, all with the same weight."""
        return self._moments.standardise(covariance) * self._moments.errors
