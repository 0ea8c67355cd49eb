"""f-branch against its definition, the cells that a migration lights, and the figure."""

import pickle
from statistics import median

import numpy as np
import pytest
from matplotlib import pyplot

import bayesmix
from bayesmix import Graph, InputError, from_newick, plot, trios
from bayesmix._fstats.f_branch import FBranch
from bayesmix._support.views import unwrap
from tests.checks.drifted import drifted_data
from tests.support.figures import collisions, words
from tests.support.graphs import matrix_data, random_graph


@pytest.fixture(scope="module")
def result(data, graph):
    return trios(data, "Out", graph)


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    pyplot.close("all")


def named(branches, cells):
    groups = {x.name: "".join(sorted(branches.tree.descendants(x))) for x in branches.tree.branches}
    return {(groups[branch], population) for branch, population in cells}


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
@pytest.mark.parametrize(
    "tree", ["(((A,B),(C,D)),(E,(G,F)));", "((A,(C,(D,B)),E),G,F);", "(G,(A,(((B,E),C),(D,F))));"]
)
def test_it_follows_its_definition(data, tree):
    tree = from_newick(tree)
    result = trios(data, "Out", tree)
    ratios = {row[1:4]: row.f4_ratio for row in result.table.itertuples() if row.p_value < 0.01}
    table, groups = result.f_branch, [*map(set, tree.clades), set(tree.populations)]
    assert len(table) == len(tree.edges) and table.Out.isna().all()
    assert (table.iloc[:, 2:] > 0).any(axis=None)
    for _, row in table.iterrows():
        below = set(row.branch_descendants.split(","))
        family = min((group for group in groups if group > below), key=len)
        for c in tree.populations:
            least = [min(ratios.get((a, b, c), 0) for b in below) for a in family - below]
            assert np.isnan(row[c]) if c in family else row[c] == pytest.approx(median(least))


def test_branches_are_numbered_level_by_level_as_in_dsuite(data):
    table = trios(data, "Out", from_newick("((((A,B),(C,D)),((G,F),E)),Out);")).f_branch
    assert list(table) == ["branch", "branch_descendants", "Out", *"EABCDGF"]
    assert list(table.branch) == [f"b{k}" for k in range(2, 14)]
    assert " ".join(table.branch_descendants) == "A,B,C,D E,G,F A,B C,D G,F E A B C D G F"


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
@pytest.mark.parametrize("outgroup", [["Out"], ["Out", "E", "F", "G"]])
def test_the_blocks_alone_give_the_same(data, graph, outgroup):
    without_snps = pickle.loads(pickle.dumps(data))
    found = FBranch.of_blocks(unwrap(without_snps), graph, outgroup)
    expected = unwrap(trios(data, outgroup, graph)).branches
    assert (found.values > 0).any() and found.tree.branches == expected.tree.branches
    np.testing.assert_allclose(found.values, expected.values, atol=1e-10)


def test_the_blocks_serve_but_no_matrix(data, graph, result):
    found = FBranch.of_blocks(unwrap(data), graph, ["Out"])
    assert found.tree.outgroup == ("Out",)
    np.testing.assert_allclose(found.values, unwrap(result).branches.values, atol=1e-10)
    other = random_graph(1, 5, 0)
    with pytest.raises(InputError, match="f-branch needs genomic blocks"):
        FBranch.of_blocks(matrix_data(other), other, ["Out"])


def test_a_graph_expects_a_pulses_weight_times_the_donors_share_of_drift():
    """The donor left C's branch after 0.03 of its 0.04, so the ratio is 0.2 * 0.03 / 0.04."""
    graph = from_newick("(O:1,((A:1,(B:1)#H1:0::0.8):1,(C:0.01,#H1:0::0.2):0.03):1);")
    data = drifted_data(graph, seed=1, snps=2000)
    branches = FBranch.of_blocks(unwrap(data), graph, ["O"])
    exact = FBranch(branches.tree, branches.values, branches.sure, 0 * branches.noise)
    place = exact.place(("b5", "C"))
    assert exact.tree.descendants(exact.tree.branches[place[0]]) == ("B",)
    assert exact.expected(graph)[place] == pytest.approx(0.15)
    assert np.nanmax(exact.expected(graph, graph.migrations[0])) == pytest.approx(0)


def test_each_migration_lights_its_own_cells_and_a_missing_one_leaves_them(data, graph):
    fitted = bayesmix.fit(data, graph).graph
    branches = FBranch.of_blocks(unwrap(data), fitted, ["Out"])
    lit = {m.target: named(branches, branches.lit_by(fitted, m)) for m in fitted.migrations}
    assert {("B", "E"), ("E", "B")} <= lit["B",] - lit["F",]
    assert {("F", "C"), ("F", "D")} <= lit["F",] - lit["B",]
    assert branches.sure.sum() >= 4
    explained = {branches.place(x) for m in fitted.migrations for x in branches.lit_by(fitted, m)}
    assert explained >= set(map(tuple, branches.places(branches.sure)))

    gone = next(m for m in fitted.migrations if m.target == ("F",))
    edges = (e[:3] if e.child == gone.child else e for e in fitted.edges)
    lacking = Graph(e for e in edges if e[:2] != (gone.parent, gone.child))
    cells = named(branches, branches.lit_by(lacking, lacking.migrations[0]))
    assert ("B", "E") in cells and not cells & {("F", "C"), ("F", "D")}


def test_the_figure_has_each_cell_in_its_row_and_column(result):
    ax = plot.f_branch(result)
    texts = [text for text in ax.texts if text.get_text()]
    xs = {t.get_text(): t.get_position()[0] for t in texts if t.get_rotation()}
    ys = {t.get_text(): t.get_position()[1] for t in texts if not t.get_rotation()}
    expected = {}
    for _, row in result.f_branch.iterrows():
        label = row.branch if "," in row.branch_descendants else row.branch_descendants
        expected |= {(round(x), round(ys[label])): row[c] for c, x in xs.items() if row[c] > 0}
    [cells] = [x for x in ax.collections if len(x.get_facecolor()) == len(expected) > 1]
    centres = [tuple(map(round, path.vertices[:4].mean(0))) for path in cells.get_paths()]
    assert set(centres) == set(expected)
    darkness = -cells.get_facecolor()[:, :3].sum(1)
    assert (np.diff(darkness[np.argsort([expected[at] for at in centres])]) >= 0).all()
    assert not collisions(ax)


def test_marks_are_numbered_and_their_labels_stay_text(result):
    long = "Lake has $31%$ from <b>a lineage</b> " * 4
    ax = plot.f_branch(result, marks={long: [("b9", "E"), ("b4", "F")], "two": [("b9", "E")]})
    assert f"1: {long}2: two" in words(ax).replace("  ", " ")
    assert {"1", "1,2"} <= {text.get_text() for text in ax.texts}
    assert not collisions(ax)
    with pytest.raises(InputError, match="no cell \\('b99', 'E'\\).*from b2 to b13"):
        plot.f_branch(result, marks={"x": [("b99", "E")]})


def test_the_figure_needs_a_tree(data):
    assert trios(data, "Out").f_branch is None
    with pytest.raises(InputError, match="needs a tree"):
        plot.f_branch(trios(data, "Out"))
    with pytest.raises(TypeError, match="result of trios"):
        plot.f_branch(data)
