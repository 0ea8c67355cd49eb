"""``bayesmix run`` and ``bayesmix search``."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import click

from bayesmix._cli.analysis_options import analysis_options, candidates_option, posterior_options
from bayesmix._cli.findings import print_findings
from bayesmix._cli.terminal import print_lines

if TYPE_CHECKING:
    from bayesmix._analysis.request import RunRequest
    from bayesmix._blocks.options import ReadOptions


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

    from bayesmix._analysis.steps import analyse, check_resources
    from bayesmix._analysis.summary import summarise
    from bayesmix._blocks.api import load_data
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
    from bayesmix._compare.entries import naming
    from bayesmix._graph_files.api import load_graph
    from bayesmix._graph_files.known_migrations import read_migrations, split_names
    from bayesmix._search.settings import Settings
    from bayesmix._values.pruning import Pruning

    def split(text: str, role: str) -> tuple[str, ...]:
        return split_names(text, populations, role)

    start, warnings = None, tuple[str, ...]()
    if graph is not None:
        start, warnings = load_graph(graph)
        with naming(graph):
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
