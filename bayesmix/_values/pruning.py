"""A graph without some of its populations."""

import difflib
from collections.abc import Sequence
from typing import NamedTuple

from bayesmix._support.errors import InputError, quoted
from bayesmix._values.graph import Edge, Graph, standard_form, structure

# Fewer populations than this have only one shape, so there is nothing to build on.
_FEWEST_SHARED = 3


class Pruning(NamedTuple):
    """A graph cut down to the data's populations, and the leaves and migrations that it lost."""

    graph: Graph
    populations: tuple[str, ...]
    migrations: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, graph: Graph, populations: Sequence[str]) -> "Pruning":
        """The graph may go on lacking some of the populations."""
        extra, lacking = _differences(graph, populations)
        if lacking and len(populations) - len(lacking) < _FEWEST_SHARED:
            raise InputError(mismatch(graph, populations))
        graph = standard_form(graph)
        if not extra:
            return cls(graph, (), (), ())
        rest = _without_leaves(graph, extra)
        kept = {migration.child for migration in rest.migrations}
        lost = [migration.label for migration in graph.migrations if migration.child not in kept]
        text = f"The data lack {quoted(extra)}, so the given graph was pruned. That removed "
        text += f"the migration {quoted(lost)}." if lost else "no migration."
        text += "".join(_respellings(extra, lacking))
        return cls(standard_form(rest), tuple(extra), tuple(lost), (text,))

    @classmethod
    def exactly(cls, graph: Graph, populations: Sequence[str]) -> "Pruning":
        """The graph must have every one of the populations."""
        if _differences(graph, populations)[1]:
            raise InputError(
                f"{mismatch(graph, populations)} Leave those out with --drop, or have them placed "
                "by a search from this graph (search --graph)."
            )
        return cls.of(graph, populations)


def mismatch(graph: Graph, populations: Sequence[str]) -> str:
    """How the graph's leaves differ from these populations, in words; empty if they do not."""
    extra, lacking = _differences(graph, populations)
    faults = [f"The graph has leaves that the data lack: {quoted(extra)}."] if extra else []
    if lacking:
        faults.append(f"The data have populations that are not leaves of it: {quoted(lacking)}.")
    return " ".join(["The graph does not match the data.", *faults]) if faults else ""


def without_leaf(graph: Graph, population: str) -> Graph:
    """The history of the other populations. Every admixed node that is left keeps its name.

    A migration goes too when it led only to that population, or when only that population told
    its two sources apart.
    """
    return _without_leaves(graph, [population])


def _differences(graph: Graph, populations: Sequence[str]) -> tuple[list[str], list[str]]:
    extra = [name for name in graph.populations if name not in populations]
    return extra, [name for name in populations if name not in graph.populations]


def _respellings(extra: list[str], lacking: list[str]) -> list[str]:
    folded = {name.casefold(): name for name in lacking}
    return [
        f" If '{name}' is the data's '{folded[near]}', correct its spelling in the graph."
        for name in extra
        for near in difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.75)
    ]


def _without_leaves(graph: Graph, leaves: list[str]) -> Graph:
    graph = _reaching(graph, set(graph.populations).difference(leaves))
    while closed := next(
        (edges for edges in structure(graph).into.values() if _is_loop(graph, edges)), None
    ):
        edges = [edge._replace(weight=None) if edge == closed[0] else edge for edge in graph.edges]
        edges.remove(closed[1])
        graph = _reaching(Graph(edges), set(graph.populations))
    return graph


def _reaching(graph: Graph, leaves: set[str]) -> Graph:
    """The edges that lead to these leaves."""
    kept = set(leaves)
    for node in reversed(structure(graph).nodes):
        if node in kept:
            kept.update(edge.parent for edge in structure(graph).into[node])
    return Graph(edge for edge in graph.edges if edge.child in kept)


def _is_loop(graph: Graph, edges: tuple[Edge, ...]) -> bool:
    """Do these two edges come from one node, with nothing branching off on the way?"""

    def fork_above(node: str) -> str:
        while len(structure(graph).out[node]) == len(structure(graph).into[node]) == 1:
            node = structure(graph).into[node][0].parent
        return node

    return len(edges) == 2 and fork_above(edges[0].parent) == fork_above(edges[1].parent)
