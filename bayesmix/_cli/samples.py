"""``bayesmix samples``."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bayesmix._cli.data_options import data_options
from bayesmix._cli.options import jobs_option, output_option, quiet_option
from bayesmix._cli.terminal import print_table, print_warnings, say

if TYPE_CHECKING:
    from bayesmix._blocks.options import ReadOptions

_SHOWN = 20


@click.command(short_help="Find wrong labels, duplicates, relatives and hybrids, and draw a PCA.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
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
