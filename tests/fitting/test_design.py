import numpy as np
import pytest
from hypothesis import given

from bayesmix import Graph, InputError
from bayesmix._fit.descent import descend
from bayesmix._fit.design import Design
from bayesmix._fit.workspace import Workspace
from bayesmix._values.arrays import ArrayGraph
from tests.support.graphs import graphs, matrix_data, path_covariance


@given(graphs)
def test_covariance_equals_the_sum_over_pairs_of_paths(graph):
    populations = graph.populations[::-1]
    design = Design.of(graph, populations)
    np.testing.assert_allclose(
        design.covariance(design.drift, design.weight),
        path_covariance(graph, populations),
        atol=1e-14,
    )


@given(graphs)
def test_slopes_equal_finite_differences(graph):
    design = Design.of(graph, graph.populations)
    values = np.concatenate([design.drift, design.weight])

    def at(values):
        moved = design.graph_with(*np.split(values, [len(design.drift)]))
        return path_covariance(moved, graph.populations)

    direction = np.random.default_rng(0).uniform(-1, 1, len(values)) * values
    difference = (at(values + 1e-5 * direction) - at(values - 1e-5 * direction)) / 2e-5
    slope = np.tensordot(direction, design.slopes(design.drift, design.weight), 1)
    np.testing.assert_allclose(slope, difference, atol=1e-9)


@given(graphs)
def test_the_structured_gram_matrix_equals_the_product_of_slopes(graph):
    design, moments = Design.of(graph, graph.populations), matrix_data(graph).moments
    state = ArrayGraph.of(graph, graph.populations)
    space = Workspace(moments, moments.covariance, state.parents)
    descend(space, *state[:3], np.inf, np.inf)
    count = space.drifts
    gram = space.problem.gram[:count, :count]

    a = design.ancestry(design.weight)[space.nodes[:count]]
    slopes = moments.standardise(a[:, :, None] * a[:, None, :])
    np.testing.assert_allclose(gram, slopes @ slopes.T, atol=1e-12 * gram.max())


@given(graphs)
def test_there_is_one_drift_for_each_length_that_can_be_identified(graph):
    design = Design.of(graph, graph.populations)
    expected = 2 * len(graph.populations) - 3 + len(graph.migrations)
    assert len(set(design.drift_labels)) == len(design.drift) == expected


def test_other_populations_are_named():
    with pytest.raises(InputError, match="data lack: 'B'.*not leaves of it: 'C'"):
        Design.of(Graph([("r", "A"), ("r", "B")]), ["A", "C"])
