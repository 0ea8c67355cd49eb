"""The residual of each entry of the covariance, and its predictive distribution."""

import numpy as np

from bayesmix._checks.misfit import ABSORBED, misfit_of
from bayesmix._fit.fitted import FittedGraph
from bayesmix._values.moments import Moments
from bayesmix._values.noise import standard_error

_MOST_DRAWS = 500
_Z_95 = 1.96

Draws = tuple[np.ndarray, np.ndarray]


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
