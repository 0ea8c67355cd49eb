import json

import numpy as np
import pytest

import bayesmix
from bayesmix import from_newick
from bayesmix._cli.findings import _print_comparison
from bayesmix._fit.fitted import fit_graph
from bayesmix._support.views import unwrap
from tests.support.commands import call
from tests.support.graphs import matrix_data, path_covariance
from tests.support.simulate import Event, History, simulate
from tests.support.two_pulses import HISTORY, simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")

# Four branches leave the cycle, so any but the outgroup's can be the admixed one.
SQUARE = History(
    ("A", "C", "X", "Out"),
    (Event(6000, "X", "A", 0.4), Event(9000, "X", "C", 1), Event(13000, "A", "C", 1))
    + (Event(20000, "Out", "C", 1),),
)
INTO_X = "(Out,((A,#H1:::0.4),(C,(X)#H1:::0.6)));"


def square(names, label):
    a, c, x = names
    return f"(({a}:.02,#{label}:0::.3):.02,({c}:.02,({x}:.02)#{label}:0::.7):.02):.02"


def targets(graph):
    return {migration.target for migration in graph.migrations}


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    made = simulate(SQUARE, seed=1, blocks=40, block_size=300)
    return made.write_counts(tmp_path_factory.mktemp("square") / "counts.gz")


def analyse(counts, folder, *options):
    outcome = call("search", counts, "--root", "Out", "--seed", 1, "-o", folder, *options)
    assert outcome.returncode == 0, outcome.stderr
    said = " ".join((outcome.stdout + outcome.stderr).split())
    return said, json.loads((folder / "summary.json").read_text())


def test_each_possible_recipient_is_a_tied_candidate(counts, tmp_path, capsys):
    said, summary = analyse(counts, tmp_path, "-m", 1, "--candidates", 5)
    tied = {row["name"] for row in summary["comparison"]["graphs"] if row["tied"]}
    rivals = [c["migrations"][0]["target"] for c in summary["candidates"] if c["name"] in tied]
    assert sorted(rivals[:3]) == [["A"], ["C"], ["X"]]
    assert summary["comparison"]["shared_migrations"] == []
    assert "clearly the best" not in said
    assert "fits exactly as well as candidate 1" in said

    del summary["candidates"][1:]
    _print_comparison(summary)
    assert "not compared fit exactly as well" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("options", [("-m", 1), ("--graph", "given.nwk")])
def test_a_lone_graph_is_warned_of_too(counts, tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "given.nwk").write_text(INTO_X)
    said, summary = analyse(counts, tmp_path / "out", *options)
    assert "another recipient or direction" in said
    graphs = [summary, *summary["equivalents"]]
    assert sorted(graph["migrations"][0]["target"] for graph in graphs) == [["A"], ["C"], ["X"]]


def test_a_runner_up_is_listed_with_its_equivalents():
    """The donor is just below the fork of A1 and A2. From above it, the cycle can be turned."""
    truth = from_newick(
        "(Out:.02,(((A1:.01,#H1:0::.3):.001,A2:.011):.02,(C:.02,(X:.02)#H1:0::.7):.02):.02);"
    )
    found = bayesmix.search(matrix_data(truth), root="Out", migrations=1, seed=1, jobs=1)
    best, *tied = found.candidates[:4]
    assert (targets(best.graph), unwrap(best).equivalents) == ({("X",)}, ())
    assert set().union(*(targets(fit.graph) for fit in tied)) == {("A1", "A2"), ("C",), ("X",)}
    assert np.ptp([fit.log_likelihood for fit in tied]) < 0.002


def test_compare_names_the_equivalents_that_it_was_not_given(counts):
    graphs = {"x": from_newick(INTO_X), "tree": from_newick("(Out,(A,(C,X)));")}
    (warning,) = bayesmix.compare(bayesmix.read_data(counts), graphs).warnings
    assert "as well as 'x'" in warning and "-> A' in" in warning and "-> C' in" in warning


def test_a_recipient_that_is_ruled_out_is_no_equivalent(counts):
    data = bayesmix.read_data(counts)
    best = bayesmix.search(data, root="Out", migrations=1, unadmixed=["A", "C"], seed=1).best
    assert (targets(best.graph), unwrap(best).equivalents) == ({("X",)}, ())


def test_two_cycles_among_clades_are_both_doubted_early():
    one, two = square(["(A:.01,B:.01)", "C", "D"], "H1"), square(["E", "F", "(G:.01,H:.01)"], "H2")
    truth = from_newick(f"(Out:.02,({one},{two}):.02);")
    found = bayesmix.search(matrix_data(truth), root="Out", migrations=2, seed=1, jobs=1)
    graphs = [found.best.graph, *unwrap(found.best).equivalents]
    for graph in graphs:
        expected = path_covariance(truth, truth.populations)
        np.testing.assert_allclose(path_covariance(graph, truth.populations), expected, atol=2e-5)
    firsts, seconds = [("A", "B"), ("C",), ("D",)], [("E",), ("F",), ("G", "H")]
    assert {frozenset(targets(g)) for g in graphs} == {
        frozenset([a, b]) for a in firsts for b in seconds
    }
    assert not targets(found.best.graph) & targets(found.candidates[1].graph)


def test_migrations_that_the_data_orient_have_no_equivalent():
    data = simulated(HISTORY).data()
    assert fit_graph(unwrap(data), HISTORY.graph).equivalents is None
    analysis = bayesmix.run(data, root="Out", graph=HISTORY.graph, posterior=False)
    assert analysis.summary["equivalents"] == []
