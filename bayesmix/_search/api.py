"""The search from end to end: run the starts, and gather and rank what they found."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesmix._fit.fitted import FittedGraph, fit_graph
from bayesmix._search.climber import TIE, Climber
from bayesmix._search.equivalents import (
    climber_at,
    equivalents,
    lone_outgroup,
    rooted_if_possible,
    with_equivalents,
)
from bayesmix._search.explore import (
    WIDTH,
    Levels,
    Plan,
    distinct,
    given_states,
    improving_levels,
    run_starts,
    starts_at_best,
)
from bayesmix._search.found import FoundGraphs
from bayesmix._search.settings import Settings
from bayesmix._support.errors import InputError, quoted
from bayesmix._support.tasks import check_workers
from bayesmix._values.arrays import ArrayGraph, require_same_populations
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph, Migration, structure
from bayesmix._values.rooting import midpoint_rooted

NO_OUTGROUP = (
    "No outgroup was given, so the graph is rooted at its midpoint. The data cannot place "
    "the root, and the directions of migrations depend on it. Name an outgroup (--root)."
)
# Of one graph's equivalents, so that five candidates still hold a graph that fits differently.
_MOST_LISTED = 3
_THOROUGH_RANKS = 3
# Folds and replicates are many, and a graph that one of them misses only adds to their spread.
_EFFORT = 0.25


def search_graphs(
    data: Dataset,
    settings: Settings,
    migrations: int,
    seed: int,
    jobs: int | None = 1,
    *,
    runners_up: bool = True,
    also: Iterable[Graph] = (),
    scouted: Iterable[ArrayGraph] = (),
) -> FoundGraphs:
    """`search`, issuing no warning, from a starting graph that has the data's populations.

    Without ``runners_up`` the best graph is the sole candidate. ``also`` and ``scouted`` are
    as in `Plan`.
    """
    if settings.start is not None:
        require_same_populations(settings.start, data.populations)
    settings.check(data.populations, migrations)
    check_workers(jobs, None)
    plan = Plan.of(data, settings, int(migrations), also=tuple(also), scouted=tuple(scouted))
    return _gathered(data, plan, run_starts(plan, seed, jobs), seed, runners_up)


def search_among(
    data: Dataset, settings: Settings, graphs: Iterable[Graph], seed: int
) -> FoundGraphs:
    """A search that meets only those of these graphs with as many migrations as its start."""
    assert settings.start is not None
    m = len(settings.start.migrations)
    plan = Plan.of(data, settings, m, also=tuple(g for g in graphs if len(g.migrations) == m))
    return _gathered(data, plan, [{m: distinct(given_states(plan, plan.climber()))}], seed, True)


def search_blocks(
    data: Dataset, blocks: np.ndarray, settings: Settings, migrations: int, seed: int
) -> FoundGraphs:
    """The search of a bootstrap replicate."""
    return search_graphs(*resampled(data, blocks, settings), migrations, seed, runners_up=False)


def resampled(data: Dataset, blocks: np.ndarray, settings: Settings) -> tuple[Dataset, Settings]:
    """The data and settings for a search from scratch that sees only these blocks.

    It never starts from the user's graph, which may have come from the full data, and would
    carry them into the held-out score or vouch for itself. Only that graph's root is kept.
    """
    if settings.start is not None and not settings.root:
        graph = settings.start
        sides = [structure(graph).below[edge.child] for edge in structure(graph).out[graph.root]]
        # A population that the graph lacks might belong within a side of several.
        sure = min(map(len, sides)) == 1 or not settings.lacking(data.populations)
        if len(sides) == 2 and all(sides) and sure:
            settings = replace(settings, root=min(sides, key=len), admix_outgroup=True)
    settings = replace(settings, start=None, rearrange=True, effort=settings.effort * _EFFORT)
    return replace(data, moments=data.moments.resample(blocks)), settings


def _gathered(
    data: Dataset, plan: Plan, found: list[Levels], seed: int, runners_up: bool
) -> FoundGraphs:
    levels = improving_levels(found)
    reached, best = max(levels), levels[max(levels)][0]
    at_best = len(starts_at_best(found, levels))
    optima, met = levels.pop(reached), [s for start in found for s in start.get(reached, ())]
    candidates = rank(data, plan, optima, met) if runners_up else (fitted(data, plan, best),)
    by_migrations = (*(fitted(data, plan, level[0]) for level in levels.values()), candidates[0])
    warnings = tuple(_warnings(plan, candidates[0], at_best))
    return FoundGraphs(
        by_migrations, candidates, plan.starts, at_best, seed, warnings, plan.settings
    )


def _warnings(plan: Plan, best: FittedGraph, at_best: int) -> Iterator[str]:
    settings, reached = plan.settings, len(best.graph.migrations)
    if not settings.root and settings.start is None:
        yield NO_OUTGROUP
    if reached < plan.migrations:
        n = len(plan.populations)
        saturated = plan.moments.log_normaliser - best.log_likelihood < 10 * TIE
        why = (
            f"with {reached}, the graph already fits the {n * (n - 1) // 2} distances between "
            f"{n} populations exactly"
            if saturated
            else "no further migration that the settings allow improves the likelihood"
        )
        yield f"Only {reached} of the {plan.migrations} migrations could be fitted: {why}."
    if reached > plan.migrations > 0:
        yield (
            f"The graph has {reached} migrations, not {plan.migrations}, because the starting "
            "graph and the required migrations bring that many."
        )
    shown = {migration.target for migration in best.graph.migrations}
    minor = {migration[:2] for migration in best.graph.migrations}
    major = [
        m.label
        for m in settings.required
        if m[:2] not in minor and m.target in shown and m.source != settings.root
    ]
    if major:
        yield (
            f"The required migration {quoted(major)} gives its target more than half of its "
            "ancestry, so it is shown as the main edge, and the other edge as the migration."
        )
    if at_best == 1 and plan.starts >= 3:
        yield (
            f"Only 1 of {plan.starts} starts reached the best graph, so a better one may exist. "
            f"Search harder (--effort {4 * settings.effort:g}) before relying on its details."
        )


def rank(
    data: Dataset, plan: Plan, optima: list[ArrayGraph], met: list[ArrayGraph]
) -> tuple[FittedGraph, ...]:
    """The candidates, best first. ``met`` holds the graphs of all starts, tied ones too."""
    if not plan.settings.rearrange:
        fits = (fitted(data, plan, arrays) for arrays in optima)
        best, *others = sorted(fits, key=lambda fit: -fit.log_likelihood)
        return with_equivalents(best, plan.settings), *others
    climber = plan.climber()
    pairs = [(fitted(data, plan, arrays), arrays) for arrays in _with_neighbours(climber, optima)]
    candidates: list[FittedGraph] = []
    for fit, arrays in sorted(pairs, key=lambda pair: -pair[0].log_likelihood):
        if len(candidates) >= WIDTH:
            break
        alike = equivalents(climber, arrays, met, thorough=len(candidates) < _THOROUGH_RANKS)
        listed = [fit, *(fitted(data, plan, each) for each in alike[:_MOST_LISTED])]
        graphs = [each.graph for each in listed]
        graphs += [_rooted(plan, each) for each in alike[_MOST_LISTED:]]
        for k, each in enumerate(listed):
            candidates.append(replace(each, equivalents=(*graphs[:k], *graphs[k + 1 :])))
    return tuple(candidates[:WIDTH])


def fitted(data: Dataset, plan: Plan, arrays: ArrayGraph) -> FittedGraph:
    return fit_graph(data, _rooted(plan, arrays), restarts=False)


def _rooted(plan: Plan, arrays: ArrayGraph) -> Graph:
    graph, settings = arrays.graph(plan.populations), plan.settings
    if not settings.root and settings.start is None and not settings.required:
        with suppress(InputError):
            return midpoint_rooted(graph)
    return rooted_if_possible(graph, settings.root)


def _with_neighbours(climber: Climber, optima: list[ArrayGraph]) -> list[ArrayGraph]:
    """Where there are few local optima, fill the list up with the best one's neighbours."""
    if len(optima) == WIDTH:
        return optima
    near = [
        arrays
        for arrays in climber.neighbours(optima[0], 2 * WIDTH)
        if arrays.loss > optima[0].loss and all(abs(arrays.loss - s.loss) > TIE for s in optima)
    ]
    return (optima + near)[:WIDTH]


def suggest_migrations(fit: FittedGraph, count: int) -> list[tuple[FittedGraph, Migration]]:
    """The best graphs with one migration more and nothing else moved, each with that migration.

    A population alone on one side of the root is taken for the outgroup, and receives none.
    """
    data, populations = fit.data, fit.data.populations
    climber, arrays = climber_at(fit, Settings(unadmixed=lone_outgroup(fit.graph), rearrange=False))
    suggestions = []
    for grown in climber.grow(arrays, count):
        better = fit_graph(data, grown.graph(populations), restarts=False)
        head = grown.names(populations)[len(grown.drift) - 1]
        suggestions.append((better, next(m for m in better.graph.migrations if m.child == head)))
    return suggestions
