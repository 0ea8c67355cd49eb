"""Coordinates in which the posterior is close to a standard normal, at each of its peaks.

They come from a Gaussian that resembles it. Parameters are set one after another. Each is its
conditional mean given the earlier ones, plus a coordinate times its conditional sd, bent by a
softplus to stay within its bounds. So ridges and bounds are both taken out, where a mass matrix on
top of a transform manages only one of them. This affects only the sampler's speed, never the
distribution that is sampled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmix._fit.descent import Optimiser
from bayesmix._posterior.kernel import pack
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._values.priors import Prior, bounds, distribution, named_arguments

_SWEEPS = 25
_DAMPING = 0.5
_GRID = (np.arange(48) + 0.5) / 48
_REACH = 5
_RESTARTS = (0.02, 0.25, 0.5, 0.75, 0.98)
# A peak this far below the best in ln L has about a twentieth of its height.
_CLOSE_LOG_LIKELIHOOD = 3
_DISTINCT_SD = 4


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


def packed_posterior(
    likelihood: FitLikelihood, priors: Sequence[Prior], guide: Gaussian
) -> np.ndarray:
    ends = np.array([bounds(prior) for prior in priors])
    sequence, factor = _bounded_first(guide, ends)
    sd = factor.diagonal()
    regression = np.tril(-np.linalg.inv(factor / sd), -1)
    steps = np.column_stack([guide.mean[sequence], sd, ends[sequence]])
    terms = np.array([_prior_terms(prior) for prior in priors])
    observed = likelihood.fit.data.moments.covariance
    return pack([sequence, steps, regression, terms, observed, likelihood.packed])


def _bounded_first(guide: Gaussian, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Cholesky factor that takes next whichever parameter is the fewest sd from a bound."""
    room = np.abs(bounds - guide.mean[:, None]).min(1) / guide.sd
    rest = guide.covariance / guide.sd / guide.sd[:, None]
    waiting, sequence, columns = np.ones(len(room), bool), [], []
    for _ in room:
        sd = np.sqrt(np.maximum(rest.diagonal(), 1e-12))
        k = int(np.where(waiting, room / sd, np.inf).argmin())
        column = np.where(waiting, rest[k], 0) / sd[k]
        column[k], waiting[k] = sd[k], False
        rest = rest - np.outer(column, column)
        sequence.append(k)
        columns.append(column * guide.sd)
    return np.array(sequence), np.array(columns).T[sequence]


def _prior_terms(prior: Prior) -> tuple[float, ...]:
    """a to h in the formula of the kernel's `_log_prior`."""
    terms, given = dict.fromkeys("abcdefgh", 0.0), named_arguments(prior)
    mu, variance = given.get("mu", 0.0), given.get("sigma", 1.0) ** 2
    match prior.name:
        case "Beta":
            terms.update(a=given["alpha"] - 1, b=given["beta"] - 1)
        case "TruncatedNormal" | "HalfNormal":
            terms.update(c=0.5 / variance, d=mu)
        case "HalfStudentT":
            terms.update(e=(given["nu"] + 1) / 2, f=1 / (given["nu"] * variance))
        case "LogNormal":
            terms.update(a=mu / variance - 1, g=0.5 / variance)
        case "Gamma":
            terms.update(a=given["alpha"] - 1, h=given["beta"])
        case "Exponential":
            terms.update(h=given["lam"])
    return tuple(terms.values())
