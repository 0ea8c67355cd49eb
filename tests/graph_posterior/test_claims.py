"""Claims and events, counted by hand over graphs that are written by hand."""

import pytest

from bayesmix import Graph, from_newick
from bayesmix._fit.design import Design
from bayesmix._graph_posterior.answers import Answers
from bayesmix._graph_posterior.trace import RootedDraw, claims_of
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.graph import structure
from bayesmix._values.noise import Metric
from tests.support.graph_space import noise_of

NAMES = (*"ABCDEFGH", "O", "X")
TREE = "(O:1,(((A:1,B:1):1,(C:1,D:1):1):1,(((E:1,X:1):1,F:1):1,(G:1,H:1):1):1):1);"


def graph_with(*pulses, tree=TREE):
    """Each pulse is (source, target, weight), by the populations below its ends, in order."""
    graph = from_newick(tree)
    foot = {"".join(structure(graph).below[v]): v for v in structure(graph).nodes}
    edges = {edge.child: [edge.parent, edge.drift, 1.0] for edge in graph.edges}
    extra = []
    for k, (source, target, weight) in enumerate(pulses):
        for node, new in ((foot[source], f"tail{k}"), (foot[target], f"head{k}")):
            edges[new] = [edges[node][0], edges[node][1] / 2 * (new[0] == "t"), 1.0]
            edges[node][:2] = new, edges[node][1] - edges[new][1]
        edges[f"head{k}"][2] = 1 - weight
        extra.append((f"tail{k}", f"head{k}", 0, weight))
    return Graph([*((p, c, *rest) for c, (p, *rest) in edges.items()), *extra])


def answers(*counted):
    """From pairs of a count and a graph."""
    states = [ArrayGraph.of(graph, NAMES) for count, graph in counted for _ in range(count)]
    samples = [RootedDraw(state, claims_of(state, len(NAMES)), 0.0, 1.0) for state in states]
    tree = Design.of(from_newick(TREE), NAMES)
    covariance = tree.covariance(tree.drift, tree.weight)
    noise = noise_of(covariance, 10 * Metric.of_covariance(covariance).transform)
    return Answers([samples[::2], samples[1::2]], NAMES, 1 << NAMES.index("O"), noise, True)


def chances(rows):
    return {row["label"]: pytest.approx(row["probability"]) for row in rows}


def test_a_migration_outlasts_a_weight_of_a_half():
    found = answers((6, graph_with(("A", "X", 0.45))), (2, graph_with(("A", "X", 0.55))))
    assert chances(found.rows("migration")) == {"A -> X": 1}
    [event] = found.event_rows()
    assert event["sentence"] == "X has 48% (45 to 55%) of its ancestry from a lineage related to A."


def test_neighbouring_donors_are_one_event_with_the_smallest_set_that_holds_it():
    counts = {"A": 50, "B": 30, "AB": 17, "C": 3}
    found = answers(*((count, graph_with((donor, "X", 0.3))) for donor, count in counts.items()))
    [event] = found.event_rows()
    assert chances(event["alternatives"]) == {"A -> X": 0.5, "B -> X": 0.3, "A+B -> X": 0.17}
    assert event["probability"] == pytest.approx(0.97)
    assert event["sentence"].endswith("of its ancestry from within the clade of A and B.")


def test_two_directions_are_one_event_with_a_weight_for_each_recipient():
    [event] = answers(
        (7, graph_with(("F", "X", 0.3))), (3, graph_with(("X", "F", 0.2)))
    ).event_rows()
    assert (
        event["sentence"]
        == "There was gene flow between F and X. It went into X with probability 0.70."
    )
    said = [(*row["populations"], row["probability"], row["mean"]) for row in event["recipients"]]
    assert said == [("X", 0.7, pytest.approx(0.3)), ("F", 0.3, pytest.approx(0.2))]


def test_unrelated_edges_are_not_joined_though_they_exclude_each_other():
    events = answers(
        (6, graph_with(("A", "C", 0.3))), (4, graph_with(("G", "X", 0.3)))
    ).event_rows()
    assert [event["probability"] for event in events] == [0.6, 0.4]
    assert events[0]["sentence"].startswith("C may have 30.0%")


def test_a_doubtful_edge_does_not_borrow_from_a_like_one_that_is_there_anyway():
    first, second, weak = ("A", "X", 0.3), ("B", "X", 0.3), ("AB", "E", 0.1)
    versions = [(), (weak,), (weak,)]
    found = answers(*((2, graph_with(one, *more)) for one in (first, second) for more in versions))
    assert sorted(e["probability"] for e in found.event_rows()) == pytest.approx([2 / 3, 1])


def test_flow_through_an_unsampled_lineage_is_told_as_shares_of_the_recipient():
    edges = [
        e
        for e in graph_with(("A", "X", 0.4), ("C", "F", 0.1)).edges
        if e.parent[:4] != "tail" or e.child[:4] != "head"
    ]
    edges = [e._replace(weight=1.0) if e.child == "head1" else e for e in edges]
    ghost = Graph(
        [*edges, ("tail0", "g", 0, 0.75), ("tail1", "g", 0, 0.25), ("g", "head0", 0, 0.4)]
    )
    assert [event["sentence"] for event in answers((2, ghost)).event_rows()] == [
        "X has 30.0% (30.0 to 30.0%) of its ancestry from a lineage related to A.",
        "X has 10.0% (10.0 to 10.0%) of its ancestry from a lineage related to C.",
    ]


def test_no_clade_is_sure_that_turns_on_a_population_without_a_main_parent():
    """X is 0.36 from the side of E, 0.24 from A and 0.4 from C."""
    found = answers((2, graph_with(("A", "X", 0.4), ("C", "X", 0.4))))
    clades = {"".join(row["populations"]): row["probability"] for row in found.rows("clade")}
    expected = {"EX": 0.36, "AX": 0.24, "CX": 0.4, "AB": 0.76, "ABCD": 0.36, "EF": 0.64, "GH": 1}
    assert {name: clades[name] for name in expected} == pytest.approx(expected)
    shares = [event["recipients"][0]["mean"] for event in found.event_rows()]
    assert sorted(shares) == pytest.approx([0.24, 0.4])
    with_a_main_one = answers((2, graph_with(("A", "X", 0.2), ("C", "X", 0.2))))
    assert {row["probability"] for row in with_a_main_one.rows("clade")} == {1}


def test_three_parents_are_two_sure_events_whichever_is_drawn_as_the_main_one():
    beside_a = TREE.replace("(E:1,X:1):1", "E:2").replace("A:1", "(A:1,X:1):1")
    found = answers(
        (6, graph_with(("A", "X", 0.45), ("C", "X", 0.3))),
        (4, graph_with(("C", "X", 0.45), ("E", "X", 0.35), tree=beside_a)),
    )
    events = found.event_rows()
    assert [event["probability"] for event in events] == [1, 1]
    assert {event["sentence"][-13:] for event in events} == {"related to A.", "related to C."}
