"""The tree of a graph's main edges, with a row for each tip."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from bayesmix._support.errors import InputError, require_populations
from bayesmix._values.graph import Edge, Graph, structure
from bayesmix._values.labels import fresh_names

# A fork is turned over only if the arrows' squared lengths, in rows, then fall by this much.
_WORTH_TURNING = 4


class Skeleton:
    """Small clades come first, except where turning a fork shortens the arrows or meets ``order``.

    A tip is a population or an unsampled lineage: one that leaves descendants only by migration.
    A migration with drift of its own starts from such a lineage.

    Attributes
    ----------
    branches
        The main edge above each node but the root, parents first.
    arrows
        The two ends of each of the graph's migrations.
    """

    def __init__(self, graph: Graph, order: Iterable[str] | None = None) -> None:
        self.graph = graph
        self.branches = {
            node: structure(graph).into[node][0] for node in structure(graph).nodes[1:]
        }
        self.arrows: list[tuple[str, str]] = []
        fresh = fresh_names(structure(graph).nodes)
        for migration in graph.migrations:
            source, drift = migration.parent, structure(graph).into[migration.child][1].drift
            if drift:
                source = next(fresh)
                self.branches[source] = Edge(migration.parent, source, drift)
            self.arrows.append((source, migration.child))
        self.children: dict[str, list[str]] = {v: [] for v in (graph.root, *self.branches)}
        for node in sorted(self.branches, key=lambda v: (len(self.below(v)), self.below(v))):
            self.children[self.branches[node].parent].append(node)
        self._shorten_arrows()
        if order is not None:
            self._follow(self.completed(order))

    def below(self, node: str) -> tuple[str, ...]:
        return structure(self.graph).below.get(node, ())

    @property
    def tips(self) -> list[str]:
        """From the top row down."""
        return [node for node in self._walk() if not self.children[node]]

    @property
    def populations(self) -> list[str]:
        return [tip for tip in self.tips if self.below(tip)]

    def completed(self, order: Iterable[str]) -> list[str]:
        """The user's order, followed by the populations that it leaves out."""
        if isinstance(order, str):
            raise TypeError("order must be a list of populations, not one string.")
        order = list(order)
        require_populations(order, self.graph.populations, "ordered population")
        if len(set(order)) < len(order):
            raise InputError(f"The order has '{max(order, key=order.count)}' more than once.")
        return order + [name for name in self.populations if name not in order]

    def rows(self) -> dict[str, float]:
        """Tips lie on whole rows, and each fork on the half row between two of its clades.

        So no branch runs to the right of a tip or of a fork, which leaves room for their labels.
        """
        first, rows, count = {}, {}, 0
        for node in self._walk():
            first[node] = count
            count += not self.children[node]
        for node, children in reversed(self.children.items()):
            if len(children) > 1:
                rows[node] = first[children[len(children) // 2]] - 0.5
            else:
                rows[node] = rows[children[0]] if children else first[node]
        return rows

    @cached_property
    def has_lengths(self) -> bool:
        return any(edge.drift for edge in self.branches.values())

    def _walk(self) -> Iterator[str]:
        stack = [self.graph.root]
        while stack:
            yield (node := stack.pop())
            stack += reversed(self.children[node])

    def _shorten_arrows(self) -> None:
        def length() -> float:
            rows = self.rows()
            return sum((rows[source] - rows[target]) ** 2 for source, target in self.arrows)

        above = {node for ends in self.arrows for node in ends}
        for node in reversed(self.branches):
            if node in above:
                above.add(self.branches[node].parent)
        forks = [self.children[v] for v in self.branches if v in above and self.children[v][1:]]
        shortest, before = length(), None
        while shortest != before:
            before = shortest
            for children in forks:
                children.reverse()
                if (turned := length()) <= shortest - _WORTH_TURNING:
                    shortest = turned
                else:
                    children.reverse()

    def _follow(self, order: Sequence[str]) -> None:
        rank = {name: k for k, name in enumerate(order)}

        def place(node: str) -> float:
            return min((rank[name] for name in self.below(node)), default=-1)

        for children in self.children.values():
            children.sort(key=place)
