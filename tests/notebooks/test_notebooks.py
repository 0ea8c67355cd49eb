"""The notebooks run from top to bottom, and their stories stay true."""

import ast
import re

import nbformat
import pytest
from matplotlib import pyplot

from tests.notebooks.execute import NOTEBOOKS, execute

# What each notebook's text says of its results, in the notebook's own variables.
CLAIMS = {
    "1-first-analysis": """
assert len(answer) == 2 and answer.truth.between(answer.lower, answer.upper).all()
assert checks.goodness_of_fit(analysis).p_value.item() > 0.05
assert len(analysis.comparison.tied) == 1
""",
    "2-comparing-graphs": """
assert comparison.tied == ("Island into Lake",)
""",
    "3-criticism-and-repair": """
assert set(checks.misfit_by_population(tree).index[:2]) == {"Island", "Lake"}
assert better.variance_explained > 0.97
assert list(without_delta.goodness_of_fit.p_value > 0.05) == [False, True]
assert list(second.p_value > 0.05) == [True, False, False]
assert checks.influential_blocks(repaired).change_in_se.abs().max() < 0.7
assert repr(repaired.fit.graph) == repr(truth) and repaired.fit.graph.clades == truth.clades
""",
    "4-priors-and-extending": """
assert (intervals.lower < 0.3).all() and (intervals.upper > 0.3).all()
assert (intervals.upper - intervals.lower).is_monotonic_decreasing
assert np.quantile(excess, 0.025) < 0.15 < np.quantile(excess, 0.975)
assert inside.mean() > 0.9
""",
    "5-what-can-be-claimed": """
assert found.converged
for each in (found, sceptic):
    assert set(each.admixed.query("probability > 0.8").index) == {"Delta", "Lake"}
into_lake = found.migrations[found.migrations.target == ("Lake",)].probability
assert found.probability(from_the_coastal_side) > max(into_lake.max(), 0.8)
[lake] = found.events[found.events.sentence.str.startswith("Lake has")].itertuples()
assert lake.probability > 0.9 > into_lake.max() and "Coast" in lake.sentence
""",
}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def test_every_story_has_its_notebook():
    assert [path.stem for path in NOTEBOOKS] == list(CLAIMS)


def run_here(notebook):
    """As a kernel would, with the display of each cell's last value, but without starting one."""
    namespace = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            module = ast.parse(cell.source)
            last = module.body.pop().value if isinstance(module.body[-1], ast.Expr) else None
            exec(compile(module, "<cell>", "exec"), namespace)
            if last is not None:
                value = eval(compile(ast.Expression(last), "<cell>", "eval"), namespace)
                getattr(value, "_repr_html_", value.__repr__)()
            for number in pyplot.get_fignums():
                pyplot.figure(number).canvas.draw()
            pyplot.close("all")


@each_notebook
@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_it_runs_and_its_claims_hold(path, tmp_path, monkeypatch):
    """The quickest one runs in a real kernel."""
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    monkeypatch.chdir(tmp_path)
    with pyplot.rc_context():
        (execute if path.stem == "2-comparing-graphs" else run_here)(notebook)


@each_notebook
def test_it_is_stored_with_outputs_and_uses_only_public_names(path):
    cells = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any(re.search(r"\._\w|import _", cell.source) for cell in cells)
    printed = [output.get("text", "") for cell in cells for output in cell.outputs]
    assert not any(re.search(r"/\w+/\w+", text) for text in printed), "An output shows a path."
    assert path.stat().st_size < 400_000
