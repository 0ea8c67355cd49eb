"""The report's tables of estimates, as text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bayesmix._plots.scene import NOT_DETERMINED, Weight, tag
from bayesmix._plots.style import decimals, percent
from bayesmix._report.words import MISSING, Summary, number, p_value

Columns = Mapping[str, Callable[[Summary], Any]]


class ReportTable(NamedTuple):
    """A cell is text, a list of populations, or a tuple of lines."""

    title: str
    note: str
    header: list[str]
    rows: list[list[Any]]


def table(title: str, note: str, rows: Iterable[Any], columns: Columns) -> ReportTable:
    """A column that has nothing in any row is left out."""
    rows = list(rows)
    cells = {name: [cell(row) for row in rows] for name, cell in columns.items()}
    cells = {name: column for name, column in cells.items() if any(c != MISSING for c in column)}
    return ReportTable(
        title, note, list(cells), [list(row) for row in zip(*cells.values(), strict=True)]
    )


def numbers(key: str, form: str) -> Callable[[Summary], str]:
    return lambda row: number(row.get(key), form)


def estimates(key: str, form: str) -> Callable[[Summary], str]:
    """`numbers`, with a flag in place of one that the data do not determine."""
    return lambda row: number(row.get(key), form) if row["identified"] else NOT_DETERMINED


def tags(summary: Summary) -> Callable[[Summary], str]:
    """The short name of the migration that a row is about."""
    labels = [row["label"] for row in summary["migrations"]]
    return lambda row: tag(labels.index(row["migration"]))


def behind(row: Summary) -> str:
    if row.get("difference") is None:
        return MISSING
    return f"{row['difference']:.1f} ± {row['difference_se']:.1f}" if row["difference"] else "best"


def tied(row: Summary) -> str:
    return {True: "yes", False: "no", None: MISSING}[row.get("tied")]


ENDS: Columns = {"From": lambda row: list(row["source"]), "Into": lambda row: list(row["target"])}


def migration_table(summary: Summary) -> ReportTable:
    def weight(row: Summary) -> tuple[str, ...]:
        shown = Weight.of_row(row | {"support": None})
        return (shown.estimate, *shown.remarks)

    def likelihood(row: Summary) -> str:
        return Weight.of_row(row | {"mean": None}).estimate

    return table(
        "Migrations",
        "A weight is the share of the recipient's ancestry that came along the arrow. 'From' lists "
        "the populations that descend from the source lineage; the donor may only have been their "
        "relative. Posterior intervals and errors are conditional on this graph. The p-value "
        "tests a weight of zero, and is optimistic for a migration chosen on the same data.",
        ({"tag": tag(k)} | row for k, row in enumerate(summary["migrations"])),
        {
            "": lambda row: row["tag"],
            **ENDS,
            "Posterior weight (95% interval)": lambda r: weight(r) if "mean" in r else MISSING,
            "Maximum likelihood ± s.e.": likelihood,
            "p-value": lambda row: p_value(row["p_value"]) if row["identified"] else MISSING,
            "Bootstrap support": _support,
            "Bootstrap interval": lambda row: _interval(row, "bootstrap_lower", "bootstrap_upper"),
        },
    )


def candidate_table(summary: Summary) -> ReportTable:
    scores = {row["name"]: row for row in summary.get("comparison", {}).get("graphs", ())}

    rows = summary["candidates"][: summary["settings"]["candidates"]]

    def migrations(row: Summary) -> tuple[str, ...] | str:
        lines = (f"{Weight.of_row(m).estimate}: {m['label']}" for m in row["migrations"])
        return tuple(line.replace(" -> ", " → ") for line in lines) or MISSING

    return table(
        "The best graphs",
        "In order of composite likelihood, which overstates the differences between graphs. "
        "Each interval is conditional on its own graph. The graphs are in the folder candidates.",
        (scores.get(row["name"], {}) | row for row in rows if len(rows) > 1),
        {
            "Graph": lambda row: row["name"],
            "ln L": numbers("log_likelihood", ".2f"),
            "Held-out score behind the best": behind,
            "Tied": tied,
            "Weights and migrations": migrations,
            "Note": lambda row: row.get("note") or MISSING,
        },
    )


def shared_table(summary: Summary) -> ReportTable:
    comparison = summary.get("comparison", {"graphs": ()})
    several = sum(row["tied"] for row in comparison["graphs"]) > 1
    return table(
        "Migrations that all tied graphs share",
        "Averaged over the tied graphs, so the interval is conditional on one of them being right.",
        comparison["shared_migrations"] if several else (),
        {**ENDS, "Weight": lambda row: Weight.of_row(row).estimate},
    )


def clade_table(summary: Summary, clades: Sequence[Sequence[str]]) -> ReportTable:
    rows = summary.get("bootstrap", {}).get("clades", ())
    support = {tuple(row["populations"]): row["support"] for row in rows}
    comparison = summary.get("comparison")

    def shared(row: Summary) -> str:
        if comparison is None or sum(graph["tied"] for graph in comparison["graphs"]) < 2:
            return MISSING
        return "yes" if row["clade"] in comparison["shared_clades"] else "no"

    result = table(
        "Clades",
        "The groups of the tree that is left when the arrows are taken away.",
        ({"clade": list(c), "support": support.get(tuple(c))} for c in sorted(clades, key=len)),
        {"Populations": lambda r: r["clade"], "In all tied graphs": shared, "Support": _support},
    )
    return result if len(result.header) > 1 else result._replace(rows=[])


def alternative_table(summary: Summary) -> ReportTable:
    return table(
        "Other migrations that the bootstrap found",
        "The reported graph lacks these.",
        summary.get("bootstrap", {}).get("alternatives", ()),
        {**ENDS, "Bootstrap support": _support},
    )


def drift_table(summary: Summary) -> ReportTable:
    return table(
        "Branch lengths",
        "Drift in units of f2. A branch is named by the populations below it, and its parts are "
        "numbered from the tip up. The root's two branches count as one. Errors and intervals are "
        "conditional on this graph.",
        summary["drifts"],
        {
            "Branch": lambda row: row["label"],
            "Maximum likelihood": estimates("drift_ml", ".3g"),
            "Jackknife s.e.": numbers("jackknife_se", ".2g"),
            "Posterior 95% interval": lambda row: _interval(row, "lower", "upper", ".3g"),
            "Note": lambda row: "mostly prior" if row.get("prior_dominated") else MISSING,
        },
    )


def ancestry_table(summary: Summary) -> ReportTable:
    return table(
        "Each population's ancestry through each migration",
        "Posterior means and 95% intervals, conditional on this graph.",
        summary.get("ancestry", ()),
        {
            "Population": lambda row: row["population"],
            "Migration": tags(summary),
            "Share": lambda row: Weight.of_row(row).estimate,
        },
    )


def sample_table(summary: Summary) -> ReportTable:
    rows = summary["data"].get("samples", ())
    return table(
        "Samples",
        "Means over SNPs. A diploid individual has two alleles. For microsatellites, the variance "
        "in length stands for heterozygosity.",
        rows,
        {
            "Population": lambda row: row["population"],
            "Alleles sampled": numbers("alleles", ".1f"),
            "Missing": numbers("missing", ".1%"),
            "Heterozygosity": numbers("heterozygosity", ".4f"),
            **({"Depth": numbers("depth", ".1f")} if any(row.get("depth") for row in rows) else {}),
        },
    )


def _support(row: Summary) -> str:
    return MISSING if row.get("support") is None else f"{percent(row['support'])}%"


def _interval(row: Summary, lower: str, upper: str, form: str = "") -> str:
    if row.get(lower) is None or not row["identified"]:
        return MISSING
    form = form or f".{decimals(row[upper])}f"
    return f"{number(row[lower], form)} to {number(row[upper], form)}"


def individual_table(summary: Summary) -> ReportTable:
    return table(
        "Individuals with a finding",
        "Nobody was dropped or relabelled. individuals/samples.tsv has every individual.",
        summary.get("samples", {}).get("flagged", ()),
        {
            "Sample": lambda row: row["sample"],
            "Population": lambda row: row["population"],
            "Nearest": lambda row: row["nearest"],
            "Finding": lambda row: row["detail"],
        },
    )
