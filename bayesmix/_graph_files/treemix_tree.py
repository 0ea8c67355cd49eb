"""A graph in the shape that TreeMix's files can hold: a binary tree with arrows on it.

An arrow ends at a vertex, at the foot of a branch, and starts from a point on a branch. So no
arrow can start below an admixture and above the next split. TreeMix crashes on a file
in which an arrow ends at a point.
"""

from dataclasses import dataclass, field
from itertools import combinations, islice

import numpy as np

from bayesmix._support.errors import InputError
from bayesmix._values.graph import Edge, Graph, structure

_MOST_ORIENTATIONS = 2000
_LEAST_SHARE = 1e-9


class CannotHold(InputError):
    """TreeMix's files have no way to write this graph."""


@dataclass(eq=False)
class Vertex:
    """A split or a tip, with the branch above it.

    ``pieces`` are the lengths between the branch's top, its points and its foot. The last piece
    counts times ``share`` squared, where ``share`` is what arrows leave to this branch.
    """

    population: str | None
    children: list["Vertex"]
    pieces: list[float] = field(default_factory=lambda: [0.0])
    share: float = 1.0


@dataclass(frozen=True, eq=False)
class Arrow:
    """A migration from the ``point``-th point, counted from the top, above ``source``.

    Its weight is its share of the whole target: a product over admixed nodes in a row.
    ``factors`` gives each one's place in ``Graph.migrations``, and whether the path follows that
    migration (w) or the main edge (1 - w).
    """

    source: Vertex
    point: int
    target: Vertex
    factors: tuple[tuple[int, bool], ...]

    def weight(self, weights: np.ndarray) -> np.ndarray:
        """From the graph's migration weights, which run along the last axis."""
        terms = [weights[..., k] if minor else 1 - weights[..., k] for k, minor in self.factors]
        return np.prod(terms, axis=0)


@dataclass(frozen=True, eq=False)
class Tree:
    """``vertices`` has children before parents, so the root is last."""

    vertices: list[Vertex]
    arrows: list[Arrow]


def as_tree(graph: Graph, *, turning: bool = False) -> Tree:
    """Lay out a graph in standard form. Polytomies become splits of length zero.

    The arrows are the graph's migrations. With ``turning``, where those cannot be held, as few
    as possible give their place to the larger share.
    """
    admixed = [migration.child for migration in graph.migrations]
    turns = (turned for n in range(len(admixed) + 1) for turned in combinations(admixed, n))
    faults = []
    for turned in islice(turns, _MOST_ORIENTATIONS if turning else 1):
        arrows = {v: structure(graph).into[v][v not in turned] for v in admixed}
        try:
            return _Builder(graph, arrows).tree()
        except CannotHold as fault:
            faults.append(fault)
    raise faults[0]


class _Builder:
    """Builds the tree for one choice of the arrow into each admixed node."""

    def __init__(self, graph: Graph, arrows: dict[str, Edge]) -> None:
        self._graph, self._arrows = graph, arrows
        # The edges out of each node: those of the tree, and the arrows.
        out, minor = structure(graph).out, set(arrows.values())
        self._branches = {node: [e for e in out[node] if e not in minor] for node in out}
        self._leaving = {node: [e for e in out[node] if e in minor] for node in out}
        self._place = {migration.child: k for k, migration in enumerate(graph.migrations)}
        self._vertices: list[Vertex] = []
        self._tails: dict[str, tuple[Vertex, int]] = {}
        self._heads: dict[str, tuple[Vertex, tuple[tuple[int, bool], ...]]] = {}

    def tree(self) -> Tree:
        graph, topped = self._graph, dict[str, Vertex]()
        for node in reversed(structure(graph).nodes):
            below = self._branches[node]
            if structure(graph).out[node] and not below:
                raise self._fault(node, "starts from an unsampled lineage, not from a branch")
            if len(below) != 1:
                vertex = self._vertex(node, [topped.pop(edge.child) for edge in below])
                topped[self._climb(node, vertex)] = vertex
        arrows = []
        for node in self._arrows:
            source, from_foot = self._tails[node]
            arrows.append(Arrow(source, len(source.pieces) - 1 - from_foot, *self._heads[node]))
        return Tree(self._vertices, arrows)

    def _vertex(self, node: str, children: list[Vertex]) -> Vertex:
        while len(children) > 2:
            self._vertices.append(Vertex(None, children[-2:]))
            children = [*children[:-2], self._vertices[-1]]
        self._vertices.append(Vertex(None if children else node, children))
        return self._vertices[-1]

    def _climb(self, node: str, vertex: Vertex) -> str:
        """Fill in the branch above a vertex, from its foot up, and return its topmost node."""
        graph, path, source = self._graph, list[tuple[int, bool]](), None
        while True:
            for edge in self._leaving[node]:
                if node == graph.root:
                    raise self._fault(node, "starts from the root, not from a branch")
                self._tails[edge.child], source = (vertex, len(vertex.pieces)), node
                vertex.pieces.insert(0, 0.0)
            if node == graph.root:
                return node
            [above] = [e for e in structure(graph).into[node] if e != self._arrows.get(node)]
            if node in self._arrows:
                if source is not None:
                    raise self._fault(source, "starts from the branch just below an admixture")
                place, minor = self._place[node], above == structure(graph).into[node][0]
                self._heads[node] = vertex, (*path, (place, minor))
                path.append((place, not minor))
                share = above.weight or 0.0
                if share < _LEAST_SHARE:
                    raise CannotHold("a branch would have no share of the vertex below it")
                vertex.share *= share
                vertex.pieces[0] /= share**2
            vertex.pieces[0] += above.drift or 0.0
            if len(self._branches[above.parent]) != 1:
                return node
            node = above.parent

    def _fault(self, node: str, cause: str) -> CannotHold:
        label = self._graph.migrations[self._place[self._leaving[node][0].child]].label
        return CannotHold(f"the migration '{label}' {cause}")
