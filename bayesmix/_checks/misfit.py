"""What a fit leaves unexplained, by stretch of the genome and by entry of the covariance."""

import math
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from bayesmix._fit.active_set import Quadratic, solve_bounded
from bayesmix._fit.design import Design
from bayesmix._fit.fitted import FittedGraph
from bayesmix._values.moments import Blocks, Moments, centre, covariance_from_pairs, f2_matrix
from bayesmix._values.noise import Metric, are_linked, span, standard_error

_MOST_GROUPS = 100
# Neighbouring groups are joined while they are correlated, and enough would be left.
_FEWEST_GROUPS = 12
_LEAST_NOISE = 1e-3
# A residual this small beside its data is rounding error: the parameters absorb that direction.
ABSORBED = 1e-5

_CACHE: "WeakKeyDictionary[FittedGraph, Misfit]" = WeakKeyDictionary()

_MOST_DRAWS = 500
_Z_95 = 1.96

Draws = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Misfit:
    """One residual for each group of neighbouring blocks, less what the parameters can absorb.

    On the true graph the groups' residuals are about independent, with mean zero. A parameter
    at its bound absorbs nothing, so data that ask for a negative drift count as misfit.

    Attributes
    ----------
    raw
        (groups, n, n): terms whose mean is observed - expected.
    metric
        That in which `frequency_covariance` is the identity.
    whitened
        (groups, entries): the residuals after a refit in that metric.
    absorbed
        Orthonormal rows that span what the parameters off their bounds can take up.
    degrees_of_freedom
        Independent entries of the covariance, less the parameters that are off their bounds.
    """

    design: Design
    moments: Moments
    raw: np.ndarray
    metric: Metric
    whitened: np.ndarray
    absorbed: np.ndarray
    degrees_of_freedom: int

    @cached_property
    def terms(self) -> np.ndarray:
        """(groups, n, n): their mean is the fit's own residual, and their spread its error."""
        design, moments = self.design, self.moments
        free = np.concatenate([design.drift > 0, (design.weight > 0) & (design.weight < 1)])
        basis = span(moments.standardise(design.slopes(design.drift, design.weight))[free])
        spread = moments.standardise(self.raw - self.raw.mean(0))
        i, j = moments.indices
        absorbed = np.empty_like(self.raw)
        absorbed[:, i, j] = absorbed[:, j, i] = spread @ basis.T @ basis * moments.errors
        return self.raw - absorbed


def misfit_of(fit: FittedGraph, purpose: str) -> Misfit:
    """The fit's `Misfit`, computed once. ``purpose`` names the check in the error for no blocks."""
    blocks = fit.data.moments.require_blocks(purpose)
    if fit not in _CACHE:
        count = len(blocks) // math.ceil(len(blocks) / _MOST_GROUPS)
        misfit = _misfit(fit, blocks, count)
        while count >= 2 * _FEWEST_GROUPS and are_linked(misfit.whitened):
            count //= 2
            misfit = _misfit(fit, blocks, count)
        _CACHE[fit] = misfit
    return _CACHE[fit]


def frequency_covariance(fit: FittedGraph) -> np.ndarray:
    """The graph's covariance with the samples' noise, which sets the scale of every error.

    The tests weigh residuals by this, not by their spread over blocks. Residuals are skewed, so
    among thousands some are far from zero and have a small spread for one and the same reason.
    The term for missing data is rough, which can cost the tests power but not their level.
    """
    data, typical = fit.data, fit.expected.diagonal().mean() or 1.0
    missing = np.array([sample.missing for sample in data.population_samples.values()] or 0.0)
    noise = data.sampling_noise + typical * (np.sqrt(missing / (1 - missing)) + _LEAST_NOISE)
    return fit.expected + centre(np.diag(noise))


def _misfit(fit: FittedGraph, blocks: Blocks, count: int) -> Misfit:
    design, n = fit.design, len(fit.data.populations)
    starts = np.arange(count) * len(blocks) // count
    sums, snps = np.add.reduceat(blocks.sums, starts), np.add.reduceat(blocks.counts, starts)
    # Each group is set against the graph, not the mean, so unequal groups stay independent.
    expected = f2_matrix(fit.expected)[np.triu_indices(n, 1)]
    raw = covariance_from_pairs((sums - snps * expected) / snps.mean(0), n)

    metric = Metric.of_covariance(frequency_covariance(fit))
    whitened = metric.whiten(raw)
    slopes = metric.whiten(design.slopes(design.drift, design.weight))
    change, free = _refit(design, slopes, whitened.mean(0))
    whitened -= np.outer(snps.mean(1) / snps.mean(), change @ slopes)
    basis = span(slopes[free])
    freedom = whitened.shape[1] - len(basis)
    whitened = whitened - whitened @ basis.T @ basis if freedom else 0 * whitened
    return Misfit(design, fit.data.moments, raw, metric, whitened, basis, freedom)


def _refit(
    design: Design, slopes: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One linearised refit within the bounds: each parameter's change, and which stay off them."""
    start = np.concatenate([design.drift, design.weight])
    problem = Quadratic.empty(len(start))
    gram, pull, values, upper = problem[:4]
    gram[:], pull[:], values[:] = slopes @ slopes.T, slopes @ residual, start
    upper[len(design.drift) :] = 1
    # A weight whose two sources do not differ has no slope at all.
    np.fill_diagonal(gram, np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    solve_bounded(problem)
    return values - start, (values > 0) & (values < upper)


def residual_matrix(fit: FittedGraph) -> tuple[np.ndarray, bool]:
    """The (n, n) standardised residuals, and whether there were blocks to calibrate them."""
    calibrated = bool(fit.data.n_blocks)
    return residual_columns(fit)["z" if calibrated else "z_plain"], calibrated


def residual_columns(fit: FittedGraph, draws: Draws | None = None) -> dict[str, np.ndarray]:
    """Each column of `checks.residuals` as a matrix. ``draws`` are of drifts and of weights."""
    moments = fit.data.moments
    residual = moments.covariance - fit.expected
    noise = plain = _covariance_errors(moments)
    error = z = uncertainty = np.full_like(residual, np.nan)
    if fit.data.n_blocks:
        misfit = misfit_of(fit, "The calibration of residuals")
        error, noise = standard_error(misfit.terms), standard_error(misfit.raw)
        uncertainty = standard_error(misfit.raw - misfit.terms)
        z = np.divide(residual, error, out=np.zeros_like(error), where=error > ABSORBED * noise)
    mean = fit.expected
    if draws is not None:
        mean, uncertainty = _posterior_covariance(fit, draws)
    reach = _Z_95 * np.hypot(noise, uncertainty)
    return {
        "observed": moments.covariance,
        "expected": fit.expected,
        "residual": residual,
        "standard_error": error,
        "z": z,
        "z_plain": residual / plain,
        "predictive_mean": mean,
        "predictive_lower": mean - reach,
        "predictive_upper": mean + reach,
    }


def _posterior_covariance(fit: FittedGraph, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of the graph's covariance over the draws."""
    chosen = np.unique(np.linspace(0, len(draws[0]) - 1, _MOST_DRAWS).astype(int))
    first, second = np.zeros((2, *fit.expected.shape))
    for k in chosen:
        shift = fit.design.covariance(draws[0][k], draws[1][k]) - fit.expected
        first += shift / len(chosen)
        second += shift**2 / len(chosen)
    return fit.expected + first, np.sqrt(np.maximum(second - first**2, 0))


def _covariance_errors(moments: Moments) -> np.ndarray:
    """The errors of the covariance. Given errors of f2 are taken as independent."""
    if not moments.on_f2:
        return moments.standard_errors
    n = len(moments.covariance)
    centring = np.eye(n) - 1 / n
    variance = moments.standard_errors**2 * (1 - np.eye(n))
    # In W = -C F C / 2, f2(k, l) enters W_ij with the factor -(C_ik C_jl + C_il C_jk) / 2.
    mixed = [((row * centring) @ variance * (row * centring)).sum(1) for row in centring]
    return np.sqrt(centring**2 @ variance @ centring**2 + mixed) / 2
