"""The answer over all graphs, in sentences and tables. The terminal prints the same sentences."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from bayesmix._plots import scene
from bayesmix._plots.scene import Weight, summary_tag
from bayesmix._report.findings import MISSING, Statement, Summary, Tone, p_equals
from bayesmix._report.tables import ENDS, ReportTable, table
from bayesmix._support.errors import counted
from bayesmix._values.claims import SURE
from bayesmix._values.findings import BEST_GRAPH, Finding
from bayesmix._values.graph import group_label

_POSSIBLE, _TABULATED = 0.3, 0.05
_MOST_POSSIBLE, _MOST_TO_DO, _MOST_LINES = 3, 3, 4
_LONGEST_TREE = 500  # characters
_UNSEEN = "Weak gene flow, and flow between sisters, cannot be seen."


def chance(share: float, converged: bool) -> str:
    text = f"{scene.probability(share)}%" if share >= 0.005 else "<1%"
    return text if converged else f"{text}?"


def things_to_do(summary: Summary) -> tuple[list[Finding], int]:
    """The worst few findings that bear on the answer, and how many more there are."""
    findings = [Finding(**entry) for entry in summary["findings"]]
    bearing = [
        each
        for each in findings
        if each.severity in ("serious", "caution")
        or (each.severity == "note" and each.remedy and each.kind not in (BEST_GRAPH, "files"))
    ]
    shown = [each for each in bearing if each.remedy or each.severity == "serious"][:_MOST_TO_DO]
    return shown, sum(each not in shown and each.severity != "note" for each in bearing)


def answer(summary: Summary) -> Iterator[Statement]:
    """The events and the sure clades. Doubts come before the claims that they touch."""
    if (found := summary.get("graph_posterior")) is None:
        return
    if doubts := found["summary_graph"]["checks"]["doubts"]:
        text = f"They have {'; and '.join(doubts)}."
        yield Statement("Any gene flow may be an artefact of the data.", text, "care")
    elif any(entry["severity"] == "serious" for entry in summary["findings"]):
        yield Statement("Do not quote these results yet.", "The first warning says why.", "care")
    sure = _sure(found["events"])
    possible = [row for row in found["events"][len(sure) :] if row["probability"] > _POSSIBLE]
    yield _count(found, len(sure))
    for row in sure + possible[:_MOST_POSSIBLE]:
        lead = f"{row['label']} ({chance(row['probability'], found['converged'])}):"
        tone: Tone = "good" if row in sure else "plain"
        if (carriers := row.get("carriers")) is None:
            yield Statement(lead, row["sentence"], tone)
        else:
            text = f"{row['sentence']} {carriers['sentence']}"
            yield Statement(lead, text, "care" if carriers["verdict"] == "few" else tone)
    yield _clades(found)


def results(summary: Summary) -> str:
    """A paragraph for a paper."""
    found = summary["graph_posterior"]
    checks = found["summary_graph"]["checks"]
    sure, counts = _sure(found["events"]), np.array(found["migration_count"])
    is_unsound = any(entry["severity"] == "serious" for entry in summary["findings"])
    sentences = ["[Not ready to publish; see the warnings.]"] * is_unsound
    if sure:
        sentences.append(
            f"Over all admixture graphs, {counted(len(sure), 'episode')} of gene flow had a "
            f"posterior probability above {SURE} (shares are given with 95% credible intervals)."
        )
    else:
        sentences.append(
            f"Over all admixture graphs, no episode of gene flow had a posterior probability above "
            f"{SURE}; that of no detectable migration was {_decimal(counts[0])}."
        )
    sentences += [
        f"{row['sentence'][:-1]} (event probability {_decimal(row['probability'])})."
        for row in sure
    ]
    if counts.argmax():
        sentences.append(
            f"The most probable number of migrations was {counts.argmax()} "
            f"({_decimal(counts.max())})."
        )
    if clades := found["summary_graph"]["clades"]:
        sentences.append(
            f"Of the summary graph's {counted(len(clades), 'clade')}, {len(_sure(clades))} had a "
            f"probability above {SURE}."
        )
    if checks["p_value"] is not None:
        verdict = "rejected" if checks["p_value"] <= 0.05 else "did not reject"
        sentences.append(
            f"A test of fit {verdict} that graph (squared residuals "
            f"{checks['misfit_ratio']:.2f} times the sampling error, "
            f"{p_equals(checks['p_value'])})."
        )
    return " ".join(
        [*sentences, "Weak gene flow, and flow between sisters, would not be detected."]
    )


def _sure(rows: list[Summary]) -> list[Summary]:
    return [row for row in rows if row["probability"] > SURE]


def _decimal(share: float) -> str:
    return "> 0.99" if share > 0.995 else "< 0.01" if share < 0.005 else f"{share:.2f}"


def _count(found: Summary, sure: int) -> Statement:
    counts = np.array(found["migration_count"])
    low, high = np.searchsorted(counts.cumsum(), [0.05, 0.95]).tolist()
    none = chance(counts[0], found["converged"])
    if counts[0] > SURE:
        return Statement(f"The data show no migration ({none}).", _UNSEEN)
    if not sure and counts[0] > 1 - SURE:
        text = f"The probability of no migration is {none}. {_UNSEEN}"
        return Statement("No event of gene flow is sure.", text)
    number = counted(high, "migration") if low == high else f"{low} to {counted(high, 'migration')}"
    lead = f"{counted(sure, 'event').capitalize()} of gene flow {'are' if sure > 1 else 'is'} sure."
    return Statement(lead, f"The data show {number} in all. {_UNSEEN}")


def _clades(found: Summary) -> Statement:
    clades, tree = found["summary_graph"]["clades"], found["sure_tree"]
    sure = len(_sure(clades))
    lead = (
        f"{sure} of the tree's {counted(len(clades), 'clade')} {'is' if sure == 1 else 'are'} sure"
    )
    if len(tree) > _LONGEST_TREE:
        return Statement(f"{lead}.", "See summary_tree.nwk.")
    return Statement(f"{lead}:", tree.replace(",", ", "))


def _first(texts: Iterable[str]) -> tuple[str, ...]:
    lines = list(texts)
    rest = lines[_MOST_LINES:]
    return (*lines[:_MOST_LINES], *(rest if len(rest) < 2 else [f"and {len(rest)} more"]))


def claim_tables(summary: Summary) -> dict[str, ReportTable]:
    found = summary["graph_posterior"]
    drawn = found["summary_graph"]
    caveat = "" if found["converged"] else " '?': the chains have not converged."

    def probability(row: Summary, key: str = "probability") -> str:
        return chance(row[key], found["converged"])

    def weight(row: Summary) -> str:
        return MISSING if row["mean"] is None else Weight.over_graphs(row).estimate

    def likely(key: str) -> list[Summary]:
        return [row for row in found[key] if row["probability"] >= _TABULATED]

    groups: dict[str, Callable] = {
        "Populations": lambda row: list(row["populations"]),
        "Probability": probability,
    }
    cut = f"Those below {_TABULATED:.0%} are left out.{caveat}"
    given = iter(drawn.get("conditional", {}).get("migrations", ()))
    return {
        "events": table(
            "Events",
            "An event is one episode of gene flow. Its alternatives are the fewest migrations that "
            "hold 95% of it, and its probability is that one of them is in the graph. Each "
            "recipient has its probability, and the share of its ancestry with a 95% "
            f"interval.{caveat}",
            found["events"],
            {
                "": lambda row: row["label"],
                "Probability": probability,
                "Alternatives": lambda row: _first(
                    f"{each['label']}: {probability(each)}" for each in row["alternatives"]
                ),
                "Recipients": lambda row: _first(
                    f"{group_label(each['populations'])}: {probability(each)}, {weight(each)}"
                    for each in row["recipients"]
                ),
                "Bootstrap support": lambda row: (
                    f"{row['support']:.0%}" if "support" in row else MISSING
                ),
            },
        ),
        "migrations": table(
            "Migrations, over all graphs",
            "A weight is the share of the recipient's ancestry that came from the donor's lineage: "
            f"its mean and 95% interval over the graphs that have this migration. {cut}",
            likely("migrations"),
            {**ENDS, "Probability": probability, "Weight": weight},
        ),
        "summary": table(
            "The summary graph's migrations",
            "A recipient can be surely admixed while its donor is in doubt. The last column holds "
            f"only if this graph is right.{caveat}",
            [row | {"tag": summary_tag(k, row)} for k, row in enumerate(drawn["migrations"])],
            {
                "": lambda row: row["tag"],
                **ENDS,
                "Probability": probability,
                "Recipient admixed": lambda row: probability(row, "target_admixed"),
                "Weight over graphs": weight,
                "Weight in this graph": lambda _: (
                    Weight.of_row(row).estimate if (row := next(given, None)) else MISSING
                ),
            },
        ),
        "admixed": table("Admixed populations and ancestors", cut, likely("admixed"), groups),
        "clades": table("Clades, over all graphs", cut, likely("clades"), groups),
        "graphs": table(
            "The most probable graphs",
            f"Graphs with the same clades and migrations count as one.{caveat}",
            found["most_probable"],
            {
                "Probability": probability,
                "Migrations": lambda row: tuple(row["migrations"]) or "none",
                "Tree of main edges": lambda row: row["tree"].replace(",", ", "),
            },
        ),
    }
