"""Drawing every figure once, for its files and for the page, and filling in the page."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmix._compare.choice import CrossValidation
from bayesmix._compare.comparison import Ranking
from bayesmix._compare.support import Replicates
from bayesmix._fit.fitted import FittedGraph
from bayesmix._fstats.f_branch import Cell, FBranch
from bayesmix._individuals.survey import Survey
from bayesmix._plots.charts import draw_chain_agreement, draw_choice, draw_comparison, draw_weights
from bayesmix._plots.f_branch import draw_f_branch
from bayesmix._plots.files import FORMATS, default_style, rendered, write_figure
from bayesmix._plots.graphs import draw_drift_tree, draw_layered
from bayesmix._plots.heat_maps import draw_migration_map, draw_residuals
from bayesmix._plots.pca import draw_pca
from bayesmix._plots.scene import Skeleton, scene_of, summary_scene, summary_tag
from bayesmix._report import claims, findings, methods, tables
from bayesmix._report.findings import Summary
from bayesmix._support.errors import InputError

if TYPE_CHECKING:
    from bayesmix._graph_posterior.result import GraphDraws
    from bayesmix._posterior.result import FitDraws


def write_report(
    folder: Path,
    summary: Summary,
    *,
    fit: FittedGraph,
    posterior: "FitDraws | None" = None,
    comparison: Ranking | None = None,
    choice: CrossValidation | None = None,
    support: Replicates | None = None,
    over_graphs: "GraphDraws | None" = None,
    survey: Survey | None = None,
) -> None:
    """Write report.html and the figures into a scratch folder. The page needs no other file."""

    def drawn() -> Iterator[tuple[str, Axes]]:
        yield from _claim_figures(over_graphs)
        scene, skeleton = scene_of(fit, posterior, support), Skeleton(fit.graph)
        yield "graph", draw_drift_tree(Figure, scene, skeleton, {})
        yield "layered_graph", draw_layered(Figure, scene, skeleton, {})
        yield "residuals", draw_residuals(Figure, fit, skeleton.populations, {})
        if scene.weights:
            yield "weights", draw_weights(Figure, fit, scene, posterior, support)
        if comparison is not None:
            yield "comparison", draw_comparison(Figure, comparison)
        if choice is not None:
            yield "migration_choice", draw_choice(Figure, choice)
        if survey:
            yield "pca", draw_pca(Figure, survey)

    figures, converged = {}, not (posterior and posterior.convergence_warnings)
    with default_style():
        for name, ax in drawn():
            write_figure(folder, name, ax, *FORMATS)
            figures[name] = _inline((folder / f"figures/{name}.svg").read_text("utf-8"), name)
        rivals = dict(_rivals(fit, comparison))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesmix._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        summary=summary,
        claims=list(claims.answer(summary)),
        to_do=claims.things_to_do(summary),
        results=claims.results(summary) if over_graphs else "",
        claim_tables=claims.claim_tables(summary) if over_graphs else {},
        verdicts=list(findings.verdicts(summary, converged)),
        placed=list(findings.placement_findings(summary)),
        migrations=list(findings.migration_findings(summary, fit, comparison)),
        figures=figures,
        rivals=rivals,
        fit=fit,
        tables=tables,
        methods=methods.methods(summary),
        settings=methods.settings(summary),
    )
    (folder / "report.html").write_text(page, "utf-8", "backslashreplace", newline="\n")


def _claim_figures(found: "GraphDraws | None") -> Iterator[tuple[str, Axes]]:
    if found is not None:
        skeleton = Skeleton(found.fit.graph)
        yield "summary_graph", draw_drift_tree(Figure, summary_scene(found), skeleton, {})
        with suppress(InputError):  # Three populations have no trio beside an outgroup.
            branches = FBranch.of_blocks(found.fit.data, found.fit.graph, found.answers.outgroup)
            yield "f_branch", draw_f_branch(Figure, branches, _explained(found, branches))
        yield "migration_map", draw_migration_map(Figure, found, skeleton.populations)
        yield "chain_agreement", draw_chain_agreement(Figure, found)


def _explained(found: "GraphDraws", branches: FBranch) -> dict[str, list[Cell]]:
    """The cells that each migration of the summary graph explains, by the name of its event."""
    graph = found.fit.graph
    rows = zip(found.answers.of_graph(graph)[1], graph.migrations, strict=True)
    return {
        f"{summary_tag(k, row)}, drawn as {migration.label}": branches.lit_by(graph, migration)
        for k, (row, migration) in enumerate(rows)
    }


def _rivals(fit: FittedGraph, comparison: Ranking | None) -> Iterator[tuple[str, Markup]]:
    """The tied runners-up, drawn for the page alone."""
    if comparison is None:
        return
    for number, name in enumerate(comparison.tied):
        if (rival := comparison.fits[name]).graph != fit.graph:
            ax = draw_drift_tree(Figure, scene_of(rival), Skeleton(rival.graph), {})
            yield name, _inline(rendered(ax.figure, "svg").decode(), f"rival{number}")


def _inline(svg: str, name: str) -> Markup:
    """The svg element alone, with ids of its own, and no comments, which may quote names.

    matplotlib has escaped all text, so every '<' begins a tag.
    """

    def renamed(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", tag[0])

    svg = re.sub(r"<!--.*?-->", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    return Markup(re.sub(r"<[^>]*>", renamed, svg))
