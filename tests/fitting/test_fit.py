from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import least_squares

import bayesmix
from bayesmix import Graph
from bayesmix._fit.fitted import fit_graph
from bayesmix._support.views import unwrap
from bayesmix._values.moments import Moments
from tests.support.graphs import graphs, matrix_data, path_covariance
from tests.support.simulate import random_history, simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")


def shape_of(graph):
    return Graph(edge[:2] for edge in graph.edges)


def scipy_fit(design, moments):
    """A general bounded optimiser with numerical slopes, from the design's values."""
    split = len(design.drift)

    def residual(x):
        return moments.standardise(moments.covariance - design.covariance(x[:split], x[split:]))

    start = np.concatenate([design.drift, design.weight])
    upper = np.where(np.arange(len(start)) < split, np.inf, 1)
    tight = {"xtol": 1e-13, "ftol": 1e-13, "gtol": 1e-13, "max_nfev": 60}
    return least_squares(residual, start, bounds=(0, upper), x_scale="jac", **tight)


@pytest.fixture(scope="module")
def simulated():
    history = random_history(7, 2, seed=3)
    return history.graph, simulate(history, seed=1, blocks=40, block_size=300)


@given(graphs, st.booleans())
def test_exact_covariances_give_back_the_true_weights(graph, on_f2):
    data = matrix_data(graph, on_f2=on_f2)
    nudged = Graph(
        (*e[:2], None, 1 if e.weight == 1 else 0.1 + 0.8 * e.weight) for e in graph.edges
    )
    fit = bayesmix.fit(data, nudged)
    np.testing.assert_allclose(fit.expected_covariance, data.covariance, atol=2e-7)
    truth = {migration.label: migration.weight for migration in graph.migrations}
    if fit.migrations.identified.all():
        assert fit.migrations.weight_ml.to_dict() == pytest.approx(truth, abs=2e-3)


@given(graphs, st.booleans())
def test_a_general_optimiser_cannot_improve_the_fit(graph, on_f2):
    data = matrix_data(graph, noise=15, on_f2=on_f2)  # enough to put some drifts at zero
    fit = fit_graph(data, graph)
    loss = unwrap(data).moments.log_normaliser - fit.log_likelihood
    assert loss <= scipy_fit(unwrap(fit).design, unwrap(data).moments).cost + 1e-4 * (1 + loss)


def test_the_likelihood_is_a_sum_of_normal_densities(simulated):
    graph, simulation = simulated
    data = simulation.data()
    fit = bayesmix.fit(data, graph)
    observed, expected = data.covariance.to_numpy(), path_covariance(fit.graph, data.populations)
    densities = stats.norm.logpdf(observed, expected, data.standard_errors)
    assert fit.log_likelihood == pytest.approx(np.triu(densities).sum())
    pairs = np.triu_indices(len(observed), 1)
    unexplained = (observed - expected)[pairs].var() / observed[pairs].var()
    assert fit.variance_explained == pytest.approx(1 - unexplained)


def test_the_jackknife_equals_refits_on_the_remaining_blocks(simulated):
    graph, simulation = simulated
    data = simulation.data()
    fit, moments, count = bayesmix.fit(data, graph), unwrap(data).moments, data.n_blocks
    refits = []
    for block in range(count):
        rest = moments.resample(np.delete(np.arange(count), block)).covariance
        refits.append(scipy_fit(unwrap(fit).design, Moments(rest, moments.standard_errors)).x[-2:])
    mean = np.mean(refits, 0)
    se = np.sqrt((count - 1) / count * ((refits - mean) ** 2).sum(0))
    table = fit.migrations
    np.testing.assert_allclose(table.jackknife_weight, mean, atol=1e-4)
    np.testing.assert_allclose(table.jackknife_se, se, rtol=0.01)
    np.testing.assert_allclose(
        table.p_value, stats.norm.sf(table.jackknife_weight / table.jackknife_se)
    )


def test_the_order_of_populations_changes_nothing(simulated):
    graph, simulation = simulated
    backward = replace(
        simulation,
        populations=simulation.populations[::-1],
        counts=simulation.counts[:, ::-1],
        totals=simulation.totals[:, ::-1],
    )
    one, other = (bayesmix.fit(s.data(), shape_of(graph)) for s in (simulation, backward))
    assert one.log_likelihood == pytest.approx(other.log_likelihood)
    for column in ("weight_ml", "jackknife_se"):
        assert dict(one.migrations[column]) == pytest.approx(
            dict(other.migrations[column]), abs=1e-5
        )
    assert dict(one.drifts.drift_ml) == pytest.approx(dict(other.drifts.drift_ml), abs=1e-7)


def test_a_migration_between_sisters_is_flagged():
    edges = [("r", "Out"), ("r", "x"), ("x", "C"), ("x", "y"), ("y", "s"), ("s", "A")]
    graph = Graph([*((*e, 0.02) for e in edges), ("y", "B", 0.02, 0.7), ("s", "B", 0.01, 0.3)])
    with pytest.warns(bayesmix.BayesmixWarning, match="do not determine the weight of 'A -> B'"):
        fit = bayesmix.fit(matrix_data(graph), graph)
    assert not fit.migrations.identified["A -> B"]
    # The loop looks like a plain split, whose three lengths each mix several parameters.
    assert set(fit.drifts.index[fit.drifts.identified]) == {"Out", "C"}


def test_a_polytomy_and_two_populations_can_be_fitted():
    for names in ("ABCD", "AB"):
        star = Graph(("r", name, 0.01) for name in names)
        fit = bayesmix.fit(matrix_data(star), shape_of(star))
        assert [edge.drift for edge in fit.graph.edges] == pytest.approx([0.01] * len(names))


def test_the_published_arctic_graph(shared_data):
    data = bayesmix.read_data(
        shared_data / "arctic/counts.gz", block_size=1000, correction="treemix"
    )
    fit = bayesmix.fit(data, shape_of(bayesmix.read_graph(shared_data / "arctic/best-m3.tsv")))
    assert fit.log_likelihood == pytest.approx(481.12, abs=0.01)
    assert sorted(fit.migrations.weight_ml) == pytest.approx([0.183, 0.225, 0.395], abs=0.001)
