"""Imports point one way, and only the posterior's layer knows PyMC."""

import ast
import re
from collections import Counter

from tests.support.resources import PROJECT

PACKAGE = PROJECT / "bayesmix"
# Each part may import only those before it.
ORDER = [
    "_version",
    "_support",
    "_values",
    "_genotypes",
    "_blocks",
    "_individuals",
    "_graph_files",
    "_fstats",
    "_qpadm",
    "_fit",
    "_search",
    "_posterior",
    "_checks",
    "checks",
    "_compare",
    "_graph_posterior",
    "_plots",
    "plot",
    "_report",
    "_treemix",
    "_example",
    "_analysis",
    "_cli",
    "__main__",
    "__init__",
]
SAMPLING = {"pymc", "pytensor", "nutpie", "arviz", "arviz_base", "arviz_stats", "arviz_plots"}


def imports():
    """(file, its part of the package, dotted name) of every import, also within functions."""
    for path in sorted(PACKAGE.rglob("*.py")):
        file = path.relative_to(PACKAGE)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{file} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield str(file), file.parts[0].removesuffix(".py"), prefix + alias.name


def test_imports_point_to_earlier_layers():
    backward = [
        (file, name)
        for file, part, name in imports()
        if name.split(".")[0] == "bayesmix"
        and name.partition(".")[2].split(".")[0] not in ORDER[: ORDER.index(part) + 1]
    ]
    assert not backward


def test_only_the_posterior_imports_the_sampling_libraries():
    parts = {part for _, part, name in imports() if name.split(".")[0] in SAMPLING}
    assert parts == {"_posterior"}


def test_the_developers_page_lists_the_folders_in_that_order():
    page = (PROJECT / "docs" / "development.md").read_text("utf-8")
    folders = [part for part in ORDER if (PACKAGE / part).is_dir()]
    assert re.findall(r"^\| `(_\w+)/`", page, re.MULTILINE) == folders


def test_no_two_classes_share_a_name():
    nodes = (n for p in PACKAGE.rglob("*.py") for n in ast.walk(ast.parse(p.read_text("utf-8"))))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
