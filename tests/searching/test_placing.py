import json
from functools import reduce

import numpy as np
import pytest

import bayesmix
from bayesmix import InputError, from_newick
from bayesmix._report.findings import placement_findings
from bayesmix._report.tables import placement_table
from bayesmix._support.views import unwrap
from bayesmix._values.pruning import without_leaf
from tests.support.commands import call
from tests.support.graphs import matrix_data, path_covariance, random_graph
from tests.support.two_pulses import HISTORY, TREE, simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")

TRUTH = HISTORY.graph


@pytest.fixture(scope="module")
def data():
    return simulated(HISTORY).data()


def without(*names, graph=TRUTH):
    return reduce(without_leaf, names, graph)


def place(data, graph, **options):
    options = {"root": "Out", "rearrange": False, "candidates": 1, "seed": 1, "jobs": 1} | options
    return bayesmix.run(data, graph=graph, posterior=False, **options)


def shape(graph):
    return graph.clades, {migration[:2] for migration in graph.migrations}


@pytest.mark.parametrize("names", ["A", "D", "E", ["Out"], "AC", "BDF"])
def test_populations_go_back_to_their_true_places(data, names):
    analysis = place(data, without(*names))
    assert shape(analysis.fit.graph) == shape(TRUTH)
    chosen = analysis.search.placements.query("chosen")
    assert dict(zip(chosen.population, chosen.admixed, strict=True)) == {
        name: name in "AC" for name in names
    }


def test_the_scores_are_those_of_compare_and_rule_out_one_source(data):
    analysis = place(data, without("A"))
    table = analysis.search.placements
    assert not table.query("not admixed").tied.any()
    truth = bayesmix.compare(data, [TRUTH]).table.score.item()
    assert table.query("chosen").score.item() == pytest.approx(truth, abs=0.01)
    (row,) = (row for row in analysis.summary["placements"] if row["chosen"])
    shares = {tuple(source["populations"]): source["share"] for source in row["sources"]}
    assert shares == pytest.approx({("B",): 0.7, ("E",): 0.3}, abs=0.08)
    (finding,) = placement_findings(analysis.summary)
    assert "lacks A" in finding.lead and "% beside E" in finding.lead
    assert len(placement_table(analysis.summary).rows) == len(table)


@pytest.mark.parametrize("seed", range(6))
def test_exact_covariances_are_fitted_exactly_whichever_is_left_out(seed):
    truth = random_graph(seed, 7, 2)
    data = matrix_data(truth)
    best = place(data, without(f"P{seed}", graph=truth), migrations=2).fit
    assert best.log_likelihood == pytest.approx(unwrap(data).moments.log_normaliser, abs=0.01)


def test_a_wrong_rest_stays_only_if_asked(data):
    wrong = without("D", graph=TREE.graph)
    kept = place(data, wrong)
    assert without("D", graph=kept.fit.graph).clades == wrong.clades
    assert without("D", graph=kept.fit.graph).migrations == ()
    moved = bayesmix.search(data, root="Out", start=wrong, migrations=2, seed=1, effort=0.5)
    assert shape(moved.best.graph) == shape(TRUTH)
    assert not moved.placements.chosen.any() and "--no-rearrange" in moved.warnings[-1]


def test_constraints_hold_for_the_new_population(data):
    assert not place(data, without("A"), unadmixed="A").search.placements.admixed.any()
    limited = place(data, without("A"), migrations=1)
    assert len(limited.fit.graph.migrations) == 1
    assert any("a larger -m" in text for text in limited.warnings)


def test_a_matrix_gives_places_without_scores():
    analysis = place(matrix_data(TRUTH), without("A"))
    assert analysis.search.placements.score.isna().all()
    assert any("Without genomic blocks" in text for text in analysis.warnings)


def test_pruning_says_what_it_removed_and_keeps_the_rest():
    rest = without("A")
    data = matrix_data(rest)
    with pytest.warns(bayesmix.BayesmixWarning, match="lack 'A'.*removed the migration 'E -> A'"):
        fit = bayesmix.fit(data, TRUTH)
    expected = path_covariance(TRUTH, data.populations)
    np.testing.assert_allclose(fit.expected_covariance, expected, atol=1e-6)


def test_compare_prunes_but_does_not_place(data):
    part = unwrap(data).subset(without("B").populations)
    comparison = bayesmix.compare(part, {"whole": TRUTH, "cut": without("B")})
    assert comparison.warnings[0].startswith("whole: The data lack 'B'")
    assert comparison.table.score["whole"] == comparison.table.score["cut"]
    with pytest.raises(InputError, match="cut: .*'B'.*search --graph"):
        bayesmix.compare(data, {"cut": without("B")})


def test_the_command_prunes_and_places_at_once(tmp_path):
    counts = simulated(HISTORY).write_counts(tmp_path / "counts.gz")
    graph = from_newick("(Out,((A,Bb),((C,D),(E,F))));")
    bayesmix.write_graph(graph, tmp_path / "given.tsv")
    options = ["--graph", tmp_path / "given.tsv", "--no-rearrange", "--drop", "A,C"]
    outcome = call("search", counts, *options, "--block-size", 500, "-o", tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["pruned"] == {"populations": ["A", "Bb", "C"], "migrations": []}
    assert "Places for B" in outcome.stdout and "chosen" in outcome.stdout
    assert {row["population"] for row in summary["placements"]} == {"B"}


def test_a_near_spelling_is_pointed_out(data):
    graph = from_newick("(out,((A,B),((C,D),(E,F))));")
    assert any("If 'out' is the data's 'Out'" in text for text in place(data, graph).warnings)
