import networkx as nx
import numpy as np
from hypothesis import given

from bayesmix._values.arrays import ArrayGraph
from tests.support.graphs import graphs, path_covariance, random_graph


def links(arrays):
    return [(p, v) for v, pair in enumerate(arrays.parents.tolist()) for p in pair if p >= 0]


@given(graphs)
def test_arrays_keep_the_covariance_there_and_back(graph):
    populations = graph.populations[::-1]
    arrays, expected = ArrayGraph.of(graph, populations), path_covariance(graph, populations)
    np.testing.assert_allclose(arrays.covariance(len(populations)), expected, atol=1e-14)
    back = arrays.graph(populations)
    np.testing.assert_allclose(path_covariance(back, populations), expected, atol=1e-14)
    assert back.clades == graph.clades


@given(graphs)
def test_shares_are_sums_over_paths_and_parents_come_first(graph):
    arrays = ArrayGraph.of(graph, graph.populations)
    size, place = len(arrays.drift), np.argsort(arrays.order())
    assert len(place) == size and all(place[p] < place[v] for p, v in links(arrays))
    step = np.zeros((size + 1, size))
    step[arrays.parents.ravel(), np.arange(2 * size) // 2] = arrays.edge_shares()
    paths = sum(np.linalg.matrix_power(step[:size], length) for length in range(size))
    np.testing.assert_allclose(arrays.shares(), paths, atol=1e-14)


def test_an_order_is_short_just_where_there_is_a_cycle():
    graph = random_graph(1, 6, 2)
    arrays = ArrayGraph.of(graph, graph.populations)
    for node in range(6, len(arrays.drift)):
        arrays.parents[arrays.admixed()[0], 1] = node
        acyclic = nx.is_directed_acyclic_graph(nx.DiGraph(links(arrays)))
        assert (len(arrays.order()) == len(arrays.drift)) == acyclic
