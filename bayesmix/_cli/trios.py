"""``bayesmix trios``."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesmix._cli.options import (
    data_options,
    inputs_argument,
    jobs_option,
    output_option,
    quiet_option,
)
from bayesmix._cli.terminal import print_table, print_warnings, say

if TYPE_CHECKING:
    from bayesmix._blocks.options import ReadOptions

_SHOWN = 10


@click.command(short_help="Give D and the f4-ratio of every trio, and f-branch, as Dsuite does.")
@inputs_argument
@click.option(
    "--root",
    metavar="A[,B]",
    help="The outgroup; several are averaged.  [default: the population named Outgroup]",
)
@click.option(
    "--graph",
    metavar="TREE",
    help="Arrange the trios by this tree, and give f-branch.  [default: by most shared alleles]",
)
@output_option
@data_options
@jobs_option
@quiet_option
def trios(
    inputs: tuple[str, ...],
    root: str | None,
    graph: str | None,
    output: str,
    jobs: int | None,
    reading: "ReadOptions",
) -> None:
    """Test every trio of populations for gene flow, with Patterson's D (the ABBA-BABA test).

    INPUT is anything with SNPs that 'bayesmix run' takes. Dsuite's SETS.txt serves as
    --populations. Each trio uses the SNPs that it and the outgroup have.
    """
    from bayesmix._analysis.trios import TrioPlan, check_output, read_tree
    from bayesmix._blocks.api import load_data

    tree, warnings = read_tree(graph)
    check_output(output, tree is not None)
    # The SNPs that four populations share need no mending.
    data = load_data(
        inputs, replace(reading, mend_gaps=False), lambda names: TrioPlan.of(names, root, tree)
    )
    result = TrioPlan.of(data.populations, root, tree, warnings).run(data)
    summary = result.saved(output)
    say(" ".join(summary["data"]["description"]))
    _print_trios(summary)
    if tree is not None:
        _print_cells(summary["f_branch"])
    print_warnings(summary["warnings"])
    say(f"Wrote {', '.join(summary['files'])} in {Path(output)}.")
    if tree is None:
        say("For f-branch, give a tree with --graph.")


def _print_trios(summary: dict[str, Any]) -> None:
    count = summary["n_significant"]
    strongest = " The strongest, in which P2 and P3 share more than P1 and P3:" * (count > 0)
    say(
        f"D is significant in {count:,} of {summary['n_trios']:,} trios, at 5% after allowing for "
        f"their number.{strongest}"
    )
    forms = {"P1": "", "P2": "", "P3": "", "D": ".3f", "z": ".1f"}
    forms |= {"p_adjusted": ".2g", "f4_ratio": ".3f"}
    rows = [
        [f"{row[x]:{form}}" for x, form in forms.items()] for row in summary["strongest"][:count]
    ]
    if rows:
        print_table(["P1", "P2", "P3", "D", "z", "adjusted p", "f4-ratio"], rows)


def _print_cells(cells: list[dict[str, Any]]) -> None:
    from bayesmix._values.graph import group_label

    if not cells:
        say("No cell of f-branch holds after allowing for the number of trios.")
        return
    largest = f", the largest {_SHOWN} of {len(cells):,}" * (len(cells) > _SHOWN)
    say(f"Cells of f-branch that hold after allowing for the number of trios{largest}:")
    print_table(
        ["branch", "above", "shares with", "f-branch"],
        [
            [x["branch"], group_label(x["descendants"]), x["population"], f"{x['f_branch']:.3f}"]
            for x in cells[:_SHOWN]
        ],
    )
    say("One pulse can light many cells. 'bayesmix run' finds the pulses and their directions.")
