"""The admixture graph as a validated and immutable value, its labels, and its standard form."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

from bayesmix._support.errors import InputError, quoted

_NAMED_IN_FULL = 3

if TYPE_CHECKING:
    import networkx as nx

# Files round their weights, so two shares need only add up to 1 this closely.
_WEIGHT_TOLERANCE = 0.011


def group_label(group: Sequence[str]) -> str:
    """'A', 'A+B+C', or 'A+B+5 more'."""
    if not group:
        return "unsampled"
    if len(group) <= _NAMED_IN_FULL:
        return "+".join(group)
    return f"{group[0]}+{group[1]}+{len(group) - 2} more"


def migration_label(source: Sequence[str], target: Sequence[str]) -> str:
    return f"{group_label(source)} -> {group_label(target)}"


def numbered_repeats(labels: Iterable[str]) -> tuple[str, ...]:
    """The labels made unique: a second 'A' becomes 'A #2'."""
    seen: Counter[str] = Counter()
    unique = []
    for label in labels:
        seen[label] += 1
        unique.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return tuple(unique)


def fresh_names(taken: Collection[str], prefix: str = "n") -> Iterator[str]:
    """Names for inner nodes that clash with none in use."""
    return (name for k in count(1) if (name := f"{prefix}{k}") not in taken)


class Edge(NamedTuple):
    """A branch. ``weight`` is the share of the child's ancestry that comes from this parent."""

    parent: str
    child: str
    drift: float | None = None
    weight: float | None = None


class Migration(NamedTuple):
    """The edge that gives an admixed node its smaller share.

    ``source`` and ``target`` are the sorted populations below each end, following main edges.
    ``parent`` and ``child`` are the edge's nodes, and ``label`` names it in tables and draws.
    """

    source: tuple[str, ...]
    target: tuple[str, ...]
    weight: float | None
    parent: str
    child: str
    label: str


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Graph:
    """A rooted acyclic graph whose leaves are populations. An admixed node has two parents.

    Parameters
    ----------
    edges
        Tuples ``(parent, child)``, ``(parent, child, drift)`` or ``(parent, child, drift,
        weight)``; None stands for an unknown number. Drift is in units of f2. Where an admixed
        node's shares are equal or unknown, its second parent counts as the migration.

    Examples
    --------
    >>> graph = Graph([("r", "Out"), ("r", "x"), ("x", "a"), ("x", "b"), ("a", "A"), ("b", "B"),
    ...                ("a", "Mix", 0, 0.7), ("b", "Mix", 0, 0.3)])
    >>> graph.migrations[0].label
    'B -> Mix'
    """

    edges: tuple[Edge, ...]

    def __init__(self, edges: Iterable[Sequence[Any]]) -> None:
        given = [_checked_edge(edge) for edge in edges]
        if not given:
            raise InputError("The graph has no edges.")
        into: dict[str, list[Edge]] = {}
        for edge in given:
            into.setdefault(edge.child, []).append(edge)
        whole = {edge[:2]: edge for group in into.values() for edge in _with_shares(group)}
        object.__setattr__(self, "edges", tuple(whole[edge[:2]] for edge in given))
        roots = [node for node in self._structure.nodes if node not in into]
        if len(roots) > 1:
            raise InputError(
                f"The graph must have one root, but the nodes {quoted(roots)} have no parent. "
                "Check their spelling, or join them."
            )

    @property
    def root(self) -> str:
        return self._structure.nodes[0]

    @cached_property
    def populations(self) -> tuple[str, ...]:
        """The leaves, sorted by name."""
        return tuple(sorted(node for node, edges in self._structure.out.items() if not edges))

    @cached_property
    def migrations(self) -> tuple[Migration, ...]:
        """One for each admixed node, sorted by target and then source."""
        into, below = self._structure.into, self._structure.below
        minor = [edges[1] for edges in into.values() if len(edges) == 2]
        minor.sort(key=lambda edge: (below[edge.child], below[edge.parent]))
        ends = [(below[edge.parent], below[edge.child]) for edge in minor]
        labels = numbered_repeats(migration_label(*pair) for pair in ends)
        return tuple(
            Migration(source, target, edge.weight, edge.parent, edge.child, label)
            for (source, target), edge, label in zip(ends, minor, labels, strict=True)
        )

    @cached_property
    def clades(self) -> tuple[tuple[str, ...], ...]:
        """The groups of the tree of main edges, without single populations or the whole."""
        size = len(self.populations)
        return tuple(
            sorted({group for group in self._structure.below.values() if 1 < len(group) < size})
        )

    def to_networkx(self) -> "nx.DiGraph":
        """A new directed graph, with the edge attributes ``drift`` and ``weight`` where known."""
        import networkx as nx

        graph = nx.DiGraph()
        for parent, child, drift, weight in self.edges:
            values = {"drift": drift, "weight": weight}
            graph.add_edge(parent, child, **{k: v for k, v in values.items() if v is not None})
        return graph

    @classmethod
    def from_networkx(cls, graph: "nx.DiGraph") -> "Graph":
        """The inverse of `to_networkx`. Node names become text."""
        if not graph.is_directed():
            raise InputError("The graph must be directed, from parents to children.")
        for node in graph:
            if not graph.degree(node):
                raise InputError(f"Node '{node}' has no edge.")
        return cls(
            (parent, child, values.get("drift"), values.get("weight"))
            for node in graph
            for parent, child, values in graph.in_edges(node, data=True)
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and set(self.edges) == set(other.edges)

    def __hash__(self) -> int:
        return hash(frozenset(self.edges))

    def __repr__(self) -> str:
        migrations = "; ".join(migration.label for migration in self.migrations) or "no migration"
        return f"<Graph of {len(self.populations)} populations: {migrations}>"

    @cached_property
    def _structure(self) -> "Structure":
        return Structure(self.edges)


def structure(graph: Graph) -> "Structure":
    """How the graph's nodes are joined, which is not promised to users."""
    return graph._structure  # noqa: SLF001


@dataclass(frozen=True)
class Structure:
    """A graph's nodes, and the edges and populations around each."""

    edges: tuple[Edge, ...]

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        """Every node, parents before children."""
        sorter: TopologicalSorter[str] = TopologicalSorter()
        for edge in self.edges:
            sorter.add(edge.child, edge.parent)
        try:
            return tuple(sorter.static_order())
        except CycleError as error:
            cycle = " -> ".join(f"'{node}'" for node in error.args[1])
            raise InputError(f"The graph has a cycle: {cycle}.") from None

    @cached_property
    def into(self) -> dict[str, tuple[Edge, ...]]:
        """The edges into each node, the main one first."""
        into: dict[str, list[Edge]] = {node: [] for node in self.nodes}
        for edge in self.edges:
            into[edge.child].append(edge)
        return {
            node: tuple(sorted(edges, key=lambda edge: -(edge.weight or 0)))
            for node, edges in into.items()
        }

    @cached_property
    def out(self) -> dict[str, tuple[Edge, ...]]:
        """The edges out of each node."""
        out: dict[str, list[Edge]] = {node: [] for node in self.nodes}
        for edge in self.edges:
            out[edge.parent].append(edge)
        return {node: tuple(edges) for node, edges in out.items()}

    @cached_property
    def admixed_descendants(self) -> frozenset[str]:
        """The admixed nodes and every node below one."""
        found: set[str] = set()
        for node, edges in self.into.items():
            if len(edges) == 2 or any(edge.parent in found for edge in edges):
                found.add(node)
        return frozenset(found)

    @cached_property
    def below(self) -> dict[str, tuple[str, ...]]:
        """The sorted populations below each node, following main edges."""
        below: dict[str, list[str]] = {v: [] if self.out[v] else [v] for v in self.nodes}
        for node in reversed(self.nodes[1:]):
            below[self.into[node][0].parent] += below[node]
        return {node: tuple(sorted(group)) for node, group in below.items()}


def _checked_edge(values: Sequence[Any]) -> Edge:
    if isinstance(values, str) or not 2 <= len(values) <= 4:
        raise InputError(f"An edge is (parent, child[, drift[, weight]]), not {values!r}.")
    parent, child = str(values[0]), str(values[1])
    place = f"The edge from '{parent}' to '{child}'"
    if not parent or not child:
        raise InputError(f"{place} has a node without a name.")
    try:
        drift, weight = (None if x is None else float(x) for x in (*values[2:], None, None)[:2])
    except (TypeError, ValueError):
        raise InputError(f"{place} needs numbers for drift and weight: {values[2:]!r}.") from None
    if drift is not None and not 0 <= drift < math.inf:
        raise InputError(f"{place} has drift {drift}; it must be 0 or more.")
    if weight is not None and not 0 <= weight <= 1:
        raise InputError(f"{place} has weight {weight}; it must be between 0 and 1.")
    return Edge(parent, child, drift, weight)


def _with_shares(edges: list[Edge]) -> list[Edge]:
    """The edges into one node, with weights that add up to 1 or are both unknown."""
    child, parents = edges[0].child, [edge.parent for edge in edges]
    if len(set(parents)) < len(parents):
        repeated = max(parents, key=parents.count)
        raise InputError(f"The edge from '{repeated}' to '{child}' is given more than once.")
    if len(edges) > 2:
        raise InputError(
            f"Node '{child}' has {len(edges)} parents ({quoted(parents)}), and two is the most. "
            "Write a mixture of three sources as two admixed nodes in a row."
        )
    known = [edge.weight for edge in edges if edge.weight is not None]
    if len(known) == len(edges) and abs(sum(known) - 1) > _WEIGHT_TOLERANCE:
        raise InputError(
            f"The weights into node '{child}' (from {quoted(parents)}) add up to "
            f"{sum(known):g}; they must add up to 1."
        )
    if len(edges) == 1:
        return [edges[0]._replace(weight=1.0)]
    if len(known) == 1:
        return [e if e.weight is not None else e._replace(weight=1 - known[0]) for e in edges]
    if known and abs(sum(known) - 1) > 1e-9:
        return [e._replace(weight=w / sum(known)) for e, w in zip(edges, known, strict=True)]
    return edges


def standard_form(graph: Graph) -> Graph:
    """The same history with no needless node, and one child below each admixed node.

    Drift on an edge into an admixed node moves below it, times the square of that edge's share,
    which leaves the covariance as it was. Polytomies stay.
    """
    into = {node: list(edges) for node, edges in structure(graph).into.items()}
    fresh = fresh_names(structure(graph).nodes)
    standard: dict[str, list[Edge]] = {}
    for node in structure(graph).nodes:
        edges, children = into[node], [edge.child for edge in structure(graph).out[node]]
        if len(edges) == 2:
            if edges[0].parent == edges[1].parent:
                raise InputError(
                    f"Both parents of node '{node}' come straight from '{edges[0].parent}', "
                    "so no data could show this admixture. Remove one of them."
                )
            moved = [e.drift * (e.weight or 0) ** 2 for e in edges if e.drift is not None]
            mixed = node if len(children) == 1 else next(fresh)
            standard[mixed] = [e._replace(child=mixed, drift=0.0 if moved else None) for e in edges]
            edges = [Edge(mixed, node, sum(moved) if moved else None)]
        if len(children) != 1:
            standard[node] = edges
        else:
            into[children[0]] = _bypass(into[children[0]], node, edges)
    return Graph(edge for edges in standard.values() for edge in edges)


def _bypass(edges: list[Edge], node: str, above: list[Edge]) -> list[Edge]:
    """Join the edge out of ``node`` to the edge above it, or drop it where there is none."""
    joined = []
    for edge in edges:
        if edge.parent != node:
            joined.append(edge)
        elif above:
            known = [x for x in (edge.drift, above[0].drift) if x is not None]
            joined.append(
                edge._replace(parent=above[0].parent, drift=sum(known) if known else None)
            )
    return joined
