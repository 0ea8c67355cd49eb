"""The report's tables of checks: where the graph fails, and whether the computing went well."""

from collections.abc import Callable, Iterator
from operator import itemgetter

from bayesmix import checks
from bayesmix._fit.fitted import FittedGraph
from bayesmix._report.tables import ENDS, ReportTable, estimates, numbers, table, tags
from bayesmix._report.words import MISSING, Summary, number, p_value

_SHOWN = 5
# The smallest p-value of the checks that allow for how many things were looked at.
_FLOOR = 1e-3


def misfit_tables(summary: Summary, fit: FittedGraph) -> Iterator[ReportTable]:
    if summary["checks"].get("p_value") is None:
        return
    yield table(
        "The populations that fit worst",
        "The ratio is about 1 on the true graph. A missing migration shows at its donor, its "
        "recipient and their relatives. The p-values allow for the number of populations.",
        checks.misfit_by_population(fit).dropna().head(_SHOWN).reset_index().to_dict("records"),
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
        checks.worst_f4(fit, count=_SHOWN).to_dict("records"),
        {
            **{name.upper(): itemgetter(name) for name in "abcd"},
            "z": numbers("z", ".1f"),
            "p-value": lambda row: p_value(row["p_value"], _FLOOR),
        },
    )
    yield table(
        "The migrations that would help most",
        "Each is added alone, with nothing else moved. Some migration always raises the "
        "likelihood, so a gain is no evidence for it. The last two columns test the new graph.",
        checks.helpful_migrations(fit).drop_duplicates(["source", "target"]).to_dict("records"),
        {
            **ENDS,
            "Weight": estimates("weight_ml", ".2g"),
            "Gain in ln L": numbers("log_likelihood_gain", ".1f"),
            "Misfit ratio": numbers("misfit_ratio", ".2f"),
            "p-value of fit": lambda row: p_value(row["p_value"]),
        },
    )


def influence_table(summary: Summary, fit: FittedGraph) -> ReportTable:
    return table(
        "The block with most influence on each weight",
        "A change above 0.7 standard errors means that one block makes half of the weight's "
        "variance: look at that region for selection or errors.",
        checks.influential_blocks(fit, count=1).to_dict("records") if fit.data.n_blocks else (),
        {
            "Migration": tags(summary),
            "Block": lambda row: row["location"],
            "Weight without it": numbers("weight_without", ".3f"),
            "Change (standard errors)": numbers("change_in_se", "+.2f"),
        },
    )


def qpadm_table(summary: Summary) -> ReportTable:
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
