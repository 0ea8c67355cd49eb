"""qpAdm's weight beside the graph's."""

import numpy as np
import pytest

import bayesmix
from bayesmix import BayesmixWarning, Graph, checks
from bayesmix._checks.summary import check_fit
from bayesmix._checks.without_graph import suitable_models
from bayesmix._support.views import unwrap
from tests.checks.drifted import drifted_data
from tests.support.simulate import random_history

pytestmark = pytest.mark.filterwarnings("ignore:The .*weight:bayesmix.BayesmixWarning")


@pytest.mark.parametrize("seed", range(4))
def test_a_chosen_model_holds_exactly_on_the_graph(seed):
    graph = random_history(10, 3, seed=seed).graph
    fit = bayesmix.fit(drifted_data(graph, seed=seed, snps=2000), graph)
    expected = fit.expected_covariance.to_numpy()
    models = suitable_models(unwrap(fit))
    assert any(models)
    for model, weight in zip(models, fit.migrations.weight_ml, strict=True):
        if model is not None:
            target, donor, main = expected[list(model[:3])][:, list(model.references)]
            assert np.ptp(target - weight * donor - (1 - weight) * main) < 1e-12
            assert len({*model[:3], *model.references}) == 3 + len(model.references)


def test_on_the_true_graph_both_weights_agree():
    data, graph = bayesmix.example()
    fit = bayesmix.fit(data, graph)
    table = checks.qpadm_weights(fit)
    assert table.agrees.all()
    assert (abs(table.qpadm_weight - [0.15, 0.3]) < 2 * table.qpadm_se).all()
    lake = table.loc["Island -> Lake"]
    assert (lake.target, lake.sources) == ("Lake", ("Island", "Hill"))
    alone = bayesmix.qpadm(data, "Lake", lake.sources, lake.references)
    assert lake.qpadm_weight == pytest.approx(alone.weights.weight["Island"])
    assert check_fit(unwrap(fit))[0]["qpadm"][1]["qpadm_weight"] == lake.qpadm_weight


def test_a_weight_that_rests_on_a_wrong_part_disagrees():
    """Another migration is missing, which biases this weight in the graph. It is truly 0.31."""
    history = random_history(9, 3, seed=1)
    data = drifted_data(history.graph, seed=1, blocks=100, snps=30_000)
    fit = bayesmix.fit(data, history.lacking_one_pulse()[0].graph)
    with pytest.warns(BayesmixWarning, match="'P07 -> P06'.*rests on its other parts"):
        row = checks.qpadm_weights(fit).loc["P07 -> P06"]
    assert not row.agrees
    assert abs(row.qpadm_weight - 0.31) < 2 * row.qpadm_se < abs(row.weight_ml - 0.31)
    assert "rests on its other parts" in check_fit(unwrap(fit))[1][-1].text


def test_without_references_the_row_says_why():
    edges = [("r", "Out"), ("r", "x"), ("x", "a"), ("x", "b"), ("a", "A"), ("b", "B"), ("m", "M")]
    graph = Graph([*((*edge, 0.05) for edge in edges), ("a", "m", 0, 0.3), ("b", "m", 0, 0.7)])
    row = checks.qpadm_weights(bayesmix.fit(drifted_data(graph, seed=1), graph)).iloc[0]
    assert np.isnan(row.qpadm_weight) and row.agrees is None
    assert "no suitable sources and references" in row.note
