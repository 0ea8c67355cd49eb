"""report.html, as Chromium shows it with no network."""

import gzip
import json
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

import bayesmix
from tests.support.commands import call
from tests.support.figures import ODD_NAMES, awkward, exact_fit
from tests.support.resources import require_program

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")

OFFLINE = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip


@pytest.fixture
def one_format(monkeypatch):
    """The page holds only the SVG figures."""
    monkeypatch.setattr("bayesmix._report.page.FORMATS", ["svg"])


@pytest.fixture(scope="module")
def browser():
    program = require_program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=OFFLINE)
        yield browser
        browser.close()


@pytest.fixture
def open_report(browser, tmp_path, one_format):
    """Opens a copy with no other file beside it, which must load nothing and raise nothing."""
    page, events = browser.new_page(offline=True), []
    alone = tmp_path / "alone" / "report.html"
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda r: r.url.startswith(("data:", alone.as_uri())) or events.append(r))

    def opened(folder):
        alone.parent.mkdir()
        shutil.copy(folder / "report.html", alone)
        page.goto(alone.as_uri())
        return page

    yield opened
    page.close()
    assert not events


@pytest.fixture(scope="module")
def saved(analysis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    analysis.save(folder)
    return folder


def table_after(page, heading):
    """The rows of the table below a heading, as dictionaries."""
    table = page.locator(f"xpath=//*[text()='{heading}']/following::table[1]")
    header = table.locator("th").all_text_contents()
    cells = (row.locator("td").all_text_contents() for row in table.locator("tbody tr").all())
    return [dict(zip(header, row, strict=True)) for row in cells]


def test_findings_come_first_and_tell_the_known_history(open_report, saved):
    page, summary = open_report(saved), json.loads((saved / "summary.json").read_text("utf-8"))
    assert page.locator("h2").all_inner_texts() == [
        "The answer", "The best single graph", "Warnings", "Figures and estimates",
        "Diagnostics", "Data", "Results, for a paper", "Methods",
    ]  # fmt: skip
    for part in ("#claims", "#results"):
        assert re.search(r"Lake has 3\d% .* related to Island", page.inner_text(part))
        assert re.search(r"Delta has 1\d% .* related to Forest", page.inner_text(part))
    assert "drawn as Island -> Lake" in page.inner_html("#f_branch").replace("&gt;", ">")
    findings = page.inner_text("#findings")
    for phrase in ("has 2 migrations", "finds nothing wrong", "conditional on", "optimistic"):
        assert phrase in findings
    assert "not calibrated" not in findings
    lake = summary["migrations"][1]
    assert (
        f"Lake drew about {lake['mean']:.0%} (95% interval {lake['lower']:.0%} to "
        f"{lake['upper']:.0%}) of its ancestry from a lineage related to Island."
    ) in findings
    assert page.locator("#warnings li").all_text_contents() == summary["warnings"] != []
    methods = page.inner_text("#methods")
    for phrase in ("seed was 1", f"bayesmix {bayesmix.__version__}", "rooted on Out", "Beta(1, 1)"):
        assert phrase in methods
    (sampler, *_) = table_after(page, "Convergence of the sampler")
    assert float(sampler["Largest R-hat"]) == round(summary["diagnostics"]["max_rhat"], 3)


def test_every_figure_shows_and_is_saved_and_the_page_fits_a_phone(open_report, saved):
    page = open_report(saved)
    for name in (
        "graph",
        "layered_graph",
        "residuals",
        "weights",
        "comparison",
        "migration_choice",
        "summary_graph",
        "migration_map",
        "chain_agreement",
    ):
        assert page.locator(f"#{name} svg").bounding_box()["height"] > 100
        assert {path.suffix for path in saved.glob(f"figures/{name}.*")} == {".svg", ".pdf", ".png"}
    ids = page.eval_on_selector_all("[id]", "all => all.map(element => element.id)")
    targets = page.eval_on_selector_all(
        "a, use", "all => all.map(e => e.getAttribute('href') ?? e.getAttribute('xlink:href'))"
    )
    assert len(ids) == len(set(ids))
    assert {target.removeprefix("#") for target in targets} <= set(ids)
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_names_with_markup_stay_text(open_report, tmp_path, short_chains):
    assert call("example", "-o", tmp_path).returncode == 0
    names = [name.replace(" ", "") for name in ODD_NAMES]
    counts = tmp_path / "<img src=x onerror=alert(1)>.txt"
    rows = gzip.decompress((tmp_path / "counts.gz").read_bytes()).decode().partition("\n")[2]
    counts.write_text(" ".join(names) + "\n" + rows, "utf-8")
    quick = {"effort": 0.2, "graph_effort": 0.05, "candidates": 2, "seed": 1, "jobs": 1}
    bayesmix.run(bayesmix.read_data(counts), migrations=2, draws=200, **quick).save(tmp_path)
    page = open_report(tmp_path)
    assert page.locator("script, b, img").count() == 0
    assert [row["Population"] for row in table_after(page, "Samples")] == names
    for figure in ("graph", "layered_graph", "residuals", "summary_graph"):
        assert set(names) <= set(page.locator(f"#{figure} text").all_text_contents())
    assert counts.name in page.inner_text("#data")


def test_a_tree_that_misfits_is_told_so_and_shown_what_would_help(
    open_report, example_fit, tmp_path
):
    quick = {"graph_effort": 0, "candidates": 1, "seed": 1, "jobs": 1}
    bayesmix.run(example_fit.data, root="Out", draws=200, **quick).save(tmp_path)
    page = open_report(tmp_path)
    assert page.locator("h2").first.inner_text() == "Findings"
    assert "has no migration" in page.inner_text("#findings")
    assert "does not fit the data" in page.inner_text("#findings")
    assert page.locator("#weights").count() == 0
    assert table_after(page, "The migrations that would help most")[0]["Into"] == "Lake"


def test_an_undetermined_weight_from_a_matrix_is_flagged_everywhere(open_report, tmp_path):
    fit = exact_fit(awkward("sisters"), error=1e-3)
    bayesmix.run(fit.data, graph=fit.graph, draws=200, seed=1, jobs=1).save(tmp_path)
    page = open_report(tmp_path)
    findings = page.inner_text("#findings")
    assert "cannot be tested" in findings
    assert "not calibrated" in findings
    assert "calibrated" in page.text_content("#weights svg")
    assert "drew some of its ancestry" in findings
    (row,) = table_after(page, "Migrations")
    assert row["Posterior weight (95% interval)"] == "not determined"
    lengths = {
        row["Branch"]: row["Maximum likelihood"] for row in table_after(page, "Branch lengths")
    }
    assert (lengths["B"], lengths["C"]) == ("not determined", "0.02")
    for figure in ("graph", "layered_graph", "weights"):
        assert "not determined" in page.text_content(f"#{figure} svg")
