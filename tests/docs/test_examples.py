"""The examples in README.md, docs/ and the docstrings. docs/development.md has the rules."""

import doctest
import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path

import pytest

import bayesmix
from bayesmix._cli.main import commands
from bayesmix._example.api import COUNTS, TRUTH
from bayesmix._support.tasks import run_tasks
from bayesmix._treemix import STAND_INS
from tests.support.commands import call
from tests.support.resources import PROJECT

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
MODULES = [
    ".".join(path.relative_to(PROJECT).with_suffix("").parts)
    for path in sorted(PROJECT.glob("bayesmix/**/*.py"))
    if ">>> " in path.read_text("utf-8")
]
BLOCK = re.compile(
    r"(?:<!-- (?P<mark>file|not run): (?P<name>[^\n]*?) -->\s*?)?"
    r"^```(?P<language>\w*)\n(?P<text>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)


@pytest.fixture(autouse=True)
def example_folder(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    for path in (COUNTS, TRUTH):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def few_replicates(monkeypatch):
    """The pages ask for as many replicates as a study needs. Here three stand for them all."""

    def repeating(function, tasks, **workers):
        done = dict(run_tasks(function, tasks[:3], **workers))
        return ((k, done[k % 3]) for k in range(len(tasks)))

    monkeypatch.setattr("bayesmix._compare.bootstrap.run_tasks", repeating)


@pytest.fixture(autouse=True)
def one_format(monkeypatch):
    """The report needs only the SVG figures. tests/figures checks the other two formats."""
    monkeypatch.setattr("bayesmix._report.page.FORMATS", ["svg"])


def command_lines(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("bayesmix ")]


def check_flags(words):
    if words[0] not in STAND_INS and not words[0].startswith("-"):
        parameters = commands.get_command(None, words[0]).params
        known = {"--help", *(flag for p in parameters for flag in p.opts + p.secondary_opts)}
        assert {word.split("=")[0] for word in words if word.startswith("-")} <= known, words


def run_command(words):
    target = words[-1] if words[-2:-1] == [">"] else None
    expanded = [
        name
        for word in (words[:-2] if target else words)
        for name in ("*" in word and sorted(Path().glob(word)) or [word])
    ]
    outcome = call(*expanded)
    assert outcome.returncode == 0, f"bayesmix {shlex.join(words)}\n{outcome.stderr}"
    if target:
        Path(target).write_text(outcome.stdout, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, short_chains):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert 2 * len(blocks) == text.count("```"), "A fence is open, or indented."
    for block in blocks:
        if block["mark"] == "file":
            Path(block["name"]).write_text(block["text"], "utf-8")
        elif block["language"] == "python":
            above = "\n" * text.count("\n", 0, block.start("text"))
            code = compile(above + block["text"], page, "exec")
            if not block["mark"]:
                exec(code, namespace)
        elif block["language"] in ("sh", "bash"):
            for words in command_lines(block["text"]):
                (check_flags if block["mark"] else run_command)(words)


@pytest.fixture(scope="module")
def example():
    return bayesmix.example()


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name, example):
    """A view repeats its value's docstrings, so each text runs once."""
    names = {"bayesmix": bayesmix, "data": example[0], "graph": example[1]}
    found = doctest.DocTestFinder().find(import_module(name), extraglobs=names)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    runner = doctest.DocTestRunner(verbose=False, optionflags=flags)
    for test in {test.docstring: test for test in found}.values():
        runner.run(test)
    assert any(test.examples for test in found) and not runner.failures


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for link in re.findall(
            r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text("utf-8"))
        ):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken
