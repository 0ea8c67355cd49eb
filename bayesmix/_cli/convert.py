"""``bayesmix convert``: genotypes to a counts file, or to stored block statistics."""

import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING

import click

from bayesmix._cli.data_options import data_options
from bayesmix._cli.options import quiet_option
from bayesmix._cli.terminal import print_lines, print_warnings
from bayesmix._support.errors import InputError
from bayesmix._support.files import is_standard_output, replacing

if TYPE_CHECKING:
    from bayesmix._blocks.options import ReadOptions

_STORED_SUFFIX = ".npz"
_FOR_BLOCKS = ("block_size", "block_length", "correction", "heterozygosities", "f2_errors")


@click.command(short_help="Write a TreeMix counts file, or store block statistics.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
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
    from bayesmix._blocks.api import load_data
    from bayesmix._blocks.convert import convert_to_counts, refuse_overwriting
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
