"""Graphs that fit exactly as well as a given one, but in which others receive the migrations.

The smallest case is a cycle with four branches leaving it, any of which may be the admixed one. A
branch of no length makes more such cases, so they are found by fitting, and not by a rule.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesmix._fit.fitted import NEGLIGIBLE_WEIGHT, FittedGraph
from bayesmix._search.climber import TIE, Climber, is_dear
from bayesmix._search.edits import REVERSE, edited, local_moves, removals
from bayesmix._search.settings import Settings
from bayesmix._search.starts import resolved
from bayesmix._support.errors import InputError
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.graph import Graph, structure
from bayesmix._values.rooting import rooted_on

Recipients = tuple[tuple[str, ...], ...]

# Ties multiply, so the walk among them ends after so many fits times populations.
_BUDGET = 20_000
_STARTING_WEIGHTS = (0.1, 0.5, 0.9)
# With so few populations, graphs far apart can fit alike just by having enough parameters.
_SMALL = 8
# After so many reversals through one edge have fitted badly, longer ones are not tried.
_MOST_DEAR = 2


def with_equivalents(fit: FittedGraph, settings: Settings | None = None) -> FittedGraph:
    """The fit, knowing its equivalents among the graphs that the settings allow."""
    if fit.equivalents is not None or not fit.graph.migrations:
        return fit
    settings = settings or Settings()
    settings = replace(settings, root=settings.root or lone_outgroup(fit.graph), rearrange=True)
    climber, arrays = climber_at(fit, settings)
    found = equivalents(climber, climber.without_idle_edges(arrays, strict=False))
    graphs = (each.graph(fit.data.populations) for each in found)
    return replace(fit, equivalents=tuple(rooted_if_possible(g, settings.root) for g in graphs))


def climber_at(fit: FittedGraph, settings: Settings) -> tuple[Climber, ArrayGraph]:
    """A climber on the fit's data, and the fit's graph made binary, whether allowed or not."""
    populations, moments = fit.data.populations, fit.data.moments
    climber = Climber(moments, settings, populations)
    arrays = ArrayGraph.of(resolved(fit.graph, populations, moments.covariance), populations)
    return climber, climber.refit(climber.rules.pin_outgroup(arrays), strict=False)


def rooted_if_possible(graph: Graph, outgroup: Collection[str]) -> Graph:
    with suppress(InputError):  # Both edges into an admixed node would leave one branch.
        return rooted_on(graph, outgroup) if outgroup else graph
    return graph


def lone_outgroup(graph: Graph) -> tuple[str, ...]:
    """An unadmixed population that is alone on one side of the root, if there is one."""
    sides = [structure(graph).below[edge.child] for edge in structure(graph).out[graph.root]]
    lone = [side[0] for side in sides if len(side) == 1]
    return tuple(name for name in lone[:1] if name not in structure(graph).admixed_descendants)


def equivalents(
    climber: Climber, arrays: ArrayGraph, known: Iterable[ArrayGraph] = (), *, thorough: bool = True
) -> list[ArrayGraph]:
    """One tied graph for each other set of recipients, led by those that cast most new doubt.

    The walk goes from tie to tie, from ``arrays`` and any ``known`` ones that are tied with it.
    Unless ``thorough``, it only turns the cycles of ``arrays`` itself round.
    """
    rules, last = climber.rules, climber.fits + _BUDGET // climber.rules.n
    own = recipients(arrays.graph(rules.populations))
    found, queue, seen = {own: arrays}, list[ArrayGraph](), {rules.fingerprint(arrays)}

    def meet(other: ArrayGraph) -> None:
        if abs(other.loss - arrays.loss) <= TIE and (shape := rules.fingerprint(other)) not in seen:
            seen.add(shape)
            key = recipients(other.graph(rules.populations))
            queue.insert(len(queue) if key in found else 0, other)
            found.setdefault(key, other)

    for other in known:
        meet(other)
    start = arrays
    while True:
        for other in _neighbours(climber, start, seen, arrays.loss + TIE, thorough):
            meet(other)
        if not thorough or not queue or climber.fits > last:
            break
        start = queue.pop(0)
    del found[own]
    return [found[key] for key in _by_new_doubt(own, list(found))]


def recipients(graph: Graph) -> Recipients:
    """The target of each migration in use. An unsampled one goes by the populations it reaches."""

    def reached(node: str) -> set[str]:
        below = (reached(edge.child) for edge in structure(graph).out[node])
        return set(structure(graph).below[node]).union(*below)

    used = (m for m in graph.migrations if (m.weight or 0) >= NEGLIGIBLE_WEIGHT)
    return tuple(sorted(m.target or tuple(sorted(reached(m.child))) for m in used))


def _neighbours(
    climber: Climber, arrays: ArrayGraph, seen: set[int], cutoff: float, thorough: bool
) -> Iterator[ArrayGraph]:
    """The graphs below the cutoff in which one edge into an admixed node is moved or replaced."""
    rules, dear = climber.rules, Counter[int]()
    for _, kind, edge, onto in local_moves(arrays, rules.n).tolist():
        if arrays.parents[edge // 2, 1] < 0 or not (thorough or kind == REVERSE):
            continue
        moved, least = edited(arrays, kind, edge, onto), np.inf
        if rules.fingerprint(moved) in seen or (kind == REVERSE and dear[edge] == _MOST_DEAR):
            continue
        # The weight that fits after a reversal has little to do with the one before.
        for weight in _STARTING_WEIGHTS if kind == REVERSE else (moved.weight[edge // 2],):
            trial = moved.copy()
            trial.weight[(onto if kind == REVERSE else edge) // 2] = weight
            loss, fitted = climber.fit_below(trial, cutoff)
            least = min(least, loss)
            if fitted:
                yield fitted
                break
        dear[edge] += kind == REVERSE and least < np.inf and is_dear(least - cutoff, arrays)
    if thorough and rules.n <= _SMALL:
        for edit in removals(arrays, rules.n):
            if rules.fingerprint(fewer := edited(arrays, *edit)):
                for grown in climber.additions(climber.refit(fewer, strict=False)):
                    if fitted := climber.fit_below(grown, cutoff)[1]:
                        yield fitted


def _by_new_doubt(own: Recipients, others: list[Recipients]) -> Iterator[Recipients]:
    """First those that lack the most recipients which none before them has lacked."""
    undoubted = Counter(own)
    while others:
        best = others.pop(int(np.argmax([(undoubted - Counter(o)).total() for o in others])))
        undoubted &= Counter(best)
        yield best
