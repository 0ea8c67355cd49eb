"""Bad input gets one clear message, before the search and without leaving anything behind."""

import errno

import pytest

from bayesmix._example.api import COUNTS, TRUTH
from tests.support.commands import call, launch, sole_error

ROW = "1,1 2,0 0,2\n"
FILES = {
    "ragged.txt": "A B C\n" + ROW * 10 + "1,1 2,0\n" + ROW * 100,
    "cell.txt": "A B C\n" + ROW * 10 + "1,1 5 0,2\n" + ROW * 100,
    "one.txt": "A\n" + "1,1\n" * 100,
    "other.nwk": "(Out,(Coast,Mars));",
    "cycle.tsv": "parent\tchild\nr\ta\na\tb\nb\ta\nb\tOut\n",
    "file": "",
}
CASES = [
    ("missing.gz", ["missing.gz"]),
    ("ragged.txt", ["ragged.txt, line 12"]),
    ("cell.txt", ["cell.txt, line 12", "'B'", "'5'"]),
    ("one.txt", ["too few populations"]),
    ("COUNTS --block-size 90000", ["block"]),
    ("COUNTS --block-size 0", ["block size"]),
    ("COUNTS --root out", ["'out'", "Did you mean 'Out'", "'Valley'"]),
    ("COUNTS --root Out,Cost", ["'Cost'", "Did you mean 'Coast'"]),
    ("COUNTS -o file", ["file is not a folder"]),
    ("COUNTS -o file/out", ["file is not a folder"]),
    ("COUNTS -m two", ["'two'", "'auto'"]),
    ("COUNTS -m -1", ["'-1'"]),
    ("COUNTS --max-migrations 3", ["-m auto"]),
    ("COUNTS --bootstrap -1", ["bootstrap replicates"]),
    ("COUNTS --bootstrap 10 --block-size 25000", ["bootstrap needs at least"]),
    ("COUNTS -m auto --block-size 25000", ["needs at least"]),
    ("COUNTS --candidates 0", ["candidates"]),
    ("COUNTS --seed -1", ["seed"]),
    ("COUNTS --jobs 0", ["jobs"]),
    ("COUNTS --effort nan", ["effort"]),
    ("COUNTS --graph missing.tsv", ["missing.tsv"]),
    ("COUNTS --graph other.nwk", ["other.nwk", "'Mars'", "'Valley'"]),
    ("COUNTS --graph cycle.tsv", ["cycle.tsv", "cycle"]),
    ("COUNTS --graph TRUTH --root Coast,Hill", ["cannot be rooted"]),
    ("COUNTS --graph TRUTH --unadmixed Lake", ["'Lake'", "unadmixed"]),
    ("COUNTS --graph TRUTH --weight-prior Hill->Lake=Beta(1,2)", ["no such migration"]),
    ("COUNTS --no-rearrange", ["--graph"]),
    ("COUNTS --require Island Lkae", ["Did you mean 'Lake'"]),
    ("COUNTS --root Out --require Island Out", ["--admix-outgroup"]),
    ("COUNTS --rot Out", ["--root", "--help"]),
    ("COUNTS --example", ["either"]),
    ("", ["INPUT"]),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


@pytest.mark.parametrize("arguments, fragments", CASES, ids=[case[0] for case in CASES])
def test_one_message_before_the_search(tmp_path, arguments, fragments):
    words = [{"COUNTS": COUNTS, "TRUTH": TRUTH}.get(word, word) for word in arguments.split()]
    outcome = call("run", "-o", "out", *words)
    message = sole_error(outcome)
    assert all(fragment in message for fragment in fragments), message
    assert "fault of its own" not in message and "Searching" not in outcome.stderr
    assert {path.name for path in tmp_path.iterdir()} == set(FILES)


@pytest.mark.parametrize("options", [("--root", "D"), ("-o", "file"), ("--graph", "other.nwk")])
def test_options_are_checked_before_the_input_is_read_through(options):
    assert "line 12" not in sole_error(call("search", "cell.txt", "-o", "out", *options))


def test_a_folder_without_permission(tmp_path, monkeypatch):
    """The refusal is imitated, since permissions do not bind root."""

    def refuse(dir):
        raise PermissionError(errno.EACCES, "Permission denied", str(dir / "tmp1234"))

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    outcome = call("run", "--example", "-o", "out")
    assert sole_error(outcome) == "Error: out: the results cannot be written (Permission denied)."
    assert outcome.stdout == "" and not (tmp_path / "out").exists()


def test_the_executable_exits_with_the_message():
    outcome = launch("search", "missing.gz", "-o", "out")
    assert outcome.returncode == 1 and "missing.gz" in sole_error(outcome)


def test_a_fault_of_our_own_has_no_traceback_unless_asked(monkeypatch):
    monkeypatch.setattr("bayesmix._analysis.steps.search_graphs", lambda *_, **__: 1 / 0)
    monkeypatch.delenv("BAYESMIX_TRACEBACK", raising=False)
    assert "ZeroDivisionError" in sole_error(call("search", "--example", "-o", "out"))
    monkeypatch.setenv("BAYESMIX_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        call("search", "--example", "-o", "out")
