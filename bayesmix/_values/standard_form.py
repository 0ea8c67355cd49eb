"""One way to write each history, so that its parameters can be listed."""

from bayesmix._support.errors import InputError
from bayesmix._values.graph import Edge, Graph, structure
from bayesmix._values.labels import fresh_names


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
