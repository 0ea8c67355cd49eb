"""The step of an analysis that samples graphs: whether it runs, and what it says of the others."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmix._analysis.request import RunRequest
from bayesmix._analysis.work import Work
from bayesmix._graph_posterior.schedule import ChainOptions
from bayesmix._individuals.carriers import carriers_of
from bayesmix._search.api import fitted, search_graphs
from bayesmix._search.explore import Plan, distinct, given_states
from bayesmix._search.found import FoundGraphs
from bayesmix._support.errors import InputError
from bayesmix._values.claims import SURE
from bayesmix._values.dataset import Dataset
from bayesmix._values.findings import findings_from
from bayesmix._values.graph import Graph

if TYPE_CHECKING:
    from bayesmix._graph_posterior.result import GraphDraws

UNFINISHED = "graphs-unfinished.bin"

_LONGEST_DEFAULT = 15 * 60  # CPU seconds
_CLEARLY_NOT = 0.05
_DRAWS_TRIED = 20
_LEAST_GAIN = 0.05  # in ln L
_LEAST_EFFORT = 0.1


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
    work.add(found.findings, graph_posterior=found)
    _check_carriers(work, found)


def improved_search(search: FoundGraphs, found: "GraphDraws", wanted: int) -> FoundGraphs | None:
    """The search carried on from the chains' best draws, if that gives a better graph.

    Only draws with the reported number of migrations count, and the search's own rules judge
    them. A table of placements is about the search's best graph, which then stays. ``wanted``
    is the number of migrations that the search was asked for.
    """
    data, settings, m = search.best.data, search.settings, len(search.best.graph.migrations)
    draws = (draw for draw in found.answers.samples if len(draw.state.admixed()) == m)
    shapes: dict[object, Graph] = {}
    for draw in sorted(draws, key=lambda draw: -draw.log_likelihood):
        shape = frozenset(draw.claims.clades), frozenset(a[:3] for a in draw.claims.admixtures)
        if len(shapes) < _DRAWS_TRIED and shape not in shapes:
            shapes[shape] = draw.state.graph(found.populations)
    if search.placement_rows or not shapes:
        return None
    plan = replace(Plan.of(data, settings, m), also=tuple(shapes.values()))
    climber, least = plan.climber(), search.best.log_likelihood + _LEAST_GAIN
    allowed = filter(climber.rules.fingerprint, given_states(plan, climber))
    optima = distinct(map(climber.climb, allowed))
    fits = [fitted(data, plan, state) for state in optima if len(state.admixed()) == m]
    if not any(fit.log_likelihood > least for fit in fits):
        return None
    known = [fit.graph for fit in (*fits, *search.candidates, *search.by_migrations)]
    one_start = replace(settings, effort=min(settings.effort, _LEAST_EFFORT))
    better = search_graphs(data, one_start, wanted, search.seed, also=dict.fromkeys(known))
    if better.best.log_likelihood <= least or len(better.best.graph.migrations) != m:
        return None
    return replace(better, starts=search.starts, starts_at_best=0, settings=settings)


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


def another_number(found: "GraphDraws", reported: int) -> Iterator[str]:
    """A warning, if the chains clearly disagree with the reported number of migrations."""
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
