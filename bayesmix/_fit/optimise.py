"""Maximum likelihood for a design, by the compiled descent."""

import numpy as np

from bayesmix._fit.descent import Fitter
from bayesmix._fit.design import Design
from bayesmix._fit.workspace import Target
from bayesmix._values.moments import Moments

_TOLERANCE = 1e-9
_RESTARTS = (0.1, 0.5, 0.9)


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
