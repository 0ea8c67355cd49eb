"""Graphs to start from: what the user fixed, with the rest resolved from distances."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._search.settings import Settings
from bayesmix._values.graph import Edge, Graph, fresh_names, structure
from bayesmix._values.moments import f2_matrix
from bayesmix._values.rooting import rooted_on

# From distances between k items to the pairs joined, each making the next item: k, k + 1, ...
# Item 0 is the outside, and is never joined.
Joiner = Callable[[np.ndarray], list[tuple[int, int]]]


def skeleton(settings: Settings, populations: Sequence[str]) -> Graph:
    """The starting graph, or else the least resolved tree that has the clades asked for."""
    if settings.start is not None:
        return rooted_on(settings.start, settings.root) if settings.root else settings.start
    everyone, outgroup = frozenset(populations), frozenset(settings.root)
    groups = {everyone, outgroup, everyone - outgroup, *settings.groups}
    clades = sorted((g for g in groups if len(g) > 1), key=lambda g: (len(g), sorted(g)))
    fresh = fresh_names(populations)
    names = {frozenset([name]): name for name in populations} | {g: next(fresh) for g in clades}
    return Graph(
        (names[next(clade for clade in clades if group < clade)], name)
        for group, name in names.items()
        if group != everyone
    )


def resolved(
    graph: Graph, populations: Sequence[str], covariance: np.ndarray, join: Joiner | None = None
) -> Graph:
    """The graph with each polytomy made binary, by neighbour joining unless told otherwise."""
    design = Design.of(graph, populations)
    graph, fresh = design.graph, fresh_names(design.names)
    shares = design.arrays.shares()[:, : len(populations)]
    new_parent: dict[Edge, str] = {}
    added = []
    for node, edges in structure(graph).out.items():
        if len(edges) <= 2:
            continue
        items: list[Edge | None] = list(edges)
        vectors = [shares[design.index[edge.child]] for edge in edges]
        if node != graph.root:
            items.insert(0, None)
            vectors.insert(0, 1 - shares[design.index[node]])
        means = np.array(vectors) + 1e-12
        means /= means.sum(1, keepdims=True)
        pairs = (join or neighbour_joining)(f2_matrix(means @ covariance @ means.T))
        for pair in pairs if node == graph.root else pairs[:-1]:
            added.append(Edge(node, next(fresh), 0.0))
            items.append(added[-1])
            new_parent |= {edge: added[-1].child for k in pair if (edge := items[k])}
    every = (*graph.edges, *added)
    return Graph(edge._replace(parent=new_parent.get(edge, edge.parent)) for edge in every)


def neighbour_joining(distances: np.ndarray) -> list[tuple[int, int]]:
    """Saitou and Nei's method."""
    size = len(distances)
    d, alive, pairs = distances.copy(), list(range(size)), []
    while len(alive) > 2:
        q = (len(alive) - 2) * d - d.sum(0) - d.sum(1)[:, None]
        np.fill_diagonal(q, np.inf)
        a, b = (int(k) + 1 for k in np.unravel_index(q[1:, 1:].argmin(), q[1:, 1:].shape))
        pairs.append((alive[a], alive[b]))
        d[a] = d[:, a] = (d[a] + d[b] - d[a, b]) / 2
        d[a, a], alive[a] = 0, size + len(pairs) - 1
        d = np.delete(np.delete(d, b, 0), b, 1)
        del alive[b]
    return pairs


def stepwise_addition(distances: np.ndarray, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Add the items in random order, each on the branch where it lengthens the tree least."""
    size = len(distances)
    first, *others = (rng.permutation(size - 1) + 1).tolist()
    top, children = first, dict[int, list[int]]()
    below, beyond = np.eye(2 * size, size), np.zeros((2 * size, size))
    for inner, item in enumerate(others, size):
        nodes = _preorder(top, children)
        splits = [node for node in nodes if node in children]
        for node in reversed(splits):
            below[node] = (below[children[node][0]] + below[children[node][1]]) / 2
        beyond[top] = below[0]
        for node in splits:
            a, b = children[node]
            beyond[a], beyond[b] = (beyond[node] + below[b]) / 2, (beyond[node] + below[a]) / 2
        down, up = below[nodes], beyond[nodes]
        cost = (down + up) @ distances[item] - (down @ distances * up).sum(1)
        sister = nodes[cost.argmin()]
        for pair in children.values():
            if sister in pair:
                pair[pair.index(sister)] = inner
        top, children[inner] = inner if sister == top else top, [sister, item]
    joined = [node for node in reversed(_preorder(top, children)) if node in children]
    number = {node: size + k for k, node in enumerate(joined)}
    return [(number.get(a, a), number.get(b, b)) for a, b in map(children.__getitem__, joined)]


def _preorder(top: int, children: dict[int, list[int]]) -> list[int]:
    nodes = [top]
    for node in nodes:
        nodes += children.get(node, ())
    return nodes
