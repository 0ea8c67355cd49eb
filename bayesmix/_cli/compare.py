"""``bayesmix compare``."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesmix._cli.options import (
    data_options,
    output_option,
    quiet_option,
    root_option,
    scheduler_option,
)
from bayesmix._cli.terminal import print_table, print_warnings, say
from bayesmix._support.errors import counted

if TYPE_CHECKING:
    from bayesmix._blocks.options import ReadOptions


@click.command()
@click.argument("source", metavar="INPUT")
@click.argument("graphs", metavar="GRAPH...", nargs=-1, required=True)
@output_option
@root_option
@click.option(
    "--searched/--not-searched",
    default=None,
    help="Whether the graphs were found by a search on these data, which widens a tie.  "
    "[default: assumed of a graph whose own drifts fit these data]",
)
@data_options
@click.option("--seed", metavar="S", type=int, expose_value=False, help="Changes nothing here.")
@click.option("--jobs", metavar="N", default=1, show_default=True, help="Local worker processes.")
@scheduler_option
@quiet_option
def compare(
    source: str,
    graphs: tuple[str, ...],
    output: str,
    root: str | None,
    searched: bool | None,
    reading: "ReadOptions",
    jobs: int,
    scheduler: str | None,
) -> None:
    """Rank graphs by how well they predict held-out blocks.

    Each GRAPH is a graph.tsv, a Newick file, or a graph from TreeMix, ADMIXTOOLS or SNaQ. For one
    INPUT in several files, give a quoted pattern such as 'chr*.vcf.gz'. --root changes no score,
    only how clades and migrations are named.
    """
    from bayesmix._blocks.api import load_data
    from bayesmix._compare.comparison import RECORD, SEARCH_NOTE, TABLE, compare_graphs
    from bayesmix._compare.entries import matched_graphs, named_graphs, rooted
    from bayesmix._graph_files.fields import split_names
    from bayesmix._support.folders import check_folder
    from bayesmix._support.tasks import check_workers

    named, ignored = named_graphs(graphs)
    check_folder(output, RECORD, [TABLE])
    check_workers(jobs, scheduler)

    def check(populations: Sequence[str]) -> None:
        matched_graphs(named, populations)
        if root is not None:
            named.update(rooted(named, split_names(root, populations, "outgroup")))

    data = load_data([source], reading, check)
    comparison = compare_graphs(data, named, searched, jobs=jobs, scheduler=scheduler)
    comparison = replace(comparison, warnings=ignored + comparison.warnings)
    comparison.save(output)
    print_warnings(data.warnings + comparison.warnings)
    _print_results(comparison.summary())
    if searched is None and not comparison.caveats:
        say(f"{SEARCH_NOTE} Say so with --searched, which widens a tie.")
    say(f"Wrote {Path(output) / RECORD} and {TABLE}.")


def _print_results(summary: dict[str, Any]) -> None:
    graphs = summary["graphs"]
    say("Held-out scores, best first. 'Tied' means that the data cannot tell it from the best.")
    print_table(
        ["graph", "m", "score", "behind best", "weight", "verdict", ""],
        [_cells(graph, first=graph is graphs[0]) for graph in graphs],
    )
    tied = sum(graph["tied"] for graph in graphs)
    if tied > 1:
        clades, migrations = summary["shared_clades"], summary["shared_migrations"]
        shared = f"{counted(len(clades), 'clade')} and {counted(len(migrations), 'migration')}"
        say(f"The {tied} tied graphs share {shared}.")
        for row in migrations:
            weight = f"{row['weight_ml']:.3f}" if row["identified"] else "not determined"
            say(f"  {row['label']}: weight {weight}")


def _cells(graph: dict[str, Any], first: bool) -> list[str]:
    return [
        graph["name"],
        str(graph["n_migrations"]),
        f"{graph['score']:.1f}",
        "" if first else f"{graph['difference']:.1f} +/- {graph['difference_se']:.1f}",
        f"{graph['weight']:.2f}",
        "best" if first else "tied" if graph["tied"] else "worse",
        graph["note"],
    ]
