"""A Gaussian that resembles the posterior, from which the sampler takes its coordinates.

It affects only the sampler's speed, never the distribution that is sampled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._values.priors import Prior, bounds, distribution

_SWEEPS = 25
_DAMPING = 0.5
_GRID = (np.arange(48) + 0.5) / 48
_REACH = 5


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: np.ndarray
    covariance: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())


def by_prior(priors: Sequence[Prior]) -> dict[Prior, np.ndarray]:
    """The places of each distinct prior."""
    return {p: np.flatnonzero([own == p for own in priors]) for p in dict.fromkeys(priors)}


def quantiles(priors: Sequence[Prior], levels: Sequence[float]) -> np.ndarray:
    """(levels, priors)."""
    known = {prior: distribution(prior).ppf(levels) for prior in set(priors)}
    return np.array([known[prior] for prior in priors]).T


def approximate(likelihood: FitLikelihood, priors: Sequence[Prior], around: np.ndarray) -> Gaussian:
    """Expectation propagation (Minka 2001) on the likelihood linearised at ``around``.

    Each prior with its bounds is replaced by the Gaussian factor that has the same effect on that
    parameter's mean and variance. Curvature alone would miss that a drift is held at zero.
    """
    gradient, curvature = likelihood.quadratic(around)
    groups = [(distribution(prior), places) for prior, places in by_prior(priors).items()]
    lower, upper = np.array([bounds(prior) for prior in priors]).T - around
    low, middle, high = quantiles(priors, [0.16, 0.5, 0.84])
    precision = 4 / np.maximum(high - low, 1e-9) ** 2
    least, pull = precision / 100, precision * (middle - around)
    for _ in range(_SWEEPS):
        whole = _combined(curvature + np.diag(precision), gradient + pull)
        rest_precision = np.maximum(whole.sd**-2 - precision, 0)
        rest_pull = whole.mean / whole.sd**2 - pull
        centre = whole.mean.clip(lower, upper)
        first = np.maximum(centre - _REACH * whole.sd, lower)
        x = first + _GRID[:, None] * (np.minimum(centre + _REACH * whole.sd, upper) - first)
        log_mass = (rest_pull - rest_precision * x / 2) * x
        for density, places in groups:
            log_mass[:, places] += density.logpdf((around + x)[:, places]).clip(-1e30, 1e30)
        mass = np.exp(log_mass - log_mass.max(0))
        mean = np.average(x, 0, mass)
        variance = np.average((x - mean) ** 2, 0, mass) + (x[1] - x[0]) ** 2 / 12
        wanted = np.maximum(1 / variance - rest_precision, least)
        precision += _DAMPING * (wanted - precision)
        pull += _DAMPING * (mean * (wanted + rest_precision) - rest_pull - pull)
    return Gaussian(around + mean, whole.covariance)


def _combined(precision: np.ndarray, pull: np.ndarray) -> Gaussian:
    scale = precision.diagonal() ** -0.5
    scaled = precision * scale * scale[:, None] + 1e-12 * np.eye(len(scale))
    covariance = np.linalg.inv(scaled) * scale * scale[:, None]
    return Gaussian(covariance @ pull, covariance)
