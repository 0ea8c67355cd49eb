"""A graph in the shape that ADMIXTOOLS takes, and back.

There a node has two children at most, an edge into an admixed node has no length, and a population
has one parent. The nodes that this needs have names of their own kind, so reading can take them
out again.
"""

import re

from bayesmix._values.graph import Edge, Graph, structure
from bayesmix._values.labels import fresh_names

_PREFIX = "bayesmix_"
_ADDED = re.compile(_PREFIX + "[0-9]+")


def to_fork_form(graph: Graph) -> Graph:
    fresh = fresh_names(structure(graph).nodes, _PREFIX)
    edges: list[Edge] = []
    parent_of: dict[Edge, str] = {}
    for node, out in structure(graph).out.items():
        for k, edge in enumerate(out):
            if 0 < k < len(out) - 1:
                edges.append(Edge(node, node := next(fresh), 0.0))
            parent_of[edge] = node
    mixed = {
        name: next(fresh) for name in graph.populations if len(structure(graph).into[name]) == 2
    }
    for edge in graph.edges:
        parent, child = parent_of[edge], mixed.get(edge.child, edge.child)
        if len(structure(graph).into[edge.child]) == 1:
            edges.append(edge._replace(parent=parent))
            continue
        if edge.drift:
            edges.append(Edge(parent, parent := next(fresh), edge.drift))
        edges.append(Edge(parent, child, None, edge.weight))
    return Graph([*edges, *(Edge(node, name, 0.0) for name, node in mixed.items())])


def from_fork_form(graph: Graph) -> Graph:
    """Without the added nodes, unless a fit has since given a length to an edge that had none."""
    new_name: dict[str, str] = {}
    moved: dict[str, Edge] = {}
    dropped: set[Edge] = set()
    for node in filter(_ADDED.fullmatch, structure(graph).nodes):
        into, out = structure(graph).into[node], structure(graph).out[node]
        if len(into) == 2 and len(out) == 1 and out[0].drift == 0:
            new_name[node] = out[0].child
            dropped.add(out[0])
        elif len(into) == 1 and len(out) == 1 and len(structure(graph).into[out[0].child]) == 2:
            moved[node] = into[0]
            dropped.add(into[0])
        elif len(into) == 1 and len(out) == 2 and into[0].drift == 0:
            new_name[node] = new_name.get(into[0].parent, into[0].parent)
            dropped.add(into[0])
    edges = []
    for edge in (edge for edge in graph.edges if edge not in dropped):
        parent, _, drift, _ = moved.get(edge.parent, edge)
        ends = (new_name.get(node, node) for node in (parent, edge.child))
        edges.append(Edge(next(ends), next(ends), drift, edge.weight))
    if any(edge.drift is not None for edge in edges):
        graph = Graph(edges)
        edges = [
            edge._replace(drift=edge.drift or 0.0)
            if len(structure(graph).into[edge.child]) == 2
            else edge
            for edge in edges
        ]
    return Graph(edges)
