"""``bayesmix run`` and ``bayesmix search``, with their options."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import click

from bayesmix._cli.options import (
    Command,
    data_options,
    jobs_option,
    output_option,
    quiet_option,
    root_option,
    scheduler_option,
    seed_option,
)
from bayesmix._cli.terminal import print_lines

if TYPE_CHECKING:
    from bayesmix._analysis.request import RunRequest
    from bayesmix._blocks.options import ReadOptions

Decorator = Callable[[Command], Command]


def _together(*decorators: Decorator) -> Decorator:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _number_or_auto(
    context: click.Context, parameter: click.Parameter, text: str | None
) -> int | str | None:
    if text is None or text.lower() == "auto":
        return text and "auto"
    if not text.isdecimal():
        raise click.BadParameter(f"'{text}' is neither a whole number, 0 or more, nor 'auto'.")
    return int(text)


def candidates_option(default: int, text: str) -> Decorator:
    return click.option("--candidates", metavar="N", default=default, show_default=True, help=text)


analysis_options = _together(
    click.argument("inputs", metavar="INPUT...", nargs=-1),
    output_option,
    click.option(
        "--example", is_flag=True, help="Use the simulated example, with its outgroup and -m 2."
    ),
    root_option,
    click.option(
        "-m",
        "--migrations",
        metavar="N|auto",
        callback=_number_or_auto,
        help="Number of migrations, or 'auto' to choose it from held-out blocks.  [default: 0]",
    ),
    click.option("--max-migrations", metavar="N", type=int, help="The most that -m auto tries."),
    click.option(
        "--bootstrap",
        metavar="N",
        default=0,
        help="Support values from N searches on resampled blocks.",
    ),
    data_options,
    click.option(
        "--graph",
        metavar="FILE",
        help="Fit this graph (graph.tsv, Newick, or from TreeMix, ADMIXTOOLS or SNaQ) and do not "
        "search, unless -m asks for more migrations than it has. Leaves that the data lack are "
        "pruned, and populations that it lacks are placed.",
    ),
    click.option(
        "--rearrange/--no-rearrange",
        default=None,
        help="Search from --graph even at its own number of migrations / only add populations "
        "and migrations to it.",
    ),
    click.option(
        "--require",
        metavar="SOURCE TARGET",
        nargs=2,
        multiple=True,
        help="A migration that must be present. Each end is a population or a clade A,B.",
    ),
    click.option(
        "--require-file", metavar="FILE", help="The same, as lines of 'source target [weight]'."
    ),
    click.option(
        "--unadmixed", metavar="A,B", multiple=True, help="Populations that may not be admixed."
    ),
    click.option("--admix-outgroup", is_flag=True, help="Allow migration into the outgroup."),
    click.option(
        "--effort",
        metavar="X",
        default=1.0,
        show_default=True,
        help="How hard to search. The time is about proportional.",
    ),
    seed_option,
    jobs_option,
    scheduler_option,
    quiet_option,
)

posterior_options = _together(
    click.option(
        "--graph-effort",
        metavar="X",
        type=float,
        help="How long to sample graphs, which gives each claim a probability; 0 skips that.  "
        "[default: 1]",
    ),
    click.option(
        "--migration-odds",
        metavar="X",
        default=0.25,
        show_default=True,
        help="The prior odds of one more migration, in the posterior over graphs.",
    ),
    click.option(
        "--likelihood",
        type=click.Choice(["calibrated", "composite"]),
        default="calibrated",
        show_default=True,
        help="For the posterior. The composite one gives intervals that are too narrow.",
    ),
    click.option(
        "--weight-prior",
        metavar="PRIOR",
        multiple=True,
        help='Such as "Beta(2, 8)" for all weights, or "A -> B=Beta(2, 8)" for one.  '
        "[default: Beta(1, 1)]",
    ),
    click.option(
        "--drift-prior",
        metavar="PRIOR",
        multiple=True,
        help='Such as "HalfNormal(0.05)" for all drifts, or "A=HalfNormal(0.05)" for one.  '
        "[default: half Student-t on the data's scale]",
    ),
    click.option(
        "--draws",
        metavar="N",
        type=int,
        help="Draws in each chain.  [default: 1000, or more if needed to converge]",
    ),
    click.option("--chains", metavar="N", default=4, show_default=True, help="Markov chains."),
)


@click.command(short_help="Give each split and migration a probability, and write a report.")
@analysis_options
@candidates_option(5, "Sample and compare the best N graphs.")
@posterior_options
def run(**options: Any) -> None:
    """Search for admixture graphs, give each clade and migration a probability and each weight an
    interval, test the fit, and write report.html.

    INPUT is a TreeMix counts file; VCF, BCF, PLINK or EIGENSTRAT genotypes, in one file or one
    for each chromosome; or block statistics from 'bayesmix convert'.
    """
    from bayesmix._posterior.settings import Sampling

    names = ("likelihood", "weight_prior", "drift_prior", "draws", "chains")
    sampling = Sampling(**{name: options.pop(name) for name in names})
    _analyse(sampling=sampling, **options)


@click.command(short_help="Search for the graph, with jackknife errors and no posterior.")
@analysis_options
@candidates_option(1, "Compare the best N graphs on held-out blocks.")
def search(**options: Any) -> None:
    """Search for the best admixture graphs and fit them by maximum likelihood, with jackknife
    errors. This is the quick part of 'bayesmix run', and takes the same INPUT."""
    _analyse(sampling=None, **options)


def _analyse(
    inputs: Sequence[str], example: bool, reading: "ReadOptions", graph: str | None, **options: Any
) -> None:
    if example == bool(inputs):
        raise click.UsageError("Give either an INPUT file or --example.")

    from bayesmix._analysis.parts import summarise
    from bayesmix._analysis.steps import analyse, check_resources
    from bayesmix._blocks.api import load_data
    from bayesmix._cli.findings import print_findings
    from bayesmix._cli.first_run import announce_compiling
    from bayesmix._example import api as packaged

    announce_compiling()
    if example:
        inputs = [str(packaged.COUNTS)]
        defaults = {} if graph else {"root": packaged.OUTGROUP, "migrations": packaged.MIGRATIONS}
        options |= {name: value for name, value in defaults.items() if options[name] is None}
    # The request is made, and so checked, as soon as the names have been read.
    request_for = cache(partial(_request, graph=graph, **options))
    reading = replace(reading, individuals=True)
    data = load_data(inputs, reading, lambda names: check_resources(request_for(names)))
    data = packaged.named_as_example(data) if example else data
    print_lines(str(data))
    print_findings(summarise(analyse(data, request_for(data.populations))), options["output"])


def _request(
    populations: Sequence[str],
    root: str | None,
    graph: str | None,
    require: Sequence[tuple[str, str]],
    require_file: str | None,
    unadmixed: Sequence[str],
    admix_outgroup: bool,
    effort: float,
    **options: Any,
) -> "RunRequest":
    """Lists of names can be split only now, since a name may itself hold a comma."""
    from bayesmix._analysis.request import RunRequest
    from bayesmix._graph_files.api import load_graph
    from bayesmix._graph_files.fields import read_migrations, split_names
    from bayesmix._search.settings import Settings
    from bayesmix._support.errors import located
    from bayesmix._values.pruning import Pruning

    def split(text: str, role: str) -> tuple[str, ...]:
        return split_names(text, populations, role)

    start, warnings = None, tuple[str, ...]()
    if graph is not None:
        start, warnings = load_graph(graph)
        with located(graph):
            Pruning.of(start, populations)
    settings = Settings(
        root=None if root is None else split(root, "outgroup"),
        start=start,
        required=[
            *((split(source, "source"), split(target, "target")) for source, target in require),
            *(() if require_file is None else read_migrations(require_file, populations)),
        ],
        unadmixed=[name for text in unadmixed for name in split(text, "unadmixed population")],
        admix_outgroup=admix_outgroup,
        effort=effort,
    )
    return RunRequest(settings=settings, warnings=warnings, **options).checked(populations)
