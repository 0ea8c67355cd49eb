"""The package works outside the checkout, installed from a wheel and from a git URL.

Dependencies come from the present environment, so nothing is downloaded.
"""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.resources import PROJECT, require_program

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def check(*command, **options):
    outcome = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert outcome.returncode == 0, outcome.stderr
    return outcome.stdout


def package_files(root):
    files = (path for path in (root / "bayesmix").rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(root): path.read_bytes() for path in files if path.is_file()}


def lend_compiled_code(site):
    """Spare the copy from compiling again. numba tells a source file by its size and time."""
    for source in PROJECT.glob("bayesmix/**/*.py"):
        copy = site / source.relative_to(PROJECT)
        shutil.copystat(source, copy)
        for code in source.parent.glob(f"__pycache__/{source.stem}.*"):
            if code.suffix != ".pyc":
                shutil.copy(code, copy.parent / "__pycache__")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A new repository of the working tree, so that what .gitignore hides is missed here too."""
    git, folder = require_program("git"), tmp_path_factory.mktemp("repository")
    shutil.copytree(PROJECT / "bayesmix", folder / "bayesmix")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(PROJECT / name, folder)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "test"]):
        check(git, *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def from_wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    check(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, repository)
    check(*PIP, "install", *OFFLINE, "--target", folder / "site", *folder.glob("*.whl"))
    return folder / "site"


def test_a_wheel_and_a_git_url_install_every_file(repository, from_wheel, tmp_path):
    check(*PIP, "install", *OFFLINE, "--target", tmp_path, f"git+{repository.as_uri()}")
    assert package_files(tmp_path) == package_files(from_wheel) == package_files(repository)


def test_the_installed_package_runs_the_example(from_wheel, tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(from_wheel)}}
    del options["env"]["LOKY_MAX_CPU_COUNT"]  # all cores, as for a user
    where = check(sys.executable, "-c", "import bayesmix; print(bayesmix.__file__)", **options)
    assert where.startswith(str(from_wheel))
    lend_compiled_code(from_wheel)
    short = ["--seed", 1, "--effort", 0.25, "--graph-effort", 0.05, "--candidates", 1]
    check(from_wheel / "bin/bayesmix", "run", "--example", "-o", "out", *short, **options)
    summary = json.loads((tmp_path / "out/summary.json").read_text("utf-8"))
    assert [row["label"] for row in summary["migrations"]] == ["Forest -> Delta", "Island -> Lake"]
    assert "report.html" in summary["files"]
    assert "-root" in check(from_wheel / "bin/bayesmix-treemix", "-h", **options)
    assert {path.name for path in (from_wheel / "bin").iterdir()} == {
        "bayesmix",
        "bayesmix-treemix",
    }
