"""Whatever ends a run after its search, the finished steps are kept and earlier results stay."""

import errno
import json
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import bayesmix
from bayesmix._example.api import COUNTS
from tests.support.commands import call, contents, sole_error

QUICK = ("--root", "Out", "-m", 1, "--seed", 1, "--effort", 0.25, "--jobs", 1)
RUN = ("run", COUNTS, *QUICK, "--candidates", 2, "--draws", 100, "--chains", 2)
RUN += ("--graph-effort", 0)
SAMPLE = "bayesmix._posterior.api.sample_posterior"


def fail(*arguments, **options):
    raise RuntimeError("broken on purpose")


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("searched")
    assert call("search", COUNTS, *QUICK, "-o", folder).returncode == 0
    return folder


@pytest.fixture
def out(searched, tmp_path):
    """A folder with earlier results."""
    return Path(shutil.copytree(searched, tmp_path / "out"))


def kept_by(outcome, out, searched):
    """The folder that the message names, which must hold the search and say that more was due."""
    message = sole_error(outcome)
    folder = Path(re.search(r"are kept in (\S+)\. ", message)[1])
    assert f"The earlier results in {out} are unchanged" in message
    others = {name: text for name, text in contents(out).items() if "unfinished/" not in name}
    assert others == contents(searched)
    for name in ("graph.tsv", "by_migrations/m0.tsv", "candidates/2.tsv"):
        assert (folder / name).read_bytes() == (searched / name).read_bytes()
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["unfinished"] and "did not finish" in summary["warnings"][0]
    assert sorted(summary["files"]) == sorted(contents(folder))
    return folder


def test_a_failed_sampler_keeps_the_search_until_a_run_succeeds(out, searched, monkeypatch):
    monkeypatch.setattr(SAMPLE, fail)
    outcome = call(*RUN, "-o", out)
    kept = kept_by(outcome, out, searched)
    assert "broken on purpose" in outcome.stderr and kept == out / "unfinished"
    assert (kept / "figures/graph.svg").exists()
    assert call("search", COUNTS, *QUICK, "-o", out).returncode == 0
    assert contents(out) == contents(searched) and not kept.exists()


@pytest.mark.filterwarnings("ignore:The sampler has not converged")
def test_a_failed_figure_keeps_the_draws(out, searched, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    kept = kept_by(call(*RUN, "-o", out), out, searched)
    fit = bayesmix.fit(bayesmix.read_data(COUNTS), bayesmix.read_graph(kept / "graph.tsv"))
    posterior = bayesmix.Posterior.from_draws(fit, kept / "posterior.nc")
    (row,) = json.loads((kept / "summary.json").read_text())["migrations"]
    assert posterior.migrations["mean"].item() == pytest.approx(row["mean"])
    assert (kept / "candidates/2.nc").exists()


def test_a_step_that_cannot_be_summarised_costs_only_itself(out, searched, monkeypatch):
    monkeypatch.setattr("bayesmix._compare.comparison.Ranking.summary", fail)
    kept = kept_by(call("search", COUNTS, *QUICK, "--candidates", 2, "-o", out), out, searched)
    assert "p_value" in json.loads((kept / "summary.json").read_text())["checks"]


def test_a_full_disk_sends_the_work_to_the_temporary_folder(out, searched, tmp_path, monkeypatch):
    copy = shutil.copyfile

    def copy_elsewhere(source, target):
        if out in Path(target).parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        copy(source, target)

    monkeypatch.setattr(shutil, "copyfile", copy_elsewhere)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert kept_by(call("search", COUNTS, *QUICK, "-o", out), out, searched).parent == tmp_path


def test_a_lost_temporary_folder_does_not_cost_the_work(out, searched, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    assert kept_by(call("search", COUNTS, *QUICK, "-o", out), out, searched).parent == out


def test_the_search_outlives_a_process_that_is_killed_while_sampling(searched, tmp_path):
    script = (
        "import signal, bayesmix._posterior.api as api, bayesmix.__main__ as program\n"
        "api.sample_posterior = lambda *arguments: signal.raise_signal(signal.SIGKILL)\n"
        "program.main()"
    )
    command = [sys.executable, "-c", script, *map(str, RUN), "-o", tmp_path]
    assert subprocess.run(command, capture_output=True).returncode == -signal.SIGKILL
    assert (tmp_path / "unfinished/graph.tsv").read_text() == (searched / "graph.tsv").read_text()


def test_in_python_the_error_carries_the_finished_steps(searched, monkeypatch, short_chains):
    monkeypatch.setattr(SAMPLE, fail)
    with pytest.raises(RuntimeError, match="attribute 'analysis'") as caught:
        bayesmix.run(bayesmix.read_data(COUNTS), root="Out", migrations=1, effort=0.25, jobs=1)
    expected = json.loads((searched / "summary.json").read_text())["log_likelihood"]
    assert caught.value.analysis.fit.log_likelihood == pytest.approx(expected)
