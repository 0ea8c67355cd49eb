"""Support counted by hand, over replicates that are written by hand."""

import numpy as np
import pytest

from bayesmix import Graph, Support, from_newick


def admixed(source="B", weight=0.2, target="M", ab_drift=1.0):
    """(Out, ((A, B), ((C, M), D))), with a migration from the branch above ``source``."""
    parents = {"Out": "r", "in": "r", "ab": "in", "A": "ab", "B": "ab", "cd": "in", "D": "cd"}
    parents |= {"cm": "cd", "C": "cm", "M": "cm"}
    edges = [("s", "h", 0, weight), (parents[target], "h", 0, 1 - weight)]
    parents |= {"s": parents[source], source: "s", target: "h"}
    return Graph(edges + [(p, c, ab_drift if c == "ab" else 1.0) for c, p in parents.items()])


def support_of(graph, replicates):
    return Support(graph, tuple(replicates), seed=1)


def test_support_is_the_share_of_replicates_with_the_same_source_and_target():
    support = support_of(admixed(), [admixed()] * 6 + [admixed("A")] * 3 + [admixed(target="D")])
    assert support.migrations.support.to_dict() == {"B -> M": 0.6}
    assert support.alternatives.support.to_dict() == {"A -> M": 0.3, "B -> D": 0.1}
    assert set(support.clades.support) == {1}


def test_a_source_is_the_same_on_either_side_of_the_root_and_at_it():
    edges = [e for e in admixed("in").edges if "s" not in e[:2]]
    at_root = Graph([*edges, ("r", "in", 1.0), ("top", "r", 1.0), ("top", "h", 0, 0.2)])
    support = support_of(admixed("Out"), [admixed("in"), admixed("Out"), at_root, admixed("ab")])
    assert list(support.migrations.support) == [0.75]


def test_an_unsampled_source_is_named_after_the_branch_that_it_hangs_on():
    edges = [e for e in admixed().edges if e[:2] not in {("s", "h"), ("cd", "D")}]
    edges += [("cd", "k", 0, 0.9), ("k", "D", 1.0)]
    ghost = Graph([*edges, ("s", "g", 1.0), ("g", "h", 0, 0.2), ("g", "k", 0, 0.1)])
    support = support_of(ghost, [ghost, admixed(), admixed("A"), admixed("A")])
    assert support.migrations.support["unsampled -> M"] == 0.5


def test_a_weight_that_crosses_one_half_is_still_the_same_migration():
    weights = np.linspace(0.405, 0.555, 39)
    row = support_of(admixed(weight=0.48), [admixed(weight=w) for w in weights]).migrations.iloc[0]
    assert row.support == 1
    assert (row.bootstrap_lower, row.bootstrap_upper) == pytest.approx((0.405, 0.555))


@pytest.mark.parametrize(
    ("other", "lower"), [(admixed("A", 0.15), 0.15), (admixed("A", 0.15, target="D"), 0)]
)
def test_the_interval_includes_replicates_that_lack_the_migration(other, lower):
    row = support_of(admixed(), [admixed()] * 90 + [other] * 10).migrations.iloc[0]
    assert (row.bootstrap_lower, row.bootstrap_upper) == pytest.approx((lower, 0.2))


def test_a_branch_of_no_length_and_an_edge_of_no_weight_give_no_support():
    support = support_of(admixed(), [admixed(), admixed(ab_drift=0), *[admixed(weight=0)] * 2])
    assert support.clades.support["A+B"] == 0.75
    assert support.migrations.support["B -> M"] == 0.5


def test_a_migration_fitted_as_zero_keeps_its_row():
    assert list(support_of(admixed(weight=0), [admixed("A")]).migrations.support) == [0]


def test_clades_do_not_depend_on_where_a_replicate_is_rooted():
    tree = from_newick("((A:1,B:1):1,(C:1,(D:1,E:1):1):1);")
    others = [from_newick(text) for text in ("(A,(B,(C,(D,E))));", "((A,C),(B,(D,E)));")]
    support = support_of(tree, others)
    assert support.clades.support.to_dict() == {"A+B": 0.5, "C+D+E": 0.5, "D+E": 1}
    assert "(D:1,E:1)1:1" in support.to_newick()
    assert "(A:1,B:1)0.5:1" in support.to_newick()
    assert support.migrations.empty
