"""Separate peaks of the posterior: finding them before sampling, and seeing them in the draws."""

from collections.abc import Sequence

import numpy as np

from bayesmix._fit.optimise import Optimiser
from bayesmix._posterior.approximation import Gaussian, approximate, quantiles
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._values.priors import Prior

_RESTARTS = (0.02, 0.25, 0.5, 0.75, 0.98)
# A peak this far below the best in ln L has about a twentieth of its height.
_CLOSE_LOG_LIKELIHOOD = 3
_DISTINCT_SD = 4

_BINS = 40
_LEAST_MASS = 0.05
_DEEPEST_VALLEY = 0.5


def peaks(likelihood: FitLikelihood, priors: Sequence[Prior]) -> list[Gaussian]:
    """An approximation at the fit, then at each distinct optimum that fits nearly as well.

    Chains do not cross a deep valley, so some must start beyond it.
    """
    design, moments = likelihood.fit.design, likelihood.fit.data.moments
    found, centres = [approximate(likelihood, priors, likelihood.centre)], [design.weight]
    least, most = likelihood.split(quantiles(priors, [0.001, 0.999]))[1]
    reach = _DISTINCT_SD * likelihood.split(found[0].sd)[1]
    optimise, height = Optimiser(design, moments), likelihood(likelihood.centre[None])[0]
    for k, restart in np.ndindex(len(design.weight), len(_RESTARTS)):
        start = np.where(np.arange(len(design.weight)) == k, _RESTARTS[restart], design.weight)
        _, drift, weight = optimise(moments.covariance, design.drift, start)
        values = likelihood.inside(drift, weight)
        distinct = all((np.abs(weight - centre) > reach).any() for centre in centres)
        allowed = np.allclose(weight, weight.clip(least, most), atol=0.01)
        if distinct and allowed and likelihood(values[None])[0] > height - _CLOSE_LOG_LIKELIHOOD:
            found.append(approximate(likelihood, priors, values))
            centres.append(weight)
    return found


def has_two_modes(draws: np.ndarray) -> bool:
    """Whether the density falls to half between two peaks that each hold 5% of the draws."""
    from scipy.ndimage import gaussian_filter1d

    low, high = np.quantile(draws, [0.005, 0.995])
    counts = np.histogram(draws, np.linspace(low, high, _BINS + 1))[0] / len(draws)
    density = gaussian_filter1d(counts, 1 + 50 / len(draws) ** 0.5)
    left, right = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
    between = np.abs(counts.cumsum() - 0.5) < 0.5 - _LEAST_MASS
    return bool((between & (density < _DEEPEST_VALLEY * np.minimum(left, right))).any())
