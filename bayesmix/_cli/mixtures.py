"""``bayesmix qpadm`` and ``bayesmix qpwave``."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bayesmix._cli.options import data_options, inputs_argument, output_option, quiet_option
from bayesmix._cli.terminal import print_table, print_warnings, say

if TYPE_CHECKING:
    from bayesmix._blocks.options import ReadOptions
    from bayesmix._qpadm.matrix import JointCovariance
    from bayesmix._qpadm.result import Files
    from bayesmix._values.dataset import Dataset

Names = tuple[str, ...]
Rows = Sequence[dict[str, Any]]

_SHOWN = 20

_all_snps = click.option(
    "--all-snps",
    is_flag=True,
    help="Use each pair's own SNPs, not only those that all the populations have.",
)


def _names_option(name: str, text: str, required: bool = True) -> Callable[..., Any]:
    return click.option(name, metavar="A,B", multiple=True, required=required, help=text)


@click.command(short_help="Model a population as a mixture of others, without a graph.")
@inputs_argument
@click.option("--target", metavar="T", required=True, help="The population to model.")
@_names_option("--sources", "Its sources (the left populations), or with --rotate the candidates.")
@_names_option(
    "--references",
    "The right populations: more than the sources, and related to them unequally.",
    False,
)
@click.option(
    "--rotate",
    is_flag=True,
    help="Try every small set of the sources, with the others as added references.",
)
@click.option(
    "--max-sources",
    metavar="N",
    type=int,
    help="The largest set that --rotate tries.  [default: 3]",
)
@_all_snps
@output_option
@data_options
@quiet_option
def qpadm(
    inputs: Names,
    target: str,
    sources: Names,
    references: Names,
    rotate: bool,
    max_sources: int | None,
    all_snps: bool,
    output: str,
    reading: "ReadOptions",
) -> None:
    """Estimate the shares of a target's ancestry that came from each source, and test the model.

    INPUT is anything that 'bayesmix run' takes, such as genotypes or an f2 folder of ADMIXTOOLS 2.
    Only the named populations are read, at the SNPs that all of them have. In place of a list of
    names, give a file with one on each line.
    """
    if max_sources is not None and not rotate:
        raise click.UsageError("--max-sources applies only with --rotate.")
    given = target, sources, references
    if rotate:
        _rotation(inputs, reading, output, given, max_sources, all_snps)
        return

    from bayesmix._qpadm.api import fit_qpadm
    from bayesmix._qpadm.request import model_names
    from bayesmix._qpadm.result import QPADM

    QPADM.check(output)
    data, (target, sources, references) = _read(inputs, reading, all_snps, model_names, *given)
    result = fit_qpadm(data, target, sources, references, all_snps)
    result.save(output)
    _print_model(result.summary())
    _finish(result.model.panel, result.warnings, output, QPADM)


@click.command(short_help="Count the streams of ancestry between two sets of populations.")
@inputs_argument
@_names_option("--left", "The populations to test.")
@_names_option("--right", "The references.")
@_all_snps
@output_option
@data_options
@quiet_option
def qpwave(
    inputs: Names, left: Names, right: Names, all_snps: bool, output: str, reading: "ReadOptions"
) -> None:
    """Test the rank of the matrix of f4 between the left and the right populations.

    Rank r needs r + 1 streams of ancestry, and rank 0 means that the left populations form a clade.
    Each rank is also tested against the next higher one; ADMIXTOOLS 2 prints that p_nested one row
    up. INPUT is as for 'bayesmix qpadm'.
    """
    from bayesmix._qpadm.api import fit_qpwave
    from bayesmix._qpadm.mixture import LEVEL
    from bayesmix._qpadm.request import wave_names
    from bayesmix._qpadm.result import QPWAVE

    QPWAVE.check(output)
    data, (left, right) = _read(inputs, reading, all_snps, wave_names, left, right)
    panel, ranks = fit_qpwave(data, left, right, all_snps)
    streams = 1 + int(max((row["rank"] + 1 for row in ranks if row["p_value"] < LEVEL), default=0))
    results = {"left": left, "right": right, "fewest_streams": streams, "ranks": ranks}
    QPWAVE.save(output, results, [ranks], panel, panel.warnings)
    print_table(
        ["rank", "chi-squared", "d.f.", "p-value", "p against the rank above"],
        [[str(row["rank"]), *_test_cells(row), _number(row["p_nested"], ".2g")] for row in ranks],
    )
    say(
        f"At least {streams} streams of ancestry relate the left populations to the right."
        if streams > 1
        else "One stream of ancestry is not rejected: the left populations may form a clade."
    )
    _finish(panel, panel.warnings, output, QPWAVE)


def _rotation(
    inputs: Names,
    reading: "ReadOptions",
    output: str,
    given: tuple[str, Names, Names],
    max_sources: int | None,
    all_snps: bool,
) -> None:
    from bayesmix._qpadm.matrix import JointCovariance
    from bayesmix._qpadm.mixture import flattened, rotate
    from bayesmix._qpadm.request import MAX_SOURCES, rotation_names
    from bayesmix._qpadm.result import ROTATION

    most = MAX_SOURCES if max_sources is None else max_sources
    ROTATION.check(output)
    data, names = _read(inputs, reading, all_snps, rotation_names, *given, most)
    target, sources, references = names
    panel = JointCovariance.of(data, (target, *sources, *references), all_snps)
    models, warnings = rotate(panel, target, sources, references, most)
    results = {"target": target, "sources": sources, "references": references, "models": models}
    ROTATION.save(output, results, [flattened(models)], panel, warnings)
    if passed := [model for model in models if model["passes"]]:
        first = f" (the first {_SHOWN})" * (len(passed) > _SHOWN)
        say(f"Models of {target} that passed, simplest first{first}:")
        _print_models(passed[:_SHOWN])
    _finish(panel, warnings, output, ROTATION)


def _read(
    inputs: Names, reading: "ReadOptions", all_snps: bool, named: Callable[..., Any], *given: Any
) -> tuple["Dataset", tuple[Any, ...]]:
    """The data of the populations that ``named`` picks from the input's, and what it returned."""
    from bayesmix._blocks.api import load_data
    from bayesmix._genotypes.detect import input_paths
    from bayesmix._support.errors import InputError

    absent = [path for path in input_paths(inputs) if not path.exists()]
    if absent and len(inputs) > 1:
        raise InputError(
            f"{absent[0]}: no such file. If it is a population, join the names with commas and "
            "no spaces, as in A,B,C."
        )

    def narrowed(populations: Names) -> list[str]:
        sides = ([side] if isinstance(side, str) else side for side in named(populations, *given))
        return [name for side in sides for name in side]

    # The SNPs that all the populations have need no mending.
    data = load_data(inputs, replace(reading, narrowed=narrowed, mend_gaps=all_snps))
    return data, named(data.populations, *given)


def _print_model(model: dict[str, Any]) -> None:
    from bayesmix._qpadm.mixture import LEVEL

    verdict = "rejected" if model["p_value"] < LEVEL else "not rejected"
    say(
        f"The model of {model['target']} is {verdict}: p = {model['p_value']:.2g} "
        f"(chi-squared {model['chi_squared']:.2f} on {model['degrees_of_freedom']} d.f.)."
    )
    rows = []
    for row in model["weights"]:
        cells = [_weight(row), f"{row['mean']:.3f} ({row['lower']:.3f} to {row['upper']:.3f})"]
        rows.append([row["source"], *(cells if row["identified"] else ["not determined"] * 2)])
    print_table(["source", "weight", "posterior within 0 and 1 (95% interval)"], rows)
    simpler = [row for row in model["nested"] if len(row["sources"]) == len(model["sources"]) - 1]
    if simpler:
        say("With one source fewer:")
        _print_models(simpler)


def _print_models(models: Rows) -> None:
    def mixture(model: dict[str, Any]) -> str:
        if not model["identified"]:
            return f"{', '.join(model['sources'])} (weights not determined)"
        if len(model["sources"]) == 1:
            return model["sources"][0]
        return ", ".join(f"{row['source']} {_weight(row)}" for row in model["weights"])

    print_table(
        ["chi-squared", "d.f.", "p-value", "sources"],
        [[*_test_cells(model), mixture(model)] for model in models],
    )


def _finish(panel: "JointCovariance", warnings: Sequence[str], output: str, files: "Files") -> None:
    print_warnings((*panel.data.warnings, *warnings))
    say(
        f"Used {panel.n_snps:,} SNPs in {len(panel.deviations):,} blocks. "
        f"Wrote {Path(output) / files.record}, and its tables as .tsv files."
    )


def _test_cells(row: dict[str, Any]) -> list[str]:
    degrees = str(row["degrees_of_freedom"])
    return [_number(row["chi_squared"], ".2f"), degrees, _number(row["p_value"], ".2g")]


def _weight(row: dict[str, Any]) -> str:
    return f"{row['weight']:.3f} +/- {row['standard_error']:.3f}"


def _number(value: float, form: str) -> str:
    return "too few blocks" if isnan(value) else f"{value:{form}}"
