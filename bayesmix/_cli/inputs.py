"""The commands that prepare an input: ``samples``, ``convert`` and ``example``."""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bayesmix._cli.options import (
    data_options,
    inputs_argument,
    jobs_option,
    output_option,
    quiet_option,
)
from bayesmix._cli.terminal import print_lines, print_table, print_warnings, say
from bayesmix._support.errors import InputError, joined
from bayesmix._support.files import is_standard_output, replacing

if TYPE_CHECKING:
    from bayesmix._blocks.options import ReadOptions

_SHOWN = 20

_STORED_SUFFIX = ".npz"
_FOR_BLOCKS = ("block_size", "block_length", "correction", "heterozygosities", "f2_errors")


@click.command(short_help="Find wrong labels, duplicates, relatives and hybrids, and draw a PCA.")
@inputs_argument
@output_option
@data_options
@jobs_option
@quiet_option
def samples(inputs: tuple[str, ...], output: str, jobs: int | None, reading: "ReadOptions") -> None:
    """Check each individual against its population, and each pair for kinship. A wrong label or
    a sample that was sequenced twice can pass for ancient gene flow.

    INPUT is genotypes or reads of individuals, in any form that 'bayesmix run' takes. Nobody is
    dropped or relabelled.
    """
    from bayesmix._analysis.samples import check_output, check_samples, save_samples
    from bayesmix._blocks.api import load_data

    check_output(output)
    data = load_data(inputs, replace(reading, mend_gaps=False, individuals=True))
    summary = save_samples(check_samples(data), output)
    flagged = sorted(summary["flagged"], key=lambda row: row["sample"] not in summary["suspects"])
    say(summary["data"]["description"][0])
    checked = f"Checked {summary['n_individuals']:,} individuals at {summary['n_snps']:,} SNPs"
    if flagged:
        first = f"; the first {_SHOWN}" * (len(flagged) > _SHOWN)
        have = "has" if len(flagged) == 1 else "have"
        say(f"{checked}. {len(flagged):,} {have} a finding{first}:")
        keys = ["sample", "population", "finding", "detail"]
        print_table(keys, [[row[key] for key in keys] for row in flagged[:_SHOWN]])
    else:
        say(f"{checked}, and found no wrong label, hybrid, duplicate or close relative.")
    print_warnings(summary["warnings"])
    say(f"Wrote {', '.join(summary['files'])} in {Path(output)}.")


@click.command(short_help="Write a TreeMix counts file, or store block statistics.")
@inputs_argument
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    required=True,
    help="The counts file (compressed if it ends in .gz), or block statistics if it ends in .npz.",
)
@data_options
@click.option("--jobs", metavar="N", type=int, help="Threads for reading.  [default: all cores]")
@quiet_option
def convert(inputs: tuple[str, ...], output: str, reading: "ReadOptions", jobs: int | None) -> None:
    """Count alleles in VCF, BCF, PLINK, EIGENSTRAT or Beagle, and write TreeMix's counts file.

    With an output that ends in .npz, store the block statistics instead. Every command takes that
    file as INPUT, so a large VCF is read only once.
    """
    from bayesmix._blocks.api import convert_to_counts, load_data, refuse_overwriting
    from bayesmix._blocks.stored import write_stored

    if output.lower().endswith(_STORED_SUFFIX):
        refuse_overwriting(inputs, output, reading)
        with replacing(output) as scratch:
            data = load_data(inputs, reading)
            write_stored(data, scratch)
        account, warnings = str(data), data.warnings
    else:
        _refuse_block_options(reading)
        account, warnings = convert_to_counts(inputs, output, reading)
    with redirect_stdout(sys.stderr if is_standard_output(output) else sys.stdout):
        print_lines(account)
        print_warnings(warnings)
        print_lines(f"Wrote {output}")


def _refuse_block_options(reading: "ReadOptions") -> None:
    for name in _FOR_BLOCKS:
        if getattr(reading, name) is not None:
            raise InputError(
                f"--{name.replace('_', '-')} has no effect on a counts file. Leave it out, or give "
                f"an output that ends in {_STORED_SUFFIX} to store block statistics."
            )


@click.command(short_help="Write the simulated example's counts and true graph.")
@output_option
@click.option(
    "--vcf",
    is_flag=True,
    help="Also write the same data as genotypes.vcf.gz, and populations.txt with one wrong label.",
)
def example(output: str, vcf: bool) -> None:
    """Write the simulated example's allele counts (counts.gz) and its true graph (truth.tsv)."""
    from bayesmix._example.api import OUTGROUP, example_files

    files = {Path(output) / name: content for name, content in example_files(vcf).items()}
    for target, content in files.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError(f"{target}: another file has this name. Choose another folder.")
    for target, content in files.items():
        with replacing(target) as scratch:
            scratch.write_bytes(content)
    say(f"Wrote {joined([*map(str, files)])}. The outgroup is '{OUTGROUP}'.")
