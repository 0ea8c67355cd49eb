"""Moving the root, which changes no covariance so long as it stays above every admixture."""

from collections.abc import Collection

from bayesmix._support.errors import InputError, quoted, require_populations
from bayesmix._values.graph import Edge, Graph, fresh_names, standard_form, structure


def rooted_on(graph: Graph, outgroup: Collection[str]) -> Graph:
    """The graph with its root between the outgroup and the other populations.

    Data cannot tell on which side of the root a migration left the branch that holds it. Such
    a migration is put on the outgroup's side.
    """
    side = {outgroup} if isinstance(outgroup, str) else set(outgroup)
    require_populations(sorted(side), graph.populations, "outgroup")
    rest = set(graph.populations) - side
    graph = _with_clade(_with_clade(standard_form(graph), side), rest)
    edges = _rootable_edges(graph)
    above_rest = [edge for edge in edges if set(structure(graph).below[edge.child]) == rest]
    above_side = [edge for edge in edges if set(structure(graph).below[edge.child]) == side]
    if not above_rest and not above_side:
        raise InputError(
            f"The graph cannot be rooted on {quoted(sorted(side))}: no branch separates "
            "the outgroup from the other populations"
            + (" and lies above every admixture." if graph.migrations else ".")
        )
    return _rooted_at(graph, above_rest[-1] if above_rest else above_side[0])


def midpoint_rooted(graph: Graph) -> Graph:
    """The graph rooted on the branch that is nearest to all its populations, by drift."""
    graph = standard_form(graph)
    main = {node: edges[0] for node, edges in structure(graph).into.items() if edges}
    down = {
        node: float("-inf") if structure(graph).out[node] else 0.0
        for node in structure(graph).nodes
    }
    for edge in reversed(main.values()):
        down[edge.parent] = max(down[edge.parent], down[edge.child] + (edge.drift or 0))
    beyond: dict[str, float] = {}  # from the top of each branch to the farthest leaf not below it
    for edge in main.values():
        sisters = (e for e in structure(graph).out[edge.parent] if e != edge and e == main[e.child])
        reach = [down[e.child] + (e.drift or 0) for e in sisters]
        if edge.parent in main:
            reach.append(beyond[edge.parent] + (main[edge.parent].drift or 0))
        beyond[edge.child] = max(reach, default=float("-inf"))

    def radius(edge: Edge) -> float:
        below, above = down[edge.child], beyond[edge.child]
        return max(below, above, (below + above + (edge.drift or 0)) / 2)

    size = len(graph.populations)
    edges = [e for e in _rootable_edges(graph) if 0 < len(structure(graph).below[e.child]) < size]
    return _rooted_at(graph, min(edges, key=radius)) if edges else graph


def outer_side(graph: Graph) -> tuple[str, ...]:
    """The smaller of the two groups that the root parts."""
    return min(
        filter(None, (structure(graph).below[e.child] for e in structure(graph).out[graph.root])),
        key=len,
    )


def _with_clade(graph: Graph, group: set[str]) -> Graph:
    """Where the group is some of the branches of a polytomy, join those under a new node."""
    below = structure(graph).below
    for node, edges in structure(graph).out.items():
        main = [
            edge
            for edge in edges
            if structure(graph).into[edge.child][0] == edge and below[edge.child]
        ]
        inside = [edge for edge in main if group.issuperset(below[edge.child])]
        if 1 < len(inside) < len(main) and sum(len(below[e.child]) for e in inside) == len(group):
            if node == graph.root and len(main) == len(inside) + 1:
                return graph  # the one other branch already separates the group
            new = next(fresh_names(structure(graph).nodes))
            moved = (edge._replace(parent=new) if edge in inside else edge for edge in graph.edges)
            return Graph([*moved, Edge(node, new, 0.0)])
    return graph


def _rootable_edges(graph: Graph) -> list[Edge]:
    """Main edges with no admixture above them, parents first."""
    main = (structure(graph).into[node][0] for node in structure(graph).nodes[1:])
    return [edge for edge in main if edge.parent not in structure(graph).admixed_descendants]


def _rooted_at(graph: Graph, edge: Edge) -> Graph:
    if edge.parent == graph.root and len(structure(graph).out[graph.root]) == 2:
        return graph
    root = next(fresh_names(structure(graph).nodes))
    half = None if edge.drift is None else edge.drift / 2
    changed = {edge: edge._replace(parent=root, drift=half)}
    node = edge.parent
    while node != graph.root:
        (above,) = structure(graph).into[node]
        changed[above] = Edge(node, above.parent, above.drift)
        node = above.parent
    edges = [changed.get(e, e) for e in graph.edges]
    return standard_form(Graph([*edges, Edge(root, edge.parent, half)]))
