"""The compiled density against the formulas, written out plainly."""

from ctypes import POINTER, c_double
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import orth

from bayesmix._fit.fitted import fit_graph
from bayesmix._fit.uncertainty import projected_covariance
from bayesmix._posterior import coordinates, kernel
from bayesmix._posterior.coordinates import approximate
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._support.views import unwrap
from bayesmix._values.moments import Blocks, Moments, f2_matrix
from bayesmix._values.priors import distribution, for_weight, parse_prior
from tests.support.graphs import graphs, matrix_data, random_graph

DRIFT_PRIORS = [
    "HalfStudentT(3, 0.02)",
    "HalfNormal(0.05)",
    "Exponential(30)",
    "Gamma(2, 80)",
    "LogNormal(-4, 1)",
    "TruncatedNormal(0.01, 0.02)",
    "Uniform(0.001, 0.2)",
]
WEIGHT_PRIORS = ["Beta(2, 5)", "Uniform(0.05, 0.6)", "TruncatedNormal(0.3, 0.1)"]


def wishart_data(graph, blocks, snps=50, seed=0):
    """Each block is the f2 of independent Gaussian SNPs with the graph's covariance."""
    exact, rng = matrix_data(graph), np.random.default_rng(seed)
    n = len(exact.populations)
    p = rng.multivariate_normal(np.zeros(n), unwrap(exact).moments.covariance, (blocks, snps))
    sums = f2_matrix(p.transpose(0, 2, 1) @ p)[:, *np.triu_indices(n, 1)]
    return replace(exact, moments=Moments.from_blocks(Blocks(sums, np.full((blocks, 1), snps))))


def slopes_at(likelihood, values):
    fit = likelihood.fit
    slopes = fit.data.moments.standardise(fit.design.slopes(*likelihood.split(values)))
    return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)


def plain_log_likelihood(likelihood, values):
    moments = likelihood.fit.data.moments
    expected = likelihood.fit.design.covariance(*likelihood.split(values))
    r = moments.standardise(moments.covariance - expected)
    if not likelihood.calibrated:
        return -r @ r / 2
    q = orth(slopes_at(likelihood, likelihood.centre).T, rcond=3e-9).T
    inside = q @ r
    moved = inside - q @ likelihood._correction[0].T @ likelihood._offset
    weighed = moved @ np.linalg.solve(projected_covariance(q, moments), moved)
    return -(weighed + r @ r - inside @ inside) / 2


def differences(function, x, step):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)


@settings(max_examples=20)
@given(graphs)
@pytest.mark.parametrize("kind", ["calibrated", "composite", "f2"])
def test_the_likelihood_and_its_gradient_follow_the_formula(kind, graph):
    data = matrix_data(graph, noise=1, on_f2=True) if kind == "f2" else wishart_data(graph, 30)
    likelihood = FitLikelihood.of(fit_graph(data, graph, restarts=False), kind)
    values = likelihood.centre * np.random.default_rng(1).uniform(0.8, 1, len(likelihood.centre))
    plain = plain_log_likelihood(likelihood, values)
    assert likelihood(values[None])[0] == pytest.approx(plain, rel=1e-5)
    slopes = differences(lambda x: likelihood(x[None])[0], values, 1e-5)
    assert likelihood.quadratic(values)[0] == pytest.approx(slopes, abs=1e-4 * np.abs(slopes).max())


def test_the_calibration_leaves_an_inner_maximum_where_it_is():
    graph = random_graph(3, 8, 1)
    fit = fit_graph(wishart_data(graph, 200, snps=500), graph)
    assert fit.design.drift.min() > 0
    likelihood = FitLikelihood.of(fit, "calibrated")
    gradient, curvature = likelihood.quadratic(likelihood.centre)
    assert gradient @ np.linalg.solve(curvature, gradient) < 1e-6


def test_a_weight_at_zero_hides_no_direction():
    graph = random_graph(3, 8, 1)
    fit = fit_graph(wishart_data(graph, 50), graph)
    design = fit.design
    idle = replace(design, graph=design.graph_with(design.drift, 0 * design.weight))
    basis = FitLikelihood.of(replace(fit, design=idle), "calibrated")._correction[0]
    assert len(basis) == len(design.drift) + 1


@pytest.mark.parametrize("blocks", [8, 400])
def test_the_projected_covariance_is_the_true_one(blocks):
    """With 17 directions, 8 blocks alone would give a singular matrix."""
    graph, snps = random_graph(3, 9, 1), 50
    likelihood = FitLikelihood.of(fit_graph(wishart_data(graph, blocks), graph), "calibrated")
    moments = likelihood.fit.data.moments
    q = orth(slopes_at(likelihood, likelihood.centre).T).T
    w, (i, j) = matrix_data(graph).moments.covariance, moments.indices
    entries = w[np.ix_(i, i)] * w[np.ix_(j, j)] + w[np.ix_(i, j)] * w[np.ix_(j, i)]
    true = (q / moments.errors) @ entries @ (q / moments.errors).T / (blocks * snps)
    ratios = np.linalg.eigvals(np.linalg.solve(true, projected_covariance(q, moments))).real
    least, most = (0.15, 8) if blocks == 8 else (0.6, 1.5)
    assert least < ratios.min() and ratios.max() < most
    assert 0.9 < ratios.mean() < (1.6 if blocks == 8 else 1.1)


def test_the_samplers_density_is_the_posterior_times_the_jacobian():
    graph = random_graph(5, 7, 3)
    likelihood = FitLikelihood.of(fit_graph(wishart_data(graph, 40), graph), "calibrated")
    drifts = np.resize(DRIFT_PRIORS, len(likelihood.fit.design.drift))
    priors = [*map(parse_prior, drifts), *(for_weight(parse_prior(p)) for p in WEIGHT_PRIORS)]
    guide = approximate(likelihood, priors, likelihood.centre)
    packed, size = coordinates.packed_posterior(likelihood, priors, guide), len(priors)

    def pointers(*arrays):
        return (array.ctypes.data_as(POINTER(c_double)) for array in arrays)

    def placed(point):
        values = np.empty(size)
        kernel.values_at.code.ctypes(size, size, *pointers(point, values, packed))
        return values

    def density(point, gradient=None):
        gradient, result = np.empty(size) if gradient is None else gradient, np.empty(1)
        assert not kernel.density_at.code.ctypes(size, *pointers(point, gradient, result, packed))
        return result[0]

    offsets = []
    for point in np.random.default_rng(1).normal(size=(4, size)):
        values, gradient = placed(point), np.empty(size)
        plain = plain_log_likelihood(likelihood, values)
        plain += sum(
            np.log(distribution(prior).pdf(x)) for prior, x in zip(priors, values, strict=True)
        )
        plain += np.linalg.slogdet(differences(placed, point, 1e-4))[1]
        offsets.append(density(point, gradient) - plain)
        assert gradient == pytest.approx(differences(density, point, 1e-4), abs=1e-4)
    assert np.ptp(offsets) < 1e-4
