"""The report's tables of estimates and of checks, as text. report.html calls each by its name."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from bayesmix._checks import tables as frames
from bayesmix._checks.overall import worst_quartets
from bayesmix._fit.fitted import FittedGraph
from bayesmix._plots.scene import NOT_DETERMINED, Weight, decimals, percent, tag
from bayesmix._report.findings import MISSING, Summary, number, p_value

Columns = Mapping[str, Callable[[Summary], Any]]

_SHOWN = 5
# The smallest p-value of the checks that allow for how many things were looked at.
_FLOOR = 1e-3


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


def check_tables(summary: Summary, fit: FittedGraph) -> Iterator[ReportTable]:
    """All the checks of fit, in the page's order. A table without rows is not shown."""
    if summary["checks"].get("p_value") is not None:
        yield from _misfit_tables(fit)
    yield _qpadm_table(summary)
    yield _influence_table(summary, fit)


def _misfit_tables(fit: FittedGraph) -> Iterator[ReportTable]:
    yield table(
        "The populations that fit worst",
        "The ratio is about 1 on the true graph. A missing migration shows at its donor, its "
        "recipient and their relatives. The p-values allow for the number of populations.",
        frames.population_table(fit).dropna().head(_SHOWN).reset_index().to_dict("records"),
        {
            "Population": lambda row: row["population"],
            "Misfit ratio": numbers("misfit_ratio", ".2f"),
            "p-value": lambda row: p_value(row["p_value"], _FLOOR),
        },
    )
    yield table(
        "The f4 statistics that fit worst",
        "For f4(A, B; C, D), a positive z means that A and C, or B and D, share more than the "
        "graph says. The p-values allow for how many statistics were looked at.",
        (quartet._asdict() for quartet in worst_quartets(fit, _SHOWN)),
        {
            **{name.upper(): itemgetter(name) for name in "abcd"},
            "z": numbers("z", ".1f"),
            "p-value": lambda row: p_value(row["p_value"], _FLOOR),
        },
    )
    helpful = frames.suggestion_table(fit, _SHOWN).drop_duplicates(["source", "target"])
    yield table(
        "The migrations that would help most",
        "Each is added alone, with nothing else moved. Some migration always raises the "
        "likelihood, so a gain is no evidence for it. The last two columns test the new graph.",
        helpful.to_dict("records"),
        {
            **ENDS,
            "Weight": estimates("weight_ml", ".2g"),
            "Gain in ln L": numbers("log_likelihood_gain", ".1f"),
            "Misfit ratio": numbers("misfit_ratio", ".2f"),
            "p-value of fit": lambda row: p_value(row["p_value"]),
        },
    )


def _influence_table(summary: Summary, fit: FittedGraph) -> ReportTable:
    return table(
        "The block with most influence on each weight",
        "A change above 0.7 standard errors means that one block makes half of the weight's "
        "variance: look at that region for selection or errors.",
        frames.influence_table(fit, 1).to_dict("records") if fit.data.n_blocks else (),
        {
            "Migration": tags(summary),
            "Block": lambda row: row["location"],
            "Weight without it": numbers("weight_without", ".3f"),
            "Change (standard errors)": numbers("change_in_se", "+.2f"),
        },
    )


def _qpadm_table(summary: Summary) -> ReportTable:
    def weight(key: str, error: str) -> Callable[[Summary], str]:
        return lambda row: (
            MISSING if row[error] is None else f"{number(row[key], '.3f')} ± {row[error]:.3f}"
        )

    def names(key: str) -> Callable[[Summary], list[str] | str]:
        return lambda row: list(row[key]) or MISSING

    verdicts = {True: "agree", False: "DISAGREE"}
    return table(
        "The weights without the graph",
        "qpAdm estimates each weight from a target, two sources and some references, which the "
        "graph only helps to choose. Its weight is that of the first source. If the two disagree, "
        "the graph's weight rests on its other parts. A small p-value rejects qpAdm's model.",
        summary["checks"].get("qpadm", ()),
        {
            "Migration": tags(summary),
            "Graph ± s.e.": weight("weight_ml", "jackknife_se"),
            "qpAdm ± s.e.": weight("qpadm_weight", "qpadm_se"),
            "Verdict": lambda row: verdicts.get(row["agrees"], f"none: {row['note']}"),
            "p-value": lambda row: p_value(row["p_value"]),
            "Target": lambda row: row["target"] or MISSING,
            "Sources": names("sources"),
            "References": names("references"),
        },
    )


def sampler_table(summary: Summary) -> ReportTable:
    graphs = summary["candidates"] or [summary | {"name": "the given graph"}]
    return table(
        "Convergence of the sampler",
        "R-hat should be at most 1.01, the effective sample size at least 400, and divergences at "
        "most 0.1% of the draws. Meeting these says nothing of whether the "
        "graph is right.",
        ({"name": row["name"]} | row["diagnostics"] for row in graphs if "diagnostics" in row),
        {
            "Graph": lambda row: row["name"],
            "Largest R-hat": numbers("max_rhat", ".3f"),
            "Smallest effective sample size": numbers("min_ess", ",.0f"),
            "Divergences": numbers("divergences", ",.0f"),
        },
    )


def search_table(summary: Summary) -> ReportTable:
    search = summary.get("search", {"by_migrations": (), "starts": 0, "starts_at_best": 0})
    return table(
        "The search",
        f"{search['starts_at_best']} of {search['starts']} starts reached the best graph. Another "
        "migration nearly always raises both numbers, so they cannot say how many there were.",
        search["by_migrations"],
        {
            "Migrations": numbers("n_migrations", "d"),
            "ln L": numbers("log_likelihood", ".2f"),
            "Variance explained": numbers("variance_explained", ".2%"),
        },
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
