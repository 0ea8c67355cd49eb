"""What the package computes for itself, to spare slow imports, against the libraries."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

from bayesmix._posterior.diagnostics import convergence
from bayesmix._values.distributions import Beta, HalfStudentT


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 20), (1, 200)])
def test_rhat_and_ess_are_those_of_arviz(shape):
    rng = np.random.default_rng(1)
    noise, chain = rng.normal(size=(5, *shape)), np.arange(shape[0])[:, None]
    correlated = [signal.lfilter([1], [1, -rho], noise[0]) for rho in (-0.7, 0, 0.6, 0.99)]
    odd = [noise[1] + chain, noise[2] * (1 + chain), noise[3] / noise[4], noise[4].round(1)]
    draws = np.stack([*correlated, *odd], axis=-1)
    values = xr.Dataset({"x": (("chain", "draw", "k"), draws)})
    bulk, tail = az.ess(values, method="bulk"), az.ess(values, method="tail", prob=(0.05, 0.95))
    rhat, ess = convergence(draws)
    np.testing.assert_allclose(rhat, az.rhat(values)["x"], rtol=1e-9)
    np.testing.assert_allclose(ess, np.minimum(bulk["x"], tail["x"]), rtol=1e-9)


def test_too_few_or_missing_draws_are_a_miss():
    draws = np.random.default_rng(1).normal(size=(4, 50, 1))
    assert np.isnan(convergence(draws[:, :3])).all()
    draws[0, 0] = np.nan
    assert np.isnan(convergence(draws)).all()


def test_the_default_priors_are_those_of_scipy():
    x, levels = np.array([-0.1, 0, 1e-4, 0.3, 1, 7]), np.array([0.001, 0.3, 0.975])
    for shape in [(1, 1), (2, 8), (0.5, 30)]:
        np.testing.assert_allclose(Beta(*shape).pdf(x[x != 0]), stats.beta(*shape).pdf(x[x != 0]))
        np.testing.assert_allclose(Beta(*shape).ppf(levels), stats.beta(*shape).ppf(levels))
    half, whole = HalfStudentT(3, 0.02), stats.t(3, scale=0.02)
    np.testing.assert_allclose(half.pdf(x), 2 * whole.pdf(x) * (x >= 0))
    np.testing.assert_allclose(2 * whole.cdf(half.ppf(levels)) - 1, levels, rtol=1e-6)
