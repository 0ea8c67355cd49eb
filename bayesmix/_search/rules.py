"""Which graphs the settings allow, and the hashes by which graphs and clades are known."""

from collections.abc import Iterable, Sequence

import numpy as np

from bayesmix._fit.fitted import NEGLIGIBLE_WEIGHT
from bayesmix._graph_files.treemix_tree import CannotHold, as_tree
from bayesmix._search.edits import ADD, ROOT, edited, fill_clades
from bayesmix._search.settings import Required, Settings
from bayesmix._support.compiling import kernel
from bayesmix._support.errors import InputError, quoted
from bayesmix._values.arrays import ArrayGraph, fill_order, fill_shapes, scramble


class Rules:
    """The settings, for graphs of these populations."""

    def __init__(self, settings: Settings, populations: Sequence[str]) -> None:
        self.settings, self.populations, self.n = settings, populations, len(populations)
        self._index = {name: k for k, name in enumerate(populations)}
        self.protected = np.array([name in settings.protected for name in populations])
        self._outgroup = self._hash(settings.root)
        self._required = {
            m: (self._hash(m.source), self._hash(m.target)) for m in settings.required
        }
        # A migration off a lone, unadmixed outgroup's branch is the same model as one off the
        # root's other branch. Only the second is searched.
        lone = len(settings.root) == 1 and settings.root[0] in settings.protected
        self.pinned = self._index[settings.root[0]] if lone else None

    def fingerprint(self, graph: ArrayGraph) -> int:
        """A hash of the shape, or 0 for a shape that is not allowed at any weights."""
        if self.pinned is not None and graph.parents[self.pinned, 0] != self.n:
            return 0
        return fingerprint(graph.parents, self.protected)

    def allow(self, graph: ArrayGraph, *, idle_edges: bool = False) -> bool:
        """Whether a fitted graph is allowed. Its weights decide which edges are the main ones."""
        carriers = []
        if self._required or (self._outgroup and self.pinned is None):
            clades = self._clades(graph)
            sides = clades[(graph.parents == self.n).any(1)]
            carriers = [self._carrier(graph, clades, migration) for migration in self._required]
            if -1 in carriers or (self._outgroup and self._outgroup not in sides):
                return False
        # Where nothing may move, an edge of the user's that is fitted as zero has to stay.
        for node in graph.admixed() if self.settings.rearrange and not idle_edges else ():
            if abs(graph.weight[node] - 0.5) >= 0.5 - NEGLIGIBLE_WEIGHT and node not in carriers:
                return False
        if not self.settings.treemix_files or self._fits_treemix_files(graph):
            return True
        return not self.settings.rearrange and self._fits_with_heavy_arrows(graph)

    def closed(self, graph: ArrayGraph) -> np.ndarray:
        """For `Screen`: the edges down to protected leaves, and the pinned outgroup's."""
        closed = np.zeros((2, graph.parents.size), bool)
        nodes = self.protected.nonzero()[0].tolist()
        for node in nodes:
            if node != self.n:
                closed[0, 2 * node], closed[1, 2 * node] = True, node == self.pinned
                nodes.append(graph.parents[node, 0])
        return closed

    def has_groups(self, graph: ArrayGraph) -> bool:
        """Whether both ends of each required migration are clades."""
        clades = self._clades(graph)
        return all(end in clades for ends in self._required.values() for end in ends)

    def pin_outgroup(self, graph: ArrayGraph) -> ArrayGraph:
        """The same model, with the root slid down to just above a lone outgroup."""
        return graph if self.pinned is None else edited(graph, ROOT, 2 * self.pinned)

    def with_required(self, graph: ArrayGraph) -> ArrayGraph:
        """The graph with each required migration that it lacks."""
        for migration, (source, target) in self._required.items():
            clades = self._clades(graph)
            if self._carrier(graph, clades, migration) >= 0:
                continue
            nodes = [v for v in graph.order()[1:] if graph.parents[v, 1] < 0]
            if self.pinned is not None and source == self._outgroup:
                source = clades[self.n] - source
            tails, heads = ([v for v in nodes if clades[v] == end] for end in (source, target))
            for found, group in ((tails, migration.source), (heads, migration.target)):
                if not found:
                    raise InputError(
                        f"The required migration '{migration.label}' cannot be added: "
                        f"{quoted(group)} are not a clade of the starting graph."
                    )
            weight = min(max(migration.weight, 0.05), 0.45)
            graph = edited(graph, ADD, 2 * heads[-1], 2 * tails[0], weight)
        return graph

    def _carrier(self, graph: ArrayGraph, clades: np.ndarray, migration: Required) -> int:
        ends = (*self._required[migration], self._outgroup)
        return carrier(graph.parents, graph.weight, clades, self.n, ends)

    def _fits_treemix_files(self, graph: ArrayGraph) -> bool:
        """Each migration must leave a main branch, and not one just below an admixture."""
        parents = graph.parents
        tails = [parents[node, graph.minor(node)] for node in graph.admixed()]
        return len(set(tails)) == len(tails) and all(
            tail != self.n and parents[tail, 1] < 0 and parents[parents[tail, 0], 1] < 0
            for tail in tails
        )

    def _fits_with_heavy_arrows(self, graph: ArrayGraph) -> bool:
        """The slower, exact test. A graph read from TreeMix may have a migration above 0.5."""
        try:
            as_tree(graph.graph(self.populations), turning=True)
        except CannotHold:
            return False
        return True

    def _clades(self, graph: ArrayGraph) -> np.ndarray:
        order = graph.order()
        fill_clades(graph.parents, order, graph.weight, self.n, clades := np.empty_like(order))
        return clades

    def _hash(self, names: Iterable[str]) -> int:
        return sum(scramble(self._index[name]) for name in names)


def fingerprint(parents: np.ndarray, protected: np.ndarray) -> int:
    """A hash of the graph's shape; 0 for a cycle, a doubled edge or a protected leaf admixed."""
    return _fingerprint(parents, protected, np.empty((3, len(parents)), np.int64))


@kernel
def _fingerprint(parents: np.ndarray, protected: np.ndarray, scratch: np.ndarray) -> int:
    """Hash each node by what lies below it, then by what lies above, and add all up.

    The second pass tells apart graphs that differ in which of two like nodes a parent has.
    `test_moves` holds it to networkx's test of isomorphism.
    """
    order, hashes, admixed = scratch[0], scratch[1], scratch[2]
    if fill_order(parents, hashes, order):
        return 0
    fill_shapes(parents, order, len(protected), hashes)
    admixed[order[0]], total = 0, 1
    for at in range(1, len(order)):
        v = order[at]
        main, second = parents[v, 0], parents[v, 1]
        admixed[v] = 1 if second >= 0 else admixed[main]
        if main == second or (v < len(protected) and protected[v] and admixed[v]):
            return 0
        hashes[v] = scramble(hashes[v] + hashes[main] + (hashes[second] if second >= 0 else 0))
        total += hashes[v]
    return total


@kernel
def carrier(
    parents: np.ndarray, weight: np.ndarray, clades: np.ndarray, n: int, ends: tuple[int, int, int]
) -> int:
    """The admixed node with an edge from a source, which may be its main edge; or -1.

    ``ends`` are the hashes, as in `fill_clades`, of the source, the target and the outgroup.
    """
    source, target, outgroup = ends
    # The root's two branches are one.
    twin = clades[n] - source if source in (outgroup, clades[n] - outgroup) else source
    for v in range(len(parents)):
        if parents[v, 1] >= 0 and clades[v] == target:
            minor = 1 if weight[v] <= 0.5 else 0
            tail, main = clades[parents[v, minor]], clades[parents[v, 1 - minor]] - target
            if tail in (source, twin) or main in (source, twin):
                return v
    return -1
