"""Files that commit 8186044 wrote open whole. Never write them again with later code.

counts.gz is simulated: Mixed has 30% of its ancestry from A's lineage. The others came from

    bayesmix run counts.gz --block-size 40 --root Out -m 1 --bootstrap 3 --seed 1 --effort 0.25
        --candidates 1 --draws 50 --chains 2 -o run
    bayesmix convert counts.gz --block-size 40 -o blocks.npz
    bayesmix compare blocks.npz run/graph.tsv run/by_migrations/m0.tsv -o compare
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bayesmix
from tests.support.commands import call

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")

STORED = Path(__file__).with_name("8186044")
SUMMARY = json.loads((STORED / "summary.json").read_bytes())
REPLICATES = (STORED / "bootstrap.jsonl").read_bytes()
SETTINGS = ["--root", "Out", "-m", 1, "--effort", 0.25, "--jobs", 1, "--block-size", 40]


@pytest.fixture(scope="module")
def fit():
    data = bayesmix.read_data(STORED / "blocks.npz")
    return bayesmix.fit(data, bayesmix.read_graph(STORED / "graph.tsv"))


@pytest.fixture
def results(tmp_path, monkeypatch):
    """The folder of the run, as met by a later version."""
    monkeypatch.setattr("bayesmix._compare.bootstrap.__version__", "99")
    for name in SUMMARY["files"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    for name in ("summary.json", "posterior.nc", "bootstrap.jsonl", "graph.tsv"):
        shutil.copy(STORED / name, tmp_path)
    return tmp_path


def rerun(command, folder, *options):
    outcome = call(command, STORED / "counts.gz", *SETTINGS, *options, "-o", folder)
    assert outcome.returncode == 0, outcome.stderr
    return json.loads((folder / "summary.json").read_bytes())


def keys(value, above=()):
    """The path of every key, whichever item of a list has it."""
    if isinstance(value, dict):
        return {path for k, v in value.items() for path in {(*above, k), *keys(v, (*above, k))}}
    return {path for v in value for path in keys(v, above)} if isinstance(value, list) else set()


def test_the_blocks_and_the_graph_give_the_stored_fit(fit):
    direct = bayesmix.read_data(STORED / "counts.gz", block_size=40)
    np.testing.assert_allclose(fit.data.covariance, direct.covariance)
    assert (list(fit.data.populations), fit.data.n_snps) == (SUMMARY["populations"], 1200)
    assert fit.log_likelihood == pytest.approx(SUMMARY["log_likelihood"])
    for key in ("weight_ml", "jackknife_se"):
        assert fit.migrations[key].item() == pytest.approx(SUMMARY["migrations"][0][key], rel=1e-3)


def test_the_graph_keeps_every_number(tmp_path):
    bayesmix.write_graph(bayesmix.read_graph(STORED / "graph.tsv"), tmp_path / "graph.tsv")
    assert (tmp_path / "graph.tsv").read_bytes() == (STORED / "graph.tsv").read_bytes()


def test_the_draws_give_the_stored_intervals(fit):
    posterior = bayesmix.Posterior.from_draws(fit, STORED / "posterior.nc")
    assert posterior.seed == 1
    assert posterior.diagnostics == pytest.approx(SUMMARY["diagnostics"])
    for table in ("migrations", "drifts"):
        for key in ("mean", "sd", "lower", "upper"):
            stored = {row["label"]: row[key] for row in SUMMARY[table]}
            assert getattr(posterior, table)[key].to_dict() == pytest.approx(stored)


def test_a_rerun_adds_to_the_replicates_and_keeps_every_key(results, short_chains):
    options = ["--bootstrap", 5, "--seed", 1, "--candidates", 1, "--draws", 50, "--chains", 2]
    summary = rerun("run", results, *options, "--graph-effort", 0.05)
    lines = (results / "bootstrap.jsonl").read_bytes()
    assert lines.startswith(REPLICATES) and lines.count(b"\n") == 1 + 5
    assert any(
        "3 of the 5 replicates were made by bayesmix 0.1.0" in w for w in summary["warnings"]
    )
    assert keys(SUMMARY) - keys(summary) == set()
    assert all(path.stat().st_size for path in results.rglob("*") if path.is_file())


def test_an_interrupted_bootstrap_resumes(results):
    (results / "bootstrap.jsonl").rename(results / "bootstrap-unfinished.jsonl")
    assert rerun("search", results, "--bootstrap", 4)["seed"] == 1
    assert (results / "bootstrap.jsonl").read_bytes().startswith(REPLICATES)


def test_replicates_that_cannot_be_added_to_are_kept(results):
    summary = rerun("search", results, "--bootstrap", 1, "--seed", 1, "--correction", "none")
    assert (results / "earlier/bootstrap.jsonl").read_bytes() == REPLICATES
    assert any("--correction per-snp" in text for text in summary["warnings"])


def test_a_comparison_is_replaced_and_keeps_its_keys_and_scores(tmp_path):
    stored = json.loads(Path(shutil.copy(STORED / "comparison.json", tmp_path)).read_bytes())
    inputs = (STORED / name for name in ("blocks.npz", "graph.tsv", "m0.tsv"))
    assert call("compare", *inputs, "-o", tmp_path).returncode == 0
    written = json.loads((tmp_path / "comparison.json").read_bytes())
    assert keys(stored) - keys(written) == set()
    for now, before in zip(written["graphs"], stored["graphs"], strict=True):
        assert now["score"] == pytest.approx(before["score"], abs=0.01)
