"""Reading ``-i`` with TreeMix's defaults, for all four programs."""

from dataclasses import replace
from pathlib import Path

from bayesmix._blocks.api import Check, load_data
from bayesmix._blocks.options import ReadOptions
from bayesmix._blocks.stored import is_stored
from bayesmix._support.errors import InputError
from bayesmix._treemix.flags import Arguments, print_warnings
from bayesmix._values.dataset import Dataset


def read_input(arguments: Arguments, check: Check, options: ReadOptions) -> Dataset:
    """The data, with their warnings printed. ``check`` sees the names before the long read."""
    [path], shown = arguments.values("-i"), arguments.whole("-n_warn", 0)
    options = replace(
        options,
        block_size=arguments.whole("-k", 1),
        correction="none" if "-noss" in arguments else None,
        heterozygosities=arguments.text("-hzy"),
        pool_sizes=arguments.text("--pool-sizes"),
        f2_errors=arguments.text("-givenmat"),
    )
    if options.f2_errors is not None:
        # Scripts keep their -k and -noss when they turn to a matrix, where these mean nothing.
        options = replace(options, block_size=None, correction=None)
    elif not (is_stored(path) or Path(path).is_dir()):
        options = replace(options, block_size=options.block_size or 1, for_counts="treemix")
    data = load_data(path, options, check)
    if "-micro" in arguments and not (data.account and data.account.microsatellites):
        raise InputError(f"{path}: -micro needs cells such as '12.5,2.1,20' (mean,variance,n).")
    print_warnings(data.warnings[:shown])
    return data
