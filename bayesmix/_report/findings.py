"""What an analysis found, in plain words that claim no more than the numbers do."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, Literal, NamedTuple

from bayesmix._checks.summary import LEVEL
from bayesmix._compare.comparison import Ranking
from bayesmix._compare.features import Features
from bayesmix._fit.fitted import NEGLIGIBLE_WEIGHT, FittedGraph
from bayesmix._plots.scene import UNCALIBRATED, Weight, caveats, decimals, percent, tag
from bayesmix._support.errors import counted, joined, listed
from bayesmix._values.graph import Graph, structure

# The content of summary.json, or one entry of it.
Summary = dict[str, Any]

Tone = Literal["plain", "good", "care"]

MISSING = "–"

_WELL_SUPPORTED = 0.9
_NEAR_ZERO = 0.1


class Statement(NamedTuple):
    """A result in words, on the page or the terminal."""

    lead: str
    text: str
    tone: Tone = "plain"


def candidates(names: Sequence[str]) -> str:
    """'candidates 1, 2 and 10', from their names."""
    numbers = sorted((name.removeprefix("candidate ") for name in names), key=int)
    return f"candidate{'s' * (len(names) > 1)} {joined(numbers)}"


def number(value: float | None, form: str) -> str:
    return MISSING if value is None or value != value else f"{value:{form}}".replace("-", "−")


def p_value(value: float | None, floor: float = 1e-4) -> str:
    """No p-value is given as smaller than its test can show."""
    return f"≤ {floor:g}" if value is not None and value <= floor else number(value, ".2g")


def p_equals(value: float, floor: float = 1e-4) -> str:
    text = p_value(value, floor)
    return (f"p {text}" if value <= floor else f"p = {text}").replace(" ", "\N{NO-BREAK SPACE}")


def verdicts(summary: Summary, converged: bool = True) -> Iterator[Statement]:
    """On the graph as a whole."""
    yield from (_graph(summary), _fit(summary), _ties(summary))
    if count := len(summary.get("equivalents", ())):
        text = (
            f"That is so in {counted(count, 'other graph')}, which the warnings describe. "
            "No score or support value can choose between them and this one."
        )
        yield Statement("Another recipient or direction fits exactly as well.", text, "care")
    if "bootstrap" in summary:
        yield _support(summary)
    if summary["settings"].get("likelihood") == "composite":
        yield Statement(UNCALIBRATED, "They come from the plain composite likelihood.", "care")
    if not converged:
        text = "The posterior intervals cannot be trusted yet. The warnings say what to do."
        yield Statement("The sampler did not converge.", text, "care")


def migration_findings(
    summary: Summary, fit: FittedGraph, comparison: Ranking | None
) -> Iterator[Statement]:
    own, rivals = Features.of(fit.graph), {}
    if comparison is not None:
        rivals = {v: own.matches(Features.of(comparison.fits[v].graph)) for v in comparison.tied}
    alike = [own.matches(Features.of(graph)) for graph in fit.equivalents or ()]
    for k, row in enumerate(summary["migrations"]):
        lacking = [name for name, found in rivals.items() if k in own.flows and k not in found]
        doubts = list(_doubts(row, lacking))
        if k in own.flows and not lacking and any(k not in found for found in alike):
            doubts.append("It is missing from a graph that fits exactly as well.")
        sentences = [_claim(row), *_dilution(fit.graph, k), *doubts]
        if row.get("support", 0) > _WELL_SUPPORTED:
            sentences.append(f"It recurs in {percent(row['support'])}% of bootstrap searches.")
        yield Statement(f"{tag(k)}.", " ".join(sentences), "care" if doubts else "plain")


def _graph(summary: Summary) -> Statement:
    settings, count = summary["settings"], summary["n_migrations"]
    which = "The best graph found" if settings["searched"] else "The given graph"
    lead = f"{which} has {counted(count, 'migration')}."
    sentences = [
        f"It relates {len(summary['populations'])} populations, and accounts for "
        f"{summary['variance_explained']:.2%} of the variance in their relatedness."
    ]
    if "graph_posterior" in summary:
        sentences.append("It is one of many graphs that could be right.")
    if "choice" in summary:
        chosen = counted(summary["choice"]["chosen"], "migration")
        sentences.append(f"Held-out parts of the genome support {chosen}; weak ones go uncounted.")
    elif "placements" in summary and settings["migrations"] is None:
        sentences.append("A migration was added only where a new population fits better with one.")
    elif "graph_posterior" in summary and settings["migrations"] is None and not count:
        sentences.append("No migrations were asked for in it (-m), so it is only the best tree.")
    elif settings["searched"]:
        sentences.append("The number of migrations was set beforehand, not estimated.")
    return Statement(lead, " ".join(sentences))


def _fit(summary: Summary) -> Statement:
    checks = summary["checks"]
    if checks.get("p_value") is None:
        why = "It has as many free parameters as the data have numbers, so it fits exactly."
        text = why if checks else "That needs genomic blocks, which a matrix does not have."
        return Statement("The fit of the graph cannot be tested.", text, "care")
    size = (
        f"Its squared residuals are {checks['misfit_ratio']:.2f} times what sampling error alone "
        f"would give ({p_equals(checks['p_value'])})."
    )
    worst = listed(checks["worst_populations"])
    if checks["p_value"] <= LEVEL:
        where = f" The misfit is largest at {worst}." if worst else ""
        text = (
            f"{size}{where} Part of the history is missing or wrong, however much variance is "
            "explained, so the weights below may be biased."
        )
        return Statement("The graph does not fit the data.", text, "care")
    local = [f"at {worst}"] if worst else []
    if (f4 := checks["worst_f4"]) and f4["p_value"] <= LEVEL:
        local.append(f"in the f4 statistic of {joined(f4['populations'])}")
    if local:
        text = f"{size} There is more misfit than chance explains {', and '.join(local)}."
        return Statement("The graph passes the overall test, but not every check.", text, "care")
    text = f"{size} That does not prove it right: other graphs may fit as well."
    if 2 ** (1 - checks["n_groups"]) > LEVEL:
        return Statement("There are too few blocks to test the fit.", text, "care")
    return Statement("The test of fit finds nothing wrong with the graph.", text, "good")


def _ties(summary: Summary) -> Statement:
    if "comparison" not in summary:
        return Statement(
            "No other graph was tested against it.", "Others may fit as well, or better."
        )
    comparison, reported = summary["comparison"], summary["candidates"][0]["name"]
    graphs = comparison["graphs"]
    tied = [graph["name"] for graph in graphs if graph["tied"]]
    if tied == [reported]:
        text = (
            f"It predicts held-out parts of the genome clearly better than "
            f"{counted(len(graphs) - 1, 'other candidate')}. Graphs that the search did not find "
            "were not compared."
        )
        tone: Tone = "plain" if summary.get("equivalents") else "good"
        return Statement("No runner-up ties with this graph.", text, tone)
    shown = f"This report shows {reported}, which has the highest likelihood."
    if reported not in tied:
        text = f"{shown} On held-out parts of the genome it is clearly behind {candidates(tied)}."
        return Statement("Another graph predicts the data better.", text, "care")
    text = (
        f"The data cannot tell {candidates(tied)} apart. "
        f"{shown} They have {counted(len(comparison['shared_clades']), 'clade')} and "
        f"{counted(len(comparison['shared_migrations']), 'migration')} in common; claim no more "
        "than that."
    )
    return Statement(f"{len(tied)} graphs are tied.", text, "care")


def _support(summary: Summary) -> Statement:
    bootstrap = summary["bootstrap"]
    firm = {
        kind: [row["support"] > _WELL_SUPPORTED for row in bootstrap[kind]]
        for kind in ("clades", "migrations")
        if bootstrap[kind]
    }
    shares = [f"{sum(each)} of {counted(len(each), kind[:-1])}" for kind, each in firm.items()]
    text = (
        f"In {bootstrap['replicates']:,} searches on resampled data, "
        f"{joined(shares) or 'no features'} recur more than {_WELL_SUPPORTED:.0%} of the time."
    )
    if all(map(all, firm.values())):
        return Statement("The graph is stable under resampling.", text, "good")
    return Statement("Parts of the graph change under resampling.", text, "care")


def _claim(row: Summary) -> str:
    source, target, weight = row["source"], row["target"], Weight.of_row(row)
    donor = f"a lineage related to {listed(source)}" if source else "an unsampled lineage"
    if set(source) > set(target) > set():
        donor = f"a lineage that split off before {listed(source)} diverged"
    recipient = listed(target) if target else "An unsampled lineage"
    if len(target) > 1:
        recipient = f"The common ancestor of {recipient}"
    share = "some"
    if weight.determined and weight.value is not None:
        form = f".{decimals(weight.value, weight.error) - 2}%"
        share = f"about {weight.value:{form}}"
        if weight.interval:
            share += f" (95% interval {weight.interval[0]:{form}} to {weight.interval[1]:{form}})"
    return f"{recipient} drew {share} of its ancestry from {donor}."


def _dilution(graph: Graph, number: int) -> Iterator[str]:
    own = graph.migrations[number]
    later = [
        tag(k)
        for k, other in enumerate(graph.migrations)
        if own.target
        and other.target == own.target
        and structure(graph).nodes.index(other.child) > structure(graph).nodes.index(own.child)
    ]
    if later:
        yield f"That was before {joined(later)}, which left less of it."


def _doubts(row: Summary, lacking: list[str]) -> Iterator[str]:
    if row["weight_ml"] < NEGLIGIBLE_WEIGHT:
        yield "The graph fits as well without this migration."
    elif not row["identified"]:
        yield "The data do not determine its weight, so no number should be reported."
    elif (row["p_value"] or 0) > LEVEL:
        yield "The data are also consistent with no such migration."
    elif row.get("lower", 1) < _NEAR_ZERO * row.get("upper", 1):
        yield "Its interval reaches down to almost nothing."
    if row["identified"]:
        yield from (caveat.report for caveat in caveats(row))
    if row.get("support", 1) <= _WELL_SUPPORTED:
        yield f"It recurs in only {percent(row['support'])}% of bootstrap searches."
    if lacking:
        yield f"It is missing from {candidates(lacking)}, which the data cannot rule out."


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
