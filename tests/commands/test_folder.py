"""Results are replaced as a whole or not at all, and no other file is touched."""

import errno
import json
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from bayesmix._example.api import COUNTS, TRUTH
from tests.support.commands import COMMAND, call, contents, sole_error

QUICK = ("--root", "Out", "--effort", "0.25", "--jobs", "1")


@pytest.fixture
def earlier(search, tmp_path):
    """The folder, with the results of a tree in it, and its contents."""
    search("--root", "Out", "--seed", 1)
    return tmp_path / "out", contents(tmp_path / "out")


def rerun(folder, *options):
    return call("search", COUNTS, *QUICK, "-o", folder, *options)


def test_a_rerun_removes_stale_results_and_nothing_else(search, tmp_path):
    out = tmp_path / "out"
    search("--root", "Out", "-m", 2, "--bootstrap", 2)
    mine = {"notes.txt": b"mine", "candidates/mine.tsv": b"mine", "figures/map.png": b"mine"}
    for name, content in mine.items():
        (out / name).write_bytes(content)
    search("--graph", out / "by_migrations/m0.tsv", "--seed", 1)
    search("--graph", out / "graph.tsv", "--seed", 1, output=tmp_path / "fresh")
    kept = "earlier/by_migrations/m0.tsv"
    assert set(contents(out)) == {*contents(tmp_path / "fresh"), *mine, kept}
    assert mine.items() <= contents(out).items() and not (out / "by_migrations").exists()


def test_a_users_file_with_the_name_of_a_result_is_not_overwritten(tmp_path):
    shutil.copy(TRUTH, tmp_path / "graph.tsv")
    outcome = rerun(tmp_path, "--graph", tmp_path / "graph.tsv")
    assert "(graph.tsv)" in sole_error(outcome) and outcome.stdout == ""
    assert contents(tmp_path) == {"graph.tsv": TRUTH.read_bytes()}


def test_a_users_file_in_the_place_of_a_subfolder_is_refused_at_once(tmp_path):
    (tmp_path / "figures").write_text("mine")
    outcome = rerun(tmp_path)
    assert "figures is not a folder" in sole_error(outcome) and outcome.stdout == ""
    assert [path.name for path in tmp_path.iterdir()] == ["figures"]


def edit_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_newer_format_is_refused(earlier):
    edit_summary(earlier[0], format_version=2)
    assert "format version 2" in sole_error(rerun(earlier[0]))


def test_nothing_outside_the_folder_is_removed(earlier, tmp_path):
    folder, before = earlier
    outside = tmp_path / "outside.txt"
    outside.write_text("mine")
    edit_summary(folder, files=[*before, "../outside.txt", str(outside)])
    assert rerun(folder).returncode == 0 and outside.exists()


@pytest.mark.parametrize("files_that_fit", [0, 5, 20])
def test_a_full_disk_leaves_the_earlier_results(earlier, monkeypatch, files_that_fit):
    folder, before = earlier
    copy, room = shutil.copyfile, iter(range(files_that_fit))

    def copy_until_full(source, target):
        if next(room, None) is None:
            Path(target).write_bytes(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        copy(source, target)

    monkeypatch.setattr(shutil, "copyfile", copy_until_full)
    assert "No space left" in sole_error(rerun(folder, "-m", 2))
    assert contents(folder) == before


def test_a_signal_while_files_are_renamed_waits_for_the_last(earlier, monkeypatch):
    folder, _ = earlier
    rename = Path.replace

    def rename_and_signal(source, target):
        rename(source, target)
        if target.parent == folder:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(Path, "replace", rename_and_signal)
    assert rerun(folder, "-m", 1).returncode == 128 + signal.SIGTERM
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["n_migrations"] == 1 and sorted(contents(folder)) == sorted(summary["files"])


def interrupt_bootstrap(folder, number):
    store = folder / "bootstrap-unfinished.jsonl"
    command = [*COMMAND, "search", COUNTS, *QUICK, "-m", "1", "--bootstrap", "9999", "-o", folder]
    with subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        # A shell has its background jobs ignore Ctrl-C, and CI runs the tests as one.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (store.exists() and store.read_text().count("\n") > 3):
            time.sleep(0.02)
        process.send_signal(number)
        try:
            stderr = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    return subprocess.CompletedProcess(command, process.returncode, "", stderr)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda number: number.name)
def test_an_interrupted_bootstrap_leaves_the_earlier_results_and_resumes(earlier, tmp_path, number):
    folder, before = earlier
    outcome = interrupt_bootstrap(folder, number)
    assert outcome.returncode == 128 + number and "Interrupted" in sole_error(outcome)
    after = contents(folder)
    header, *replicates = after.pop("bootstrap-unfinished.jsonl").splitlines()
    assert "unfinished/graph.tsv" in after
    assert {name: text for name, text in after.items() if "unfinished/" not in name} == before

    refused = rerun(folder, "-m", 2, "--bootstrap", 9999)
    assert "cannot resume" in sole_error(refused) and "Searching" not in refused.stderr

    options = ("-m", 1, "--bootstrap", len(replicates) + 2)
    assert "Searching 2 bootstrap replicates" in rerun(folder, *options).stderr
    rerun(tmp_path / "fresh", *options, "--seed", json.loads(header)["seed"])
    assert contents(folder) == contents(tmp_path / "fresh")


def test_a_finished_bootstrap_is_extended_or_replaced(tmp_path):
    for replicates, seed, searched in [(3, 1, 3), (5, 1, 2), (4, 2, 4)]:
        outcome = rerun(tmp_path, "--bootstrap", replicates, "--seed", seed)
        assert outcome.returncode == 0 and f"Searching {searched} bootstrap" in outcome.stderr


def test_a_closed_pipe_does_not_cost_the_results(tmp_path):
    command = [*COMMAND, "search", COUNTS, *QUICK, "-o", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.close()
    assert process.returncode == 0 and (tmp_path / "summary.json").exists()


def test_the_example_files_overwrite_nothing(tmp_path):
    assert call("example", "-o", tmp_path).returncode == 0
    assert contents(tmp_path) == {path.name: path.read_bytes() for path in (COUNTS, TRUTH)}
    (tmp_path / "counts.gz").write_text("mine")
    assert "counts.gz" in sole_error(call("example", "-o", tmp_path))
    assert (tmp_path / "counts.gz").read_text() == "mine"
