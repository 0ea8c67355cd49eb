"""The files in a folder of results."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from bayesmix._analysis.parts import Parts, finding_entries, summarise
from bayesmix._analysis.samples import PAIRS, TABLE
from bayesmix._graph_files.api import write_graph
from bayesmix._graph_files.qpgraph import can_hold
from bayesmix._support.files import StrPath
from bayesmix._support.folders import check_folder, saving
from bayesmix._support.progress import stage
from bayesmix._support.tables import write_table
from bayesmix._treemix.outputs import SUFFIXES, write_treemix_files
from bayesmix._values.findings import Finding, findings_from

Summary = dict[str, Any]

RECORD = "summary.json"
REPORT = "report.html"
REPLICATES = "bootstrap.jsonl"
_STEM = "treemix"
# In a folder of their own, since a population map beside the results is often samples.tsv.
_SAMPLES = "individuals"
_GRAPHS = ("graph.tsv", "graph.nwk", "graph.dot", "graph.admixtools.tsv")
_QPGRAPH = "graph.qpgraph"
_TABLES = ("migrations", "drifts", "ancestry")
_FIGURES = (
    *("graph", "layered_graph", "residuals", "weights", "comparison", "migration_choice"),
    *("summary_graph", "f_branch", "migration_map", "chain_agreement", "pca"),
)
_EVENT_COLUMNS = (
    "event",
    "probability",
    "sentence",
    "alternatives",
    "recipients",
    "disagreement",
    "converged",
    "carriers",
)
_UNFINISHED = Finding(
    "unfinished", "serious", "This run did not finish, so some of its results are missing."
)
_PATTERNS = (
    *_GRAPHS,
    _QPGRAPH,
    *(f"{name}.tsv" for name in _TABLES),
    *(_STEM + suffix for suffix in SUFFIXES),
    *(f"figures/{name}.{kind}" for name in _FIGURES for kind in ("svg", "pdf", "png")),
    *("by_migrations/m[0-9]*.tsv", "candidates/[0-9]*.tsv", "candidates/[0-9]*.nc"),
    *("graph_draws.tsv.gz", "probabilities.tsv", "summary_graph.tsv", "summary_posterior.nc"),
    *("events.tsv", "summary_tree.nwk", "posterior.nc", "support.nwk", REPLICATES, REPORT),
    *(f"{_SAMPLES}/{name}" for name in (TABLE, PAIRS)),
)


def check_output(folder: StrPath) -> None:
    """Refuse now what `write_results` would refuse."""
    check_folder(folder, RECORD, _PATTERNS)


def write_results(
    parts: Parts, folder: StrPath, then: Callable[[], None] = lambda: None
) -> list[Finding]:
    """Replace the results in the folder, and return the findings that only the files give."""
    summary = summarise(parts)
    with stage("Writing the results"), saving(folder, RECORD, summary, then=then) as drafts:
        for write in (*_NUMBERS, *_PICTURES):
            write(parts, summary, drafts)
    return [each for each in _findings(summary) if each not in parts.findings]


def write_unfinished(parts: Parts, folder: Path, *, figures: bool) -> None:
    """As much of the results as can be written. It needs no room in the temporary folder."""
    summary = summarise(parts) | finding_entries(parts, [_UNFINISHED, *parts.findings])
    summary["unfinished"] = True
    with saving(folder, RECORD, summary, draft_in=folder.parent) as drafts:
        for write in (*_NUMBERS, *(_PICTURES if figures else ())):
            # Without the graphs there is nothing worth keeping.
            with nullcontext() if write is _write_graphs else suppress(Exception):
                write(parts, summary, drafts)


def _findings(summary: Summary) -> list[Finding]:
    return [Finding(**entry) for entry in summary["findings"]]


def _add(parts: Parts, summary: Summary, findings: list[Finding]) -> None:
    summary.update(finding_entries(parts, [*_findings(summary), *findings]))


def _write_graphs(parts: Parts, summary: Summary, folder: Path) -> None:
    for name in _GRAPHS:
        write_graph(parts.fit.graph, folder / name)
    if can_hold(parts.fit.graph):
        write_graph(parts.fit.graph, folder / _QPGRAPH)
    if parts.search is not None:
        for fit in parts.search.by_migrations:
            write_graph(fit.graph, folder / "by_migrations" / f"m{len(fit.graph.migrations)}.tsv")
        for number, fit in enumerate(parts.search.candidates, 1):
            write_graph(fit.graph, folder / "candidates" / f"{number}.tsv")


def _write_treemix(parts: Parts, summary: Summary, folder: Path) -> None:
    start = parts.search.by_migrations[0] if parts.search else None
    if unwritten := write_treemix_files(parts.fit, folder / _STEM, start=start):
        _add(parts, summary, findings_from([unwritten], "files", "note"))


def _write_tables(parts: Parts, summary: Summary, folder: Path) -> None:
    for name in filter(summary.get, _TABLES):
        write_table(summary[name], folder / f"{name}.tsv")
    if parts.samples is not None:
        parts.samples.write_tables(folder / _SAMPLES)


def _write_support(parts: Parts, summary: Summary, folder: Path) -> None:
    if parts.support is not None:
        (folder / "support.nwk").write_text(parts.support.to_newick() + "\n", "utf-8", newline="\n")
    if parts.replicates:
        (folder / REPLICATES).write_bytes(parts.replicates)


def _write_draws(parts: Parts, summary: Summary, folder: Path) -> None:
    for number, posterior in enumerate(parts.posteriors.values(), 1):
        posterior.save(folder / ("posterior.nc" if number == 1 else f"candidates/{number}.nc"))


def _write_graph_posterior(parts: Parts, summary: Summary, folder: Path) -> None:
    if (found := parts.graph_posterior) is None:
        return
    found.save_draws(folder / "graph_draws.tsv.gz")
    write_graph(found.fit.graph, folder / "summary_graph.tsv")
    (folder / "summary_tree.nwk").write_text(found.to_newick() + "\n", "utf-8", newline="\n")
    events = [_event_cells(row) for row in summary["graph_posterior"]["events"]]
    write_table(events, folder / "events.tsv", _EVENT_COLUMNS)
    columns = ("source", "probability", "mean", "lower", "upper", "disagreement", "converged")
    rows = [
        {"claim": claim, "populations": row.get("populations") or row["target"]}
        | {column: row.get(column) for column in columns}
        for claim, key in (("admixed", "admixed"), ("migration", "migrations"), ("clade", "clades"))
        for row in summary["graph_posterior"][key]
    ]
    if rows:
        write_table(rows, folder / "probabilities.tsv")
    if parts.summary_posterior is not None:
        parts.summary_posterior.save(folder / "summary_posterior.nc")


def _event_cells(row: Summary) -> Summary:
    alternatives = (
        f"{'+'.join(each['source'])} -> {'+'.join(each['target'])} ({each['probability']:.3f})"
        for each in row["alternatives"]
    )
    recipients = (
        f"{'+'.join(each['populations'])} ({each['probability']:.3f}): {each['mean']:.3f}, "
        f"{each['lower']:.3f} to {each['upper']:.3f}"
        for each in row["recipients"]
    )
    lists = {"alternatives": "; ".join(alternatives), "recipients": "; ".join(recipients)}
    carriers = row.get("carriers", {"verdict": "", "samples": ()})
    lists["carriers"] = ": ".join(
        filter(None, [carriers["verdict"], ",".join(carriers["samples"])])
    )
    return row | lists | {"event": row["label"]}


def _write_figures(parts: Parts, summary: Summary, folder: Path) -> None:
    """Without a posterior only the graph is drawn, since figures cost more than a short search."""
    if parts.posterior is None:
        from bayesmix._plots.files import write_graph_figure

        write_graph_figure(folder, parts.fit, support=parts.support, choice=parts.choice)
        return
    from bayesmix._plots.lettering import font_warnings
    from bayesmix._report.page import write_report

    _add(parts, summary, findings_from(font_warnings(parts.fit.data.populations), "figures"))
    write_report(
        folder,
        summary,
        fit=parts.fit,
        posterior=parts.posterior,
        comparison=parts.comparison,
        choice=parts.choice,
        support=parts.support,
        over_graphs=parts.graph_posterior,
        survey=parts.samples.survey if parts.samples else None,
    )


# Each writes some of the files, and may add to the summary's findings.
_NUMBERS = (
    _write_graphs,
    _write_treemix,
    _write_tables,
    _write_support,
    _write_draws,
    _write_graph_posterior,
)
_PICTURES = (_write_figures,)
