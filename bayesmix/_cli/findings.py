"""The findings of ``run`` and ``search`` on the terminal, from the content of summary.json."""

from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from bayesmix._cli.terminal import print_table, print_warnings, say
from bayesmix._plots.scene import caveats
from bayesmix._report.claims import answer, things_to_do
from bayesmix._report.findings import Summary
from bayesmix._support.errors import counted
from bayesmix._values.findings import Finding
from bayesmix._values.graph import group_label

_SPELLED_OUT = 10
_WEIGHT = "A weight is the share of the recipient's ancestry that came from the donor's lineage."
_RIVALS_IN_FULL = 3
_FAVOURED = "The scores favour graphs that were searched for on the same data, as these were."

_SHOWN_OF_EACH_KIND = 3


def print_findings(summary: Summary, folder: str) -> None:
    say()
    findings, more = [Finding(**entry) for entry in summary["findings"]], 0
    if "graph_posterior" in summary:
        findings, more = _print_answer(summary)
    else:
        _print_one_graph(summary)
    say()
    print_warnings(str(each) for each in findings if each.severity != "note")
    for note in (each for each in findings if each.severity == "note"):
        say(f"Note: {note}")
    if more:
        say(f"The report has {counted(more, 'lesser warning')} too.")
    first = Path(folder, "report.html" if "diagnostics" in summary else "figures/graph.svg")
    say(f"The results are in {folder} (seed {summary['seed']}). Open {first} first.")


def _print_answer(summary: Summary) -> tuple[list[Finding], int]:
    """What holds over all graphs; the best one gets a line. Returns the things to do."""
    for lead, text, _ in answer(summary):
        say(f"{lead} {text}")
    say("Sure means above 90%, over all graphs. Shares have 95% intervals. See events.tsv.")
    say()
    if summary["settings"]["graph_given"]:
        _print_one_graph(summary)
    else:
        count = counted(summary["n_migrations"], "migration")
        chosen = "held-out blocks chose" if "choice" in summary else "as asked, it has"
        is_tree = summary["settings"]["migrations"] is None and not summary["n_migrations"]
        which, number = ("tree", "") if is_tree else ("single graph", f"; {chosen} {count}")
        say(
            f"graph.tsv is only the best {which} (ln L = {summary['log_likelihood']:.2f}{number}). "
            "The answer above allows for all others."
        )
        if "bootstrap" in summary:
            say(_support_sentence(summary))
    return things_to_do(summary)


def _print_one_graph(summary: Summary) -> None:
    if "choice" in summary:
        tried = summary["choice"]["scores"][-1]["migrations"]
        say(f"Held-out blocks chose m = {summary['choice']['chosen']}, of up to {tried} tried.")
    say(_headline(summary))
    if summary["migrations"]:
        say()
        _print_migrations(summary["migrations"])
        say()
        _print_groups(summary["migrations"])
        estimates = "posterior means and intervals" if "diagnostics" in summary else "estimates"
        say(f"{_WEIGHT} These {estimates} hold only if this graph is right.")
    _print_placements(summary.get("placements", ()))
    if "bootstrap" in summary:
        say(_support_sentence(summary))
    if "comparison" in summary:
        _print_comparison(summary)


def _headline(summary: Summary) -> str:
    count, search = summary["n_migrations"], summary.get("search")
    text = (
        f"{'Best' if search else 'Given'} graph: {count} migration{'s' * (count != 1)}, "
        f"ln L = {summary['log_likelihood']:.2f}, "
        f"{summary['variance_explained']:.2%} of variance explained."
    )
    if search and search["starts"] > 1:
        text += (
            f" {search['starts_at_best']} of {search['starts']} starts of the search reached it."
        )
    return text


def _print_migrations(rows: list[Summary]) -> None:
    cells = [_cells(row) for row in rows]
    header = [name for name in cells[0] if any(row[name] for row in cells)]
    print_table(header, [[row[name] for name in header] for row in cells])


def _cells(row: Summary) -> dict[str, str]:
    """A weight that the data do not determine is not shown as if it were known."""
    known, sampled = row["identified"], "mean" in row
    cells = {"Donor": group_label(row["source"]), "Recipient": group_label(row["target"])}
    cells["Weight"] = f"{row['mean' if sampled else 'weight_ml']:.3f}" if known else "?"
    if sampled:
        cells["95% interval"] = _interval(row["lower"], row["upper"])
    else:
        cells["Std. error"] = "" if row["jackknife_se"] is None else f"{row['jackknife_se']:.3f}"
    if "support" in row:
        cells["Support"] = f"{row['support']:.0%}"
        interval = _interval(row["bootstrap_lower"], row["bootstrap_upper"])
        cells["Bootstrap interval"] = interval if row["support"] else ""
    notes = "; ".join(caveat.terminal for caveat in caveats(row))
    cells["Note"] = notes if known else "not determined by the data"
    return cells


def _interval(lower: float, upper: float) -> str:
    return f"{lower:.3f} to {upper:.3f}"


def _support_sentence(summary: Summary) -> str:
    replicates, clades = (summary["bootstrap"][key] for key in ("replicates", "clades"))
    return (
        f"Support is the share of {replicates} searches on resampled data that agree. It is above "
        f"90% for {sum(row['support'] > 0.9 for row in clades)} of the {len(clades)} clades "
        "(support.nwk)."
    )


def _print_groups(rows: list[Summary]) -> None:
    """Explain the names in the table that are not lists of populations."""
    groups = dict.fromkeys(tuple(row[end]) for row in rows for end in ("source", "target"))
    for group in [each for each in groups if group_label(each) != "+".join(each)]:
        if not group:
            say(f"  {group_label(group)}: a lineage that lives on only through its migrations")
        elif len(group) <= _SPELLED_OUT:
            say(f"  {group_label(group)}: {', '.join(group)}")
        else:
            say(f"  {group_label(group)}: see migrations.tsv")


def _print_comparison(summary: Summary) -> None:
    tied = {row["name"]: row["tied"] for row in summary["comparison"]["graphs"]}
    best, *others = summary["candidates"]
    rivals = [candidate for candidate in others if tied.get(candidate["name"])]
    say()
    if not rivals:
        verdict = (
            "none is tied with it, but graphs that were not compared fit exactly as well"
            if best["equivalents"]
            else "it is clearly the best on held-out blocks"
        )
        say(f"Of the {len(tied)} graphs compared, {verdict}. {_FAVOURED}")
        return
    for number, rival in enumerate(rivals):
        verdict = f"predicts held-out blocks {'about as well' if tied[best['name']] else 'better'}"
        if twin := _equivalent_before(rival, summary["candidates"]):
            verdict = f"fits exactly as well as {twin}, with another recipient or direction"
        say(f"{rival['name'].capitalize()} (ln L = {rival['log_likelihood']:.2f}) {verdict}.")
        if rival["migrations"] and number < _RIVALS_IN_FULL:
            _print_migrations(rival["migrations"])
            say()
    _print_shared(summary)
    if all(tied.values()):
        say(
            f"All {len(tied)} graphs compared are tied, so others probably are too, and may lack "
            "what these share. Look further with --candidates or --bootstrap."
        )
    say(_FAVOURED)


def _equivalent_before(rival: Summary, candidates: list[Summary]) -> str | None:
    """The first candidate that has this one among its equivalents."""
    labels = [row["label"] for row in rival["migrations"]]
    for candidate in candidates[: candidates.index(rival)]:
        for graph in candidate["equivalents"]:
            if [row["label"] for row in graph["migrations"]] == labels:
                return str(candidate["name"])
    return None


def _print_shared(summary: Summary) -> None:
    clades, migrations = (summary["comparison"][f"shared_{k}"] for k in ("clades", "migrations"))
    text = f"The tied graphs share {len(clades)} clade{'s' * (len(clades) != 1)}"
    if migrations:
        text += f" and, with averaged weights: {'; '.join(map(_averaged, migrations))}"
    elif summary["migrations"]:
        text += " and no migration"
    say(f"{text}.")


def _averaged(row: Summary) -> str:
    if not row["identified"]:
        return f"{row['label']} (weight not determined)"
    if "mean" in row:
        return f"{row['label']} ({row['mean']:.3f}, {_interval(row['lower'], row['upper'])})"
    return f"{row['label']} ({row['weight_ml']:.3f})"


def _print_placements(placements: Iterable[Summary]) -> None:
    for population, group in groupby(placements, lambda row: row["population"]):
        rows = list(group)
        kinds = ([row for row in rows if row["admixed"] == kind] for kind in (False, True))
        leading = [row for kind in kinds for row in kind[:_SHOWN_OF_EACH_KIND]]
        shown = [row for row in rows if row["chosen"] or row in leading]
        say()
        say(f"Places for {population}, which the given graph lacks, with the rest of it fixed:")
        header = ["Placement", "ln L", "Held-out score", "Behind the best", ""]
        print_table(header, [_placement_cells(row) for row in shown])
        tied = [row["admixed"] for row in rows if row["tied"]]
        if len(tied) > 1:
            need = "" if all(tied) else f" They do not show that {population} is admixed."
            say(f"The data cannot tell the tied places from the best.{need}")


def _placement_cells(row: Summary) -> list[str]:
    score, behind, verdicts = "-", "-", ["chosen"] * row["chosen"]
    if row["score"] is not None:
        score = f"{row['score']:.1f}"
        behind = f"{row['difference']:.1f} +/- {row['difference_se']:.1f}" * bool(row["difference"])
        verdicts.insert(0, "worse" if not row["tied"] else "tied" if behind else "best")
    return [row["placement"], f"{row['log_likelihood']:.2f}", score, behind, ", ".join(verdicts)]
