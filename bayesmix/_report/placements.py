"""In the report, the places for populations that the given graph lacked."""

from collections.abc import Iterator
from itertools import groupby

from bayesmix._report.tables import ReportTable, behind, numbers, table, tied
from bayesmix._report.words import MISSING, Statement, Summary
from bayesmix._support.words import counted


def placement_findings(summary: Summary) -> Iterator[Statement]:
    for population, group in groupby(summary.get("placements", ()), lambda row: row["population"]):
        rows = list(group)
        best = next((row for row in rows if row["chosen"] and row["tied"] is not False), rows[0])
        lead = f"The given graph lacks {population}, which fits {best['placement']}."
        rows = [row for row in rows if best["admixed"] or not row["admixed"]]
        kind = "" if best["admixed"] else "unadmixed "
        if best["score"] is None:
            yield Statement(lead, "Without genomic blocks, other places cannot be tested.", "care")
        elif rivals := sum(row["tied"] for row in rows if row is not best):
            text = f"The data cannot tell that from {counted(rivals, f'other {kind}place')}."
            yield Statement(lead, text, "care")
        else:
            yield Statement(
                lead, f"Every other {kind}place predicts held-out blocks clearly worse.", "good"
            )


def placement_table(summary: Summary) -> ReportTable:
    return table(
        "Places for the populations that the given graph lacks",
        "The best unadmixed and admixed places, with the rest of the graph fixed. A needless "
        "second source is usually tied with the place that lacks it.",
        summary.get("placements", ()),
        {
            "Population": lambda row: row["population"],
            "Placement": lambda row: row["placement"].replace(" -> ", " → "),
            "ln L": numbers("log_likelihood", ".2f"),
            "Held-out score behind the best": behind,
            "Tied": tied,
            "The graph shown": lambda row: "yes" if row["chosen"] else MISSING,
        },
    )
