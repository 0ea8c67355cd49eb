"""``bayesmix treemix``, against TreeMix's recorded outputs and on a known history."""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from tests.support import treemix_files as files
from tests.support.commands import call, contents, sole_error
from tests.support.resources import unavailable

INPUT = ("-i", "counts.txt", "-k", 100)
TRUE_ARROW = (("D",), ("Mix",))
WRONG_TREE = "(Out:100,((A:100,C:100):51,(Mix:100,(B:100,D:100):51):51):100);"


def treemix(*flags, stem="run"):
    """Run it, check the layout of its files, and return what it printed on standard error."""
    outcome = call("treemix", *flags, "-o", stem, "-seed", 1, "-effort", 0.25)
    assert outcome.returncode == 0, outcome.stderr
    files.check_layout(stem, noss="-noss" in flags)
    if "-f2" not in flags:
        expected = files.matrix(stem, "modelcov")
        np.testing.assert_allclose(files.covariance_of_edges(stem), expected, 2e-5, 1e-6)
    return outcome.stderr


def start_from(stem):
    return "-g", f"{stem}.vertices.gz", f"{stem}.edges.gz"


@pytest.mark.parametrize(
    ("folder", "run", "flags"),
    [
        ("arctic", "m0", ["-k", 1000]),
        ("arctic", "m3", ["-k", 1000]),
        ("human5", "defaults", []),
        ("human5", "m1-noss", ["-k", 500, "-noss"]),
        ("human5", "m1-se", ["-k", 500, "-se"]),
    ],
)
def test_unweighted_reproduces_treemix_on_its_own_graph(shared_data, folder, run, flags):
    theirs = shared_data / folder / "treemix" / run
    treemix("-i", shared_data / folder / "counts.gz", *flags, *start_from(theirs), "-unweighted")
    for kind in ("cov", "covse"):
        np.testing.assert_allclose(files.matrix("run", kind), files.matrix(theirs, kind), 1e-5)
    assert files.likelihoods("run")[1] == pytest.approx(files.likelihoods(theirs)[1], abs=0.025)
    ours = files.arrows("run")
    assert ours.keys() == files.arrows(theirs).keys()
    for ends, row in files.arrows(theirs).items():
        assert float(ours[ends][0]) == pytest.approx(float(row[0]), abs=0.001)
        if "-se" in flags:
            assert float(ours[ends][2]) == pytest.approx(float(row[2]), rel=0.05)


def test_by_default_the_likelihood_is_maximised(shared_data):
    arctic = shared_data / "arctic"
    treemix("-i", arctic / "counts.gz", "-k", 1000, *start_from(arctic / "treemix" / "m0"))
    assert files.likelihoods("run")[1][1] > files.likelihoods(arctic / "treemix" / "m0")[1][1] + 9


def test_noss_trims_the_tips_as_treemix_does(shared_data):
    theirs = shared_data / "human5" / "treemix" / "m1-noss"
    treemix("-i", shared_data / "human5" / "counts.gz", "-k", 500, "-noss", *start_from(theirs))

    def trimmed(stem):
        pairs = zip(*(tree.get_leaves() for tree in files.trees(stem)), strict=True)
        return {whole.name: whole.length - cut.length for whole, cut in pairs}

    assert trimmed("run") == pytest.approx(trimmed(theirs), rel=1e-3)


def test_a_matrix_of_f2(shared_data):
    lipson = shared_data / "lipson"
    matrices = ("-i", lipson / "f2.txt", "-f2", "-givenmat", lipson / "f2se.txt")
    assert "fields are NA" in treemix(*matrices, "-root", "BakaDG", "-m", 1, "-se")
    assert files.arrows("run") == {(("FrenchDG",), ("MixeDG",)): ["0.24", "NA", "NA", "NA"]}
    assert files.matrix("run", "modelcov").BakaDG.FrenchDG == pytest.approx(0.069)


@pytest.mark.parametrize("flags", [(), ("-f2",), ("-unweighted",)])
def test_the_known_migration_is_found_with_its_error(counts, flags):
    treemix(*INPUT, "-root", "Out", "-m", 1, "-se", *flags, stem="new/folder/run")
    weight, mean, error, p_value = map(float, files.arrows("new/folder/run")[TRUE_ARROW])
    assert abs(weight - 0.3) < 3 * error < 0.1 and abs(mean - weight) < 0.002 and p_value < 1e-9
    assert [count for count, _ in files.likelihoods("new/folder/run")] == [0, 1]
    assert len(contents(Path("new"))) == 7


def test_se_leaves_the_fit_as_it_is(counts):
    treemix(*INPUT, "-root", "Out", "-m", 1, "-se", stem="with")
    treemix(*INPUT, "-root", "Out", "-m", 1, stem="without")
    assert files.likelihoods("with") == files.likelihoods("without")
    assert files.arrows("without")[TRUE_ARROW][1:] == ["NA"] * 3


def test_continuing_keeps_the_root_and_the_earlier_migrations(counts):
    Path("known").write_text("B C 0.1\n")
    treemix(*INPUT, "-root", "Out", "-cor_mig", "known", "-climb", "True", stem="first")
    treemix(*INPUT, *start_from("first"), "-m", 1)
    assert files.arrows("run").keys() == {(("B",), ("C",)), TRUE_ARROW}
    assert ("A", "B", "C", "D", "Mix") in files.clades("run")
    assert files.likelihoods("run")[0] == pytest.approx(files.likelihoods("first")[1], abs=0.01)


def test_a_given_tree_is_kept_unless_rearranging_is_asked_for(counts):
    Path("tree").write_text(WRONG_TREE)
    treemix(*INPUT, "-tf", "tree", "-root", "Out")
    assert ("A", "C") in files.clades("run")
    treemix(*INPUT, "-tf", "tree", "-root", "Out", "-global")
    assert ("C", "D") in files.clades("run")


@pytest.mark.parametrize("root", ["Out", "C,D"])
def test_polytomies_are_resolved(counts, root):
    Path("tree").write_text("(Out:100,C:100,D:100,(A:100,B:100,Mix:100):87);")
    treemix(*INPUT, "-tf", "tree", "-root", root)
    assert {("C", "D"), ("A", "B", "Mix"), tuple(root.split(","))} <= files.clades("run")


def test_a_tree_with_bare_brackets_in_its_names(counts):
    Path("counts.txt").write_text(Path("counts.txt").read_text().replace("Mix", "Al's_(pond)"))
    Path("tree").write_text(WRONG_TREE.replace("Mix", "Al's_(pond)") + "\n0.1 NA NA NA A:1 B:1\n")
    treemix(*INPUT, "-tf", "tree")
    assert ("Al's_(pond)", "B", "D") in files.clades("run")


def test_bootstrap_replicates_follow_the_seed_and_keep_the_root(counts):
    flags = ("treemix", *INPUT, "-root", "Out,A,C", "-m", 1, "-bootstrap", 1, "-effort", 0.1)
    for folder, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert "Ignored" not in call(*flags, "-seed", seed, "-o", f"{folder}/run").stderr
        sides = {files.tips(side.newick) for side in files.trees(f"{folder}/run")[0].descendants}
        assert sides == {("A", "C", "Out"), ("B", "D", "Mix")}
    assert contents(Path("a")) == contents(Path("b"))
    assert not np.allclose(files.matrix("a/run", "cov"), files.matrix("c/run", "cov"))


def test_heterozygosities_set_the_correction(counts):
    Path("hzy").write_text("".join(f"{name} 0.4\n" for name in counts))
    treemix(*INPUT, "-hzy", "hzy", stem="given")
    treemix(*INPUT, "-noss", stem="none")
    removed = files.matrix("none", "cov") - files.matrix("given", "cov")
    np.testing.assert_allclose(removed, 0.4 / (2 * 200) * (np.eye(6) - 1 / 6), atol=1e-7)


def test_microsatellites_are_not_truncated():
    Path("repeats").write_text("A B\n" + "10.5,0.5,10 10,1.5,10\n12.5,0.5,10 10,1.5,10\n" * 20)
    treemix("-i", "repeats", "-micro")
    f2 = (0.5**2 + 2.5**2) / 2 - 0.05 - 0.15
    assert files.matrix("run", "cov").loc["A", "A"] == pytest.approx(f2 / 4)


@pytest.mark.parametrize("size", [2, 3])
def test_few_populations_give_a_result_and_say_what_is_lacking(counts, size):
    rows = Path("counts.txt").read_text().splitlines()
    Path("counts.txt").write_text("".join(" ".join(row.split()[:size]) + "\n" for row in rows))
    assert "Only 0 of the 2 migrations" in treemix(*INPUT, "-root", "Out", "-m", 2, "-se")


def test_what_is_ignored_is_named(counts):
    printed = treemix(*INPUT, "-globl", "-se", "False", "-k", 5)
    assert "unknown flag -globl. Did you mean -global?" in printed
    assert "'False' after -se" in printed and "-k is given twice" in printed
    assert "(-root)" in printed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-m", "-1"], "-m needs a whole number"),
        (["-m"], "-m must be followed by N"),
        (["-root", "out"], "Did you mean 'Out'"),
        (["-tf", "absent"], "absent: no such file"),
        (["-tf", "tree"], "tree: .*lack: 'Z'"),
        (["-tf", "tree", "-g", "a", "b"], "Give one of them"),
        (["-givenmat", "x"], "needs -f2"),
        (["-micro"], "-micro needs cells"),
        (["-o", "counts.txt/run"], "cannot be written"),
        (["-o", "out/"], "names only a folder"),
    ],
)
def test_a_failure_is_one_message_and_no_file(counts, flags, message):
    Path("tree").write_text("(A,Z);")
    before = contents(Path())
    assert re.search(message, sole_error(call("treemix", *INPUT, *flags)))
    assert contents(Path()) == before


def test_a_link_acts_as_the_program_that_it_is_named_for(counts):
    executable = shutil.which("bayesmix-treemix", path=sysconfig.get_path("scripts"))
    if executable is None:
        unavailable("bayesmix is not installed in this environment")
    for name in ("treemix", "threepop"):
        Path(name).symlink_to(executable)
    flags = list(map(str, INPUT))
    assert b"Mix;Out,A " in subprocess.check_output(["./threepop", *flags])
    profiled = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    run = subprocess.run(["./treemix", *flags], capture_output=True, env=profiled, check=True)
    assert b"numpy" in run.stderr and b"pymc" not in run.stderr
    assert files.check_layout("TreeMix") == 0
