"""The step of an analysis that samples graphs: whether it runs, and what it says of the others."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmix._analysis.request import RunRequest
from bayesmix._analysis.work import Work
from bayesmix._graph_posterior.schedule import ChainOptions
from bayesmix._individuals.carriers import carriers_of
from bayesmix._search.api import search_graphs
from bayesmix._support.errors import InputError
from bayesmix._values.claims import SURE
from bayesmix._values.dataset import Dataset
from bayesmix._values.findings import BEST_GRAPH, findings_from

if TYPE_CHECKING:
    from bayesmix._graph_posterior.result import GraphDraws

UNFINISHED = "graphs-unfinished.bin"

_LONGEST_DEFAULT = 15 * 60  # CPU seconds
_CLEARLY_NOT = 0.05


def is_wanted(request: RunRequest) -> bool:
    """By default `run` samples graphs, and `search` does not."""
    return bool(request.sampling if request.graph_effort is None else request.graph_effort)


def interrupted_seed(request: RunRequest) -> int | None:
    if request.output is None or not is_wanted(request):
        return None
    from bayesmix._graph_posterior.journal import stored_seed

    return stored_seed(Path(request.output, UNFINISHED))


def check_graph_request(data: Dataset, request: RunRequest) -> None:
    """Refuse now what was asked for by name, and cannot be done."""
    if request.graph_effort:
        from bayesmix._graph_posterior.api import check_data

        check_data(data)
        if request.rearrange is False:
            raise InputError(
                "--graph-effort samples all graphs, and --no-rearrange keeps one. Drop either."
            )


def sample_graphs_for(work: Work, request: RunRequest) -> None:
    from bayesmix._graph_posterior.api import posterior_over_graphs, starting_migrations

    search, fit, asked = work.analysis.search, work.analysis.fit, request.graph_effort
    # Data without blocks have said themselves what they cannot give.
    if search is None or request.rearrange is False or not fit.data.n_blocks:
        return
    if asked is None and (reason := _why_not(fit.data)):
        work.add(findings_from([reason], "skipped"))
        return
    work.checkpoint()
    if request.migrations is None and request.settings.start is None:
        # The reported graph is then a tree, which is a poor start where there are many pulses.
        wanted = starting_migrations(fit.data)
        search = search_graphs(fit.data, request.settings, wanted, search.seed, request.jobs)
    found = posterior_over_graphs(
        search,
        ChainOptions(asked or 1.0, request.migration_odds),
        work.analysis.seed,
        request.jobs,
        request.scheduler,
        work.resumable(UNFINISHED),
    )
    another = findings_from(_another_number(found, len(fit.graph.migrations)), BEST_GRAPH)
    work.add([*found.findings, *another], graph_posterior=found)
    _check_carriers(work, found)


def _check_carriers(work: Work, found: "GraphDraws") -> None:
    if (samples := work.analysis.samples) is not None:
        sure = (row for row in found.event_rows if row["probability"] > SURE)
        carriers = {row["label"]: carriers_of(samples.survey, row) for row in sure}
        few = (each.finding(label) for label, each in carriers.items() if each.verdict == "few")
        work.add(few, carriers=carriers)


def _why_not(data: Dataset) -> str | None:
    from bayesmix._graph_posterior.api import check_data
    from bayesmix._graph_posterior.schedule import Schedule

    try:
        check_data(data)
    except InputError as reason:
        return f"{reason} So it was skipped, as with --graph-effort 0."
    if (most := Schedule.of(len(data.populations), 1).seconds[1]) > _LONGEST_DEFAULT:
        return (
            f"The posterior over graphs was skipped, since it may take {most / 60:.0f} minutes of "
            "CPU time for so many populations. Ask for it with --graph-effort 1."
        )
    return None


def _another_number(found: "GraphDraws", reported: int) -> Iterator[str]:
    counts = found.answers.counts()
    likeliest = counts.index(max(counts))
    fewer, more = sum(counts[: reported + 1]), sum(counts[reported:])
    if found.converged and min(fewer, more) < _CLEARLY_NOT:
        doubts = "; and ".join(found.checks["doubts"])
        first = f"This may be an artefact of the data, which have {doubts}. If not, use" * bool(
            doubts
        )
        yield (
            f"The reported graph has m = {reported}, but the data clearly "
            f"{'want more migrations' if fewer < more else 'support fewer migrations'}: most "
            f"probably {likeliest}. {first or 'Use'} the summary graph, or -m {likeliest}."
        )
