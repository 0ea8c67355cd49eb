import dataclasses

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from bayesmix import Graph, InputError
from bayesmix._values.graph import standard_form, structure
from bayesmix._values.rooting import midpoint_rooted, rooted_on
from tests.support.graphs import graphs, path_covariance

TREE = [("r", "Out"), ("r", "x"), ("x", "a"), ("x", "b"), ("a", "A"), ("b", "B")]


def test_the_smaller_share_is_the_migration():
    graph = Graph([*TREE, ("a", "M", 0, 0.3), ("b", "M", 0, 0.7)])
    (migration,) = graph.migrations
    assert migration[:3] == (("A",), ("M",), 0.3)
    assert graph.populations == ("A", "B", "M", "Out")
    assert graph.clades == (("A", "B", "M"), ("B", "M"))


def test_one_share_gives_the_other():
    graph = Graph([*TREE, ("a", "M"), ("b", "M", None, 0.75)])
    assert graph.migrations[0].weight == 0.25


def test_a_graph_cannot_be_changed():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Graph(TREE).edges = ()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ([("a", "x")], "cycle: .*'a'"),
        ([("y", "C")], "'r', 'y' have no parent"),
        ([("a", "A")], "from 'a' to 'A' is given more than once"),
        ([("a", "M"), ("b", "M"), ("x", "M")], "'M' has 3 parents"),
        ([("a", "M", 0, 0.3), ("b", "M", 0, 0.3)], "node 'M'.* add up to 0.6"),
        ([("a", "C", -1)], "'C' has drift -1"),
        ([("a", "C", float("nan"))], "'C' has drift nan"),
        ([("a", "C", 0, 2)], "'C' has weight 2"),
        ([("a", "C", "long")], "'C' needs numbers"),
        ([("a",)], "An edge is"),
    ],
)
def test_a_faulty_graph_is_refused_by_node(extra, message):
    with pytest.raises(InputError, match=message):
        Graph(TREE + extra)


@given(graphs)
def test_networkx_round_trip(graph):
    assert Graph.from_networkx(graph.to_networkx()) == graph


def test_an_undirected_graph_is_refused():
    with pytest.raises(InputError, match="directed"):
        Graph.from_networkx(nx.Graph(TREE))


@given(graphs)
def test_standard_form_and_rooting_keep_the_covariance(graph):
    expected = path_covariance(graph, graph.populations)
    for other in (standard_form(graph), midpoint_rooted(graph), rooted_on(graph, ["Out"])):
        np.testing.assert_allclose(path_covariance(other, graph.populations), expected, atol=1e-14)


def test_standard_form_of_a_graph_as_qpgraph_users_write_it():
    ghosts = [("a", "g", 0.1), ("g", "M", 0.1, 0.25), ("b", "M", 0, 0.75)]
    standard = standard_form(Graph([("top", "r", 1.0), *((*edge, 0.1) for edge in TREE), *ghosts]))
    assert standard.root == "r"
    assert structure(standard).into["M"][0].drift == pytest.approx(0.2 * 0.25**2)
    assert standard.migrations[0].parent == "a"


def sides(graph):
    return sorted(structure(graph).below[edge.child] for edge in structure(graph).out[graph.root])


def test_rooting_on_several_and_at_the_midpoint():
    lengths = {"A": 1, "B": 1, "C": 1, "D": 9, "x": 1, "y": 1}
    pairs = [("r", "A"), ("r", "x"), ("x", "B"), ("x", "y"), ("y", "C"), ("y", "D")]
    tree = Graph((parent, child, lengths[child]) for parent, child in pairs)
    assert sides(rooted_on(tree, ["A", "B"])) == [("A", "B"), ("C", "D")]
    assert sides(midpoint_rooted(tree)) == [("A", "B", "C"), ("D",)]
    with pytest.raises(InputError, match="cannot be rooted on 'A', 'C'"):
        rooted_on(tree, ["A", "C"])


@pytest.mark.parametrize("outgroup", ["AB", "ABC", "DE", "CDE", "A"])
def test_rooting_within_a_polytomy(outgroup):
    tree = Graph([("r", "A"), ("r", "B"), ("r", "C"), ("r", "x"), ("x", "D"), ("x", "E")])
    assert tuple(outgroup) in sides(rooted_on(tree, list(outgroup)))


def test_a_migration_off_the_root_branch_is_put_on_the_outgroup_side():
    stem = [("r", "Out"), ("r", "s"), ("s", "x"), ("x", "A"), ("x", "y"), ("y", "B")]
    graph = Graph([*stem, ("y", "M", 0, 0.8), ("s", "M", 0, 0.2)])
    assert rooted_on(graph, ["Out"]).migrations[0].label == "Out -> M"
