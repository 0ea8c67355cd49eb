"""The options that several commands share. Those of `_OPTIONS` say how INPUT is read."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from bayesmix._support.progress import showing_progress

Command = Callable[..., Any]

_OPTIONS: dict[str, dict[str, Any]] = {
    "populations": {
        "metavar": "MAP",
        "help": "File that gives each sample's population, for genotype input.",
    },
    "population_column": {
        "metavar": "COLUMN",
        "help": "The title or number of MAP's column of populations.",
    },
    "keep": {"metavar": "A,B", "multiple": True, "help": "Use only these populations."},
    "drop": {"metavar": "A,B", "multiple": True, "help": "Leave out these populations."},
    "drop_samples": {
        "metavar": "A,B",
        "multiple": True,
        "help": "Leave out these individuals, or those in a file with one name on each line.",
    },
    "use": {
        "type": click.Choice(["calls", "reads"]),
        "help": "Take genotypes from the calls, or from allele depths or likelihoods.  [default: "
        "reads where depth is low]",
    },
    "chromosomes": {
        "metavar": "LIST",
        "multiple": True,
        "help": "Use only these chromosomes: names and ranges, such as 1-22.",
    },
    "drop_chromosomes": {
        "metavar": "LIST",
        "multiple": True,
        "help": "Leave out these chromosomes, such as X,Y,MT.",
    },
    "transversions": {"is_flag": True, "help": "Use transversions only, as for ancient DNA."},
    "max_missing": {
        "metavar": "SHARE",
        "type": float,
        "help": "Skip SNPs at which more than this share (0 to 1) of the populations has no data.",
    },
    "block_size": {
        "metavar": "K",
        "type": int,
        "help": "SNPs in a block.  [default: about 200 blocks]",
    },
    "block_length": {
        "metavar": "LENGTH",
        "help": "Blocks by distance, such as 2Mb or 5cM, where positions are known.",
    },
    "correction": {
        "type": click.Choice(["individuals", "per-snp", "treemix", "none"]),
        "help": "Sample-size correction.  [default: individuals for genotypes, else per-snp]",
    },
    "heterozygosities": {
        "metavar": "FILE",
        "help": "Lines of 'population heterozygosity', to correct pseudo-haploid populations.",
    },
    "pool_sizes": {
        "metavar": "FILE",
        "help": "Lines of 'population chromosomes': the counts, or a VCF's depths, are reads of "
        "pools.",
    },
    "f2_errors": {
        "metavar": "FILE",
        "help": "INPUT is a matrix of f2, and this file holds its standard errors.",
    },
}


def _show_progress(context: click.Context, parameter: click.Parameter, quiet: bool) -> None:
    context.meta["quiet"] = quiet
    context.with_resource(showing_progress(not quiet))


inputs_argument = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
output_option = click.option(
    "-o", "--output", metavar="DIR", required=True, help="Folder for the results."
)
root_option = click.option(
    "--root", metavar="A[,B]", help="The outgroup: one population, or several."
)
seed_option = click.option(
    "--seed",
    metavar="S",
    type=int,
    help="The same seed gives the same result.  [default: drawn, and recorded]",
)
jobs_option = click.option(
    "--jobs", metavar="N", type=int, help="Local worker processes.  [default: all cores]"
)
scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Send folds, replicates and the chains over graphs to a running Dask cluster.",
)
quiet_option = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    expose_value=False,
    callback=_show_progress,
    help="Show no progress.",
)


def data_options(command: Command) -> Command:
    """Add the input options. The command gets them as one `ReadOptions`, named ``reading``."""

    @wraps(command)
    def gathered(*args: Any, **values: Any) -> Any:
        from bayesmix._blocks.options import ReadOptions

        given = {name: values.pop(name) for name in _OPTIONS}
        given["jobs"] = values.get("jobs")
        reading = ReadOptions(**{name: value for name, value in given.items() if value != ()})
        return command(*args, reading=reading, **values)

    for name, settings in reversed(_OPTIONS.items()):
        gathered = click.option(f"--{name.replace('_', '-')}", name, **settings)(gathered)
    return gathered
