"""The migrations that would most improve a given graph."""

from bayesmix._fit.fitted import FittedGraph, fit_graph
from bayesmix._search.climber import Climber
from bayesmix._search.equivalents import lone_outgroup
from bayesmix._search.rules import Rules
from bayesmix._search.settings import Settings
from bayesmix._search.starts import neighbour_joining, resolved
from bayesmix._search.state import State
from bayesmix._values.graph import Migration


def suggest_migrations(fit: FittedGraph, count: int) -> list[tuple[FittedGraph, Migration]]:
    """The best graphs with one migration more and nothing else moved, each with that migration.

    A population alone on one side of the root is taken for the outgroup, and receives none.
    """
    data, graph = fit.data, fit.graph
    populations, moments = data.populations, data.moments
    settings = Settings(unadmixed=lone_outgroup(graph), rearrange=False)
    climber = Climber(moments, Rules(settings, populations))
    binary = resolved(graph, populations, moments.covariance, neighbour_joining)
    state = climber.refit(State.of(binary, populations), strict=False)
    suggestions = []
    for grown in climber.grow(state, count):
        better = fit_graph(data, grown.graph(populations), restarts=False)
        head = grown.names(populations)[len(grown.drift) - 1]
        suggestions.append((better, next(m for m in better.graph.migrations if m.child == head)))
    return suggestions
