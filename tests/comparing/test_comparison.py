import json
from types import SimpleNamespace

import numpy as np
import pytest

import bayesmix
from bayesmix import Graph, InputError, from_newick
from bayesmix._compare.comparison import compare_graphs
from bayesmix._compare.features import Shared
from bayesmix._fit.fitted import fit_graph
from bayesmix._support.views import unwrap
from tests.support.commands import call
from tests.support.simulate import Event, History
from tests.support.two_pulses import HISTORY, POPULATIONS, SPLITS, TREE, simulated

NEEDLESS = History(POPULATIONS, (Event(50, "D", "B", 0.1), *HISTORY.events)).graph
LACKING = HISTORY.lacking_one_pulse()[0].graph


def renamed(graph):
    name = {
        node: node if node in POPULATIONS else f"x{node}" for e in graph.edges for node in e[:2]
    }
    return Graph((name[e.parent], name[e.child]) for e in reversed(graph.edges))


@pytest.fixture(scope="module")
def comparison(data):
    graphs = {"tree": TREE.graph, "needless": NEEDLESS, "lacking": LACKING, "true": HISTORY.graph}
    return bayesmix.compare(data, graphs)


def test_only_graphs_with_every_true_migration_are_tied(comparison):
    table = comparison.table
    assert set(comparison.tied) == {"true", "needless"}
    assert list(table.index[2:]) == ["lacking", "tree"]
    assert table.weight.sum() == pytest.approx(1)
    assert table.weight[["lacking", "tree"]].sum() < 0.01
    assert list(table.difference) == pytest.approx(list(table.score.max() - table.score))
    assert comparison.warnings == ()


def test_tied_graphs_share_the_true_features(comparison):
    shared = comparison.shared_migrations.weight_ml.to_dict()
    assert shared == pytest.approx({"E -> A": 0.3, "F -> C": 0.25}, abs=0.08)
    assert comparison.shared_clades == HISTORY.graph.clades


def test_shared_weights_are_a_mixture_of_the_posteriors(data):
    fits = [fit_graph(data, HISTORY.graph)] * 2
    grid = np.linspace(0, 1, 2001)[:, None] * [1, 1]
    row = Shared(fits, np.array([0.75, 0.25])).migrations([0.2 * grid, 0.2 + 0.2 * grid[::2]])[0]
    # Three parts uniform on 0 to 0.2, and one part uniform on 0.2 to 0.4.
    expected = {"mean": 0.15, "sd": 0.1041, "lower": 0.2 * 0.025 / 0.75, "upper": 0.38}
    assert {key: row[key] for key in expected} == pytest.approx(expected, abs=1e-3)


def test_averaging_follows_each_migration_and_needs_every_tied_graph(comparison):
    posteriors = [
        SimpleNamespace(fit=unwrap(fit), weight=np.tile(unwrap(fit).design.weight, (10, 1)))
        for fit in comparison.fits.values()
    ]
    averaged = comparison.average_weights(reversed(posteriors))
    assert list(averaged["mean"]) == pytest.approx(list(averaged.weight_ml))
    with pytest.raises(InputError, match=f"no posterior for the tied graph '{comparison.tied[0]}'"):
        comparison.average_weights(posteriors[1:])


def test_one_graph_written_twice_gets_one_score_and_no_extra_weight(data, comparison):
    graphs = {name: fit.graph for name, fit in comparison.fits.items()}
    table = compare_graphs(data, graphs | {"copy": renamed(HISTORY.graph)}).table
    assert table.note["copy"].startswith("the same graph as")
    assert table.score["copy"] == table.score["true"]
    assert table.weight["lacking"] == pytest.approx(comparison.table.weight["lacking"], abs=1e-6)


def test_graphs_that_no_data_can_tell_apart_are_named():
    data = unwrap(simulated(TREE).data())
    graphs = {
        "sisters": History(POPULATIONS, (Event(100, "A", "B", 0.3), *SPLITS)).graph,
        "tree": TREE.graph,
        "rerooted": from_newick("((A,B),((C,D),((E,F),Out)));"),
        "other": from_newick("(Out,((A,E),((C,D),(B,F))));"),
    }
    table = compare_graphs(data, graphs).table
    assert set(table.note[["sisters", "rerooted"]]) == {
        "equivalent to 'tree': more data would not tell them apart"
    }
    assert table.note["other"] == ""
    assert table.score["sisters"] == table.score["tree"]


def test_graphs_that_agree_only_on_these_data_are_not_called_equivalent(data):
    """A and D are not relatives, so their branch is fitted as zero, which leaves the polytomy."""
    star, resolved = "(Out,A,B,C,D,E,F);", "(Out,(A,D),B,C,E,F);"
    table = compare_graphs(data, [from_newick(star), from_newick(resolved)]).table
    assert list(table.note) == ["", "gives the same fit as 'graph 1' on these data"]


def test_searched_graphs_are_said_to_be_favoured(data, found):
    with pytest.warns(bayesmix.BayesmixWarning, match="searched for on the same data"):
        assert bayesmix.compare(data, found).table.searched.all()
    elsewhere = fit_graph(unwrap(simulated(HISTORY, seed=2).data()), NEEDLESS)
    mixed = compare_graphs(data, {"here": found.best.graph, "elsewhere": elsewhere})
    assert mixed.table.searched.to_dict() == {"here": True, "elsewhere": False}
    assert "'here'" in mixed.warnings[-1]
    assert compare_graphs(data, found, searched=False).warnings == ()


def test_the_order_of_populations_changes_nothing(comparison):
    made = simulated(HISTORY)
    data = bayesmix.data_from_counts(
        made.counts[:, ::-1], made.totals[:, ::-1], POPULATIONS[::-1], block_size=made.block_size
    )
    table = compare_graphs(unwrap(data), unwrap(comparison).fits, searched=False).table
    assert table.score.to_dict() == pytest.approx(comparison.table.score.to_dict(), abs=0.01)


def test_arviz_plots_the_table(comparison):
    import arviz
    import matplotlib.pyplot as plt

    arviz.plot_compare(comparison.to_arviz(), backend="matplotlib")
    labels = {label.get_text() for label in plt.gca().get_yticklabels()}
    plt.close("all")
    assert labels >= set(comparison.fits)


def test_names_stay_text_in_a_notebook(data):
    assert "<b>" not in compare_graphs(data, {"<b>": TREE.graph}).html()


@pytest.mark.filterwarnings("ignore:There are only 3 blocks")
def test_too_few_blocks_or_graphs_are_refused(data):
    with pytest.raises(InputError, match="at least 5 genomic blocks, and the data have 3"):
        compare_graphs(unwrap(simulated(HISTORY).data(block_size=10_000)), [TREE.graph])
    with pytest.raises(InputError, match="no graph"):
        compare_graphs(data, [])


def test_the_command_writes_the_graphs_best_first(counts_file, tmp_path, comparison):
    paths = [tmp_path / "tree" / "graph.tsv", tmp_path / "true" / "graph.tsv"]
    for graph, path in zip((TREE.graph, HISTORY.graph), paths, strict=True):
        bayesmix.write_graph(graph, path)
    outcome = call(
        "compare", counts_file, *paths, "--block-size", 500, "--root", "Out", "-o", tmp_path / "out"
    )
    assert outcome.returncode == 0, outcome.stderr
    record = json.loads((tmp_path / "out" / "comparison.json").read_text())
    best, worse = record["graphs"]
    assert record["format_version"] == 1
    assert (best["name"], best["tied"], worse["tied"]) == (str(paths[1]), True, False)
    assert best["score"] == pytest.approx(comparison.table.score["true"], abs=0.01)
    assert worse["difference"] > 2 * worse["difference_se"] > 0
    assert best["weight"] > 0.99
    assert "worse" in outcome.stdout


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("(Out,((A,B),((C,D),(E,Zed))));", ["'Zed'", "'F'"]),
        ("parent\tchild\nr\tOut\nr\tx\nx\ty\ny\tx\ny\tA\n", ["cycle", "'x'"]),
        ("parent\tchild\tweight\nr\tOut\t1\nr\tA\tmuch\n", ["line 3", "much"]),
    ],
)
def test_a_bad_graph_is_named_with_its_fault(counts_file, tmp_path, text, named):
    (tmp_path / "bad.txt").write_text(text)
    outcome = call("compare", counts_file, tmp_path / "bad.txt", "-o", tmp_path / "out")
    assert outcome.returncode == 1
    assert all(word in outcome.stderr for word in ["bad.txt", *named])
    assert not (tmp_path / "out").exists()
