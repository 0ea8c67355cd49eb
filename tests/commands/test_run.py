"""``bayesmix run``: the posterior and the report, on the example and on real data."""

import csv
import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import bayesmix
from bayesmix._analysis.graphs import improved_search
from bayesmix._example.api import TRUTH
from bayesmix._graph_posterior.journal import Journal
from bayesmix._graph_posterior.schedule import Schedule
from bayesmix._support.views import unwrap
from tests.support.commands import call, contents, sole_error

SHORT = ("--graph-effort", 0.3, "--draws", 100, "--chains", 2)


def run(folder, *options):
    outcome = call("run", *options, "-o", folder)
    assert outcome.returncode == 0, outcome.stderr
    text = (folder / "summary.json").read_text("utf-8")
    return json.loads(text, parse_constant=pytest.fail), outcome.stdout


def assert_converged(diagnostics):
    assert diagnostics["max_rhat"] <= 1.01
    assert diagnostics["min_ess"] >= 400
    assert diagnostics["divergences"] <= 0.001 * 4000


def test_the_example(tmp_path):
    import arviz

    summary, printed = run(tmp_path, "--example", "--seed", 1)
    assert summary["warnings"] == []
    assert_converged(summary["diagnostics"])
    assert sorted(contents(tmp_path)) == sorted(summary["files"])
    assert {"report.html", "figures/graph.pdf", "candidates/5.nc"} <= set(summary["files"])
    assert ["diagnostics" in entry for entry in summary["candidates"]][:6] == [True] * 5 + [False]

    found = summary["graph_posterior"]
    assert found["converged"] and np.argmax(found["migration_count"]) == 2
    answer = printed[printed.index("2 events of gene flow are sure") :]
    assert len(answer.splitlines()) <= 10 and "graph.tsv is only the best" in answer
    with (tmp_path / "events.tsv").open() as file:
        events = list(csv.DictReader(file, delimiter="\t"))
    assert [row["sentence"] for row in events] == [row["sentence"] for row in found["events"]]
    assert all(row["sentence"] in answer for row in events[:2])
    tree = bayesmix.read_graph(tmp_path / "summary_tree.nwk")
    assert (
        tree.clades
        == bayesmix.from_newick(found["sure_tree"]).clades
        == bayesmix.example()[1].clades
    )
    assert {"graph_draws.tsv.gz", "figures/summary_graph.pdf"} <= set(summary["files"])
    assert (
        bayesmix.read_graph(tmp_path / "summary_graph.tsv").clades == bayesmix.example()[1].clades
    )
    assert_converged(found["summary_graph"]["conditional"]["diagnostics"])
    report = (tmp_path / "report.html").read_text("utf-8")
    assert report.index(events[0]["sentence"]) < report.index("The best graph found")

    draws = arviz.from_netcdf(tmp_path / "posterior.nc").posterior
    assert list(draws["drift"]["branch"].values) == [row["label"] for row in summary["drifts"]]
    shares = {(row["population"], row["migration"]): row["mean"] for row in summary["ancestry"]}
    for row, truth in zip(summary["migrations"], bayesmix.example()[1].migrations, strict=True):
        assert (row["label"], row["target"]) == (truth.label, list(truth.target))
        assert row["lower"] < truth.weight < row["upper"]
        assert row["sd"] == pytest.approx(row["jackknife_se"], rel=0.3)
        weight = draws["weight"].sel(migration=row["label"]).values
        assert np.quantile(weight, [0.025, 0.975]) == pytest.approx([row["lower"], row["upper"]])
        assert shares[truth.target[0], row["label"]] == pytest.approx(row["mean"])


def test_python_on_other_workers_gives_the_commands_summary(tmp_path):
    prior = "Island -> Lake=Beta(2000, 2000)"
    flags = ["--weight-prior", prior, "--likelihood", "composite", "--draws", 300, "--chains", 2]
    summary, printed = run(tmp_path, "--example", "--graph", TRUTH, "--jobs", 2, *flags)
    data, truth = bayesmix.example()
    options = {"weight_prior": prior, "likelihood": "composite", "draws": 300, "chains": 2}
    with pytest.warns(bayesmix.BayesmixWarning):
        analysis = bayesmix.run(data, graph=truth, seed=summary["seed"], jobs=1, **options)
    assert analysis.summary | {"files": summary["files"]} == summary
    assert summary["settings"]["likelihood"] == "composite"
    assert analysis.migrations.loc["Island -> Lake", "mean"] > 0.45
    assert "set mostly by the prior" in printed
    row = summary["migrations"][0]
    assert f"{row['mean']:.3f}   {row['lower']:.3f} to {row['upper']:.3f}" in printed


def test_a_tree_has_a_posterior_of_its_drifts(tmp_path):
    summary, _ = run(tmp_path, "--example", "-m", 0, "--candidates", 1, "--seed", 1, *SHORT)
    assert summary["migrations"] == [] and len(summary["drifts"]) == 2 * 8 - 3
    assert any("does not explain" in message for message in summary["warnings"])
    assert any("want more migrations: most probably 2" in text for text in summary["warnings"])


@pytest.mark.filterwarnings("error::bayesmix.BayesmixWarning")
def test_the_answer_needs_no_number_of_migrations_and_the_tree_raises_no_alarm():
    options = {"posterior": False, "graph_effort": 1, "seed": 1, "jobs": 1}
    analysis = bayesmix.run(bayesmix.example()[0], root="Out", **options)
    assert not analysis.fit.graph.migrations and not analysis.warnings
    assert (analysis.graph_posterior.events.probability > 0.9).sum() == 2
    [misfit] = [each for each in analysis.findings if "does not explain" in each.text]
    assert (misfit.kind, misfit.severity) == ("best graph", "note")
    assert misfit.remedy.startswith("Try more migrations (-m)")
    assert misfit._asdict() in analysis.summary["findings"]


def test_an_interrupted_posterior_over_graphs_resumes_with_its_seed(tmp_path, monkeypatch):
    data, rounds, add = bayesmix.example()[0], [], Journal.add
    options = {"root": "Out", "posterior": False, "graph_effort": 0.05, "effort": 0.25, "jobs": 1}

    def interrupted(journal, finished):
        add(journal, finished)
        rounds.append(finished)
        if len(rounds) == 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "add", interrupted)
    with pytest.raises(KeyboardInterrupt), warnings.catch_warnings(action="ignore"):
        bayesmix.run(data, **options, seed=7, output=tmp_path)
    with warnings.catch_warnings(action="ignore"):
        analysis = bayesmix.run(data, **options, output=tmp_path)
    assert analysis.seed == 7 and all(len(finished) == 2 for finished in rounds[6:])
    assert sorted(contents(tmp_path)) == sorted(
        json.loads((tmp_path / "summary.json").read_text())["files"]
    )


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_a_better_graph_from_the_chains_takes_the_place_of_the_searchs(monkeypatch):
    """The search is made to miss: it reports its runners-up alone."""
    data, truth = bayesmix.example()
    options = {"root": "Out", "migrations": 2, "effort": 0.25, "seed": 1, "jobs": 1}
    whole = unwrap(bayesmix.search(data, **options))
    worse = tuple(f for f in whole.candidates if f.log_likelihood < whole.best.log_likelihood - 5)
    missed = replace(whole, candidates=worse, by_migrations=(*whole.by_migrations[:2], worse[0]))
    monkeypatch.setattr("bayesmix._analysis.steps.search_graphs", lambda *_, **__: missed)
    analysis = bayesmix.run(data, posterior=False, graph_effort=0.1, bootstrap=2, **options)
    best = bayesmix.fit(data, truth)
    assert analysis.fit.log_likelihood == pytest.approx(best.log_likelihood, abs=0.01)
    assert (
        analysis.fit is analysis.search.by_migrations[2] is analysis.comparison.fits["candidate 1"]
    )
    assert list(analysis.migrations["support"].items()) == [(m.label, 1) for m in truth.migrations]
    assert analysis.summary["checks"]["p_value"] > 0.01
    assert not [each for each in analysis.findings if "does not explain" in each.text]
    assert any("reached from the chains' draws" in text for text in analysis.summary["notes"])
    # Draws that the user's rules forbid are of no use.
    ruled = replace(missed, settings=replace(missed.settings, unadmixed=("Lake",)))
    assert improved_search(ruled, unwrap(analysis.graph_posterior), 2) is None


def test_a_default_that_would_take_too_long_is_skipped_with_the_way_to_ask(monkeypatch):
    assert Schedule.of(53, 1).seconds[1] < 15 * 60 < Schedule.of(200, 1).seconds[1]
    monkeypatch.setattr(Schedule, "seconds", (600, 3600))
    options = {"root": "Out", "candidates": 1, "effort": 0.25, "draws": 20, "chains": 2, "jobs": 1}
    with pytest.warns(bayesmix.BayesmixWarning):
        analysis = bayesmix.run(bayesmix.example()[0], **options)
    assert "graph_posterior" not in analysis.summary
    assert any("60 minutes" in text and "--graph-effort 1" in text for text in analysis.warnings)


@pytest.mark.parametrize(
    "options, fragment",
    [
        (["--weight-prior", "Bta(1, 2)"], "Beta"),
        (["--weight-prior", "Iland -> Lake=Beta(1, 2)"], "'Island'"),
        (["--drift-prior", "HalfNormal(-1)"], "HalfNormal"),
        (["--draws", "0"], "draws"),
        (["--graph-effort", "-1"], "--graph-effort"),
        (["--migration-odds", "0"], "--migration-odds"),
        (["--likelihood", "exact"], "calibrated"),
    ],
)
def test_bad_sampling_options_are_refused_at_once(tmp_path, options, fragment):
    outcome = call("run", "--example", "-o", tmp_path / "out", *options)
    assert fragment in sole_error(outcome) and outcome.stdout == ""


def test_a_matrix_of_f2_gets_one_warning_that_it_has_no_blocks(shared_data, tmp_path):
    matrix, errors = (shared_data / "lipson" / name for name in ("f2.txt", "f2se.txt"))
    options = ("--root", "BakaDG", "-m", 1, "--candidates", 1, "--seed", 1)
    summary, _ = run(tmp_path, matrix, "--f2-errors", errors, *options)
    (warning,) = summary["warnings"]
    assert "not calibrated" in warning and summary["settings"]["likelihood"] == "composite"
    (row,) = summary["migrations"]
    assert (row["target"], row["jackknife_se"], row["p_value"]) == (["MixeDG"], None, None)
    assert row["lower"] < 0.24 < row["upper"]


def test_the_arctic_data(shared_data, tmp_path):
    """The best ln L known is 486.35. The edges that TreeMix finds give 481.12 when refitted."""
    flags = "--root Yoruba -m 3 --block-size 1000 --correction treemix --seed 1"
    summary, _ = run(tmp_path, shared_data / "arctic/counts.gz", *flags.split(), "--graph-effort=0")
    assert "graph_posterior" not in summary
    assert summary["log_likelihood"] >= 486.34
    assert (summary["data"]["snps_read"], summary["n_blocks"]) == (251_541, 251)
    assert_converged(summary["diagnostics"])
    refusals = [text for text in summary["notes"] if "TreeMix's files were not written" in text]
    assert (tmp_path / "treemix.llik").exists() != bool(refusals)
    (known,) = (c for c in summary["candidates"] if abs(c["log_likelihood"] - 481.12) < 0.01)
    weights = {row["source"][0]: row["mean"] for row in known["migrations"]}
    assert weights == pytest.approx({"Athabascan": 0.395, "Malta": 0.18, "Yoruba": 0.225}, abs=0.02)
