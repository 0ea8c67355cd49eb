"""The graph files of qpGraph, in the style that people type and in the style that it writes.

The first has ``label POPULATION VERTEX``, and the second ``label VERTEX POPULATION``. Older
versions also write ``vertex`` lines, but in the present one nothing else tells the styles apart.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator

from bayesmix._genotypes.source import tidy_name
from bayesmix._graph_files.fields import Reading, excerpt, is_number, number, two_at_a_time
from bayesmix._support.errors import InputError, located, quoted
from bayesmix._values.graph import Edge, Graph, _checked_edge, fresh_names, structure

# The fewest fields after each keyword, and an example.
_LINES = {
    "root": (1, "root R"),
    "vertex": (1, "vertex R 0"),
    "label": (2, "label Han H"),
    **dict.fromkeys(("edge", "ledge", "redge"), (3, "edge name parent child")),
    "admix": (3, "admix child parent1 parent2 70 30"),
    "lock": (1, "lock child"),
    "edgelock": (1, "edgelock name 0.02"),
}
# qpGraph reads 127 bytes of a line, and takes a parent for a weight unless it starts with a letter.
# Three such vertices and two weights always fit, as does a label.
_VERTEX = re.compile(r"[A-Za-z][!-~]{0,22}")
_POPULATION_BYTES = 110

Line = tuple[str, str, list[str]]  # The place, the keyword and the other fields.

_ADDED_PREFIX = "bayesmix_"
_ADDED = re.compile(_ADDED_PREFIX + "[0-9]+")


def is_qpgraph(text: str) -> bool:
    """A table of edges may have a node called 'root' or 'edge', but not on most of its lines."""
    lines = [(keyword, fields) for _, keyword, fields in _lines(text, "")]
    whole = [key for key, fields in lines if key in _LINES and len(fields) >= _LINES[key][0]]
    return len(set(whole)) > 1 and 2 * len(whole) > len(lines)


def can_hold(graph: Graph) -> bool:
    return not _unwritable(graph)


def to_qpgraph(graph: Graph) -> str:
    if not can_hold(graph):
        raise InputError(
            "a qpGraph file cannot hold a name that has a space, starts with # or is longer than "
            f"{_POPULATION_BYTES} bytes: {quoted(_unwritable(graph))}."
        )
    graph = to_fork_form(graph)
    nodes, out = structure(graph).nodes, structure(graph).out
    fresh = fresh_names(nodes)
    name = {node: node if _VERTEX.fullmatch(node) else next(fresh) for node in nodes}
    # qpGraph takes its f3 statistics from the first label, which is thus nearest to the root.
    labels = [f"label {node} {name[node]}" for node in nodes if not out[node]]
    lines, edge_names = (
        [f"root {name[graph.root]}", *labels],
        fresh_names(nodes, "e"),
    )
    for node in nodes[1:]:
        into = structure(graph).into[node]
        parents = [name[edge.parent] for edge in into]
        if len(into) == 1:
            fields, values = ["edge", next(edge_names), *parents, name[node]], [into[0].drift]
        else:
            fields, values = ["admix", name[node], *parents], [edge.weight for edge in into]
        lines.append(" ".join([*fields, *(repr(value) for value in values if value is not None)]))
    return "\n".join([*lines, ""])


def from_qpgraph(text: str, source: str) -> Reading:
    lines = list(_lines(text, source))
    for place, keyword, fields in lines:
        _check(place, keyword, fields)
    fresh = fresh_names({field for _, _, fields in lines for field in fields})
    edges, fixed = [], []
    for place, keyword, fields in lines:
        flagged = _has_flag(keyword, fields)
        fields = fields[:-1] if flagged else fields
        with located(place):
            if keyword.endswith("edge"):
                edges.append(_edge(*fields[1:]))
            elif keyword == "admix":
                edges += _mixture(fields, fresh)
        if flagged or keyword.endswith("lock") or (keyword.endswith("edge") and len(fields) > 4):
            fixed.append(fields[0])
    with located(source):
        graph = Graph(edges)
    populations = _populations(lines, graph)
    with located(source):
        graph = from_fork_form(Graph(_labelled(graph, populations, fresh)))
    note = (
        f"{source}: the locks or bounds on {quoted(fixed)} are ignored. Every weight and drift is "
        "fitted freely, so the result may differ from qpGraph's."
    )
    return graph, (note,) if fixed else ()


def _unwritable(graph: Graph) -> list[str]:
    return [
        name
        for name in graph.populations
        if re.search(r"\s|^#", name) or len(name.encode(errors="replace")) > _POPULATION_BYTES
    ]


def _has_flag(keyword: str, fields: list[str]) -> bool:
    """Does the line end in a word that fixes its weights, or its length at zero?"""
    flag = "lock" if keyword == "admix" else "zero" if keyword.endswith("edge") else None
    return len(fields) > 3 and fields[-1].lower() == flag


def _lines(text: str, source: str) -> Iterator[Line]:
    for line, content in enumerate(text.split("\n"), 1):
        if fields := re.split(r"(?:^|\s)#", content)[0].split():
            yield f"{source}, line {line}", fields[0].lower(), list(map(tidy_name, fields[1:]))


def _check(place: str, keyword: str, fields: list[str]) -> None:
    if keyword not in _LINES:
        raise InputError(
            f"{place}: a line of a qpGraph file starts with one of {', '.join(_LINES)}, not with "
            f"{excerpt(keyword)}. Put # before a comment."
        )
    fewest, example = _LINES[keyword]
    # A label may end in the size of the sample.
    most = fewest + (keyword == "label" and len(fields) > 2 and is_number(fields[2]))
    if len(fields) < fewest or (keyword in ("root", "label") and len(fields) > most):
        found = excerpt(" ".join([keyword, *fields]))
        raise InputError(f"{place}: expected a line such as '{example}', found {found}.")


def _edge(parent: str, child: str, *values: str) -> Edge:
    """One number is a length. More are bounds."""
    drift = max(number(values[0], "length"), 0) if len(values) == 1 else None
    return _checked_edge((parent, child, drift))


def _mixture(fields: list[str], fresh: Iterator[str]) -> list[Edge]:
    child, *parents = fields
    half, weights = len(parents) // 2, list[float]()
    typed = [text.removesuffix("%").replace(",", ".") for text in parents]
    if any(map(is_number, typed[2:])):
        if len(parents) == 2 * half:
            parents, weights = parents[:half], [number(text, "weight") for text in typed[half:]]
        if not weights or min(weights) < 0 or sum(weights) == math.inf:
            raise InputError(
                f"each parent of '{child}' needs a weight of 0 or more, as in "
                f"'{_LINES['admix'][1]}', or none of them does."
            )
    edges = [
        Edge(parent, child, None, weights[k] if weights else None)
        for k, parent in enumerate(parents)
    ]
    # Shares that already add up keep their last digits.
    return edges if half == 2 and abs(sum(weights) - 1) < 1e-9 else two_at_a_time(edges, fresh)


def _populations(lines: list[Line], graph: Graph) -> dict[str, str]:
    """The vertex of each population."""
    vertex_first = _is_vertex_first(lines, graph)
    vertices: dict[str, str] = {}
    for place, keyword, fields in lines:
        if keyword == "root" and fields[0] != graph.root:
            raise InputError(f"{place}: the edges have the root '{graph.root}', not '{fields[0]}'.")
        if keyword == "label":
            population, vertex = fields[1::-1] if vertex_first else fields[:2]
            if vertex not in structure(graph).out:
                raise InputError(
                    f"{place}: no edge reaches '{vertex}', the vertex of the population "
                    f"'{population}'. Check its spelling, and that the file is whole."
                )
            if vertices.setdefault(population, vertex) != vertex:
                raise InputError(f"{place}: the population '{population}' is given twice.")
    return vertices


def _is_vertex_first(lines: list[Line], graph: Graph) -> bool:
    """The labels' vertices are in the column that names more nodes, or else more leaves."""
    if any(keyword == "vertex" for _, keyword, _ in lines):
        return True
    labels = [fields for _, keyword, fields in lines if keyword == "label"]
    groups = ({node for edge in graph.edges for node in edge[:2]}, set(graph.populations))
    first, second = ([sum(x[k] in group for x in labels) for group in groups] for k in (0, 1))
    return first > second


def _labelled(graph: Graph, vertices: dict[str, str], fresh: Iterator[str]) -> list[Edge]:
    """A population names its vertex, or hangs from it at no distance if that is no lone leaf."""
    times = Counter(vertices.values())
    own = {v: name for name, v in vertices.items() if times[v] == 1 and not structure(graph).out[v]}
    names = {v: own.get(v) or (next(fresh) if v in vertices else v) for v in structure(graph).nodes}
    edges = [e._replace(parent=names[e.parent], child=names[e.child]) for e in graph.edges]
    return edges + [Edge(names[v], name, 0.0) for name, v in vertices.items() if v not in own]


def to_fork_form(graph: Graph) -> Graph:
    """The graph in the shape that ADMIXTOOLS takes.

    There a node has two children at most, an edge into an admixed node has no length, and a
    population has one parent. The nodes that this needs have names of their own kind, so reading
    can take them out again.
    """
    into = structure(graph).into
    fresh = fresh_names(structure(graph).nodes, _ADDED_PREFIX)
    edges: list[Edge] = []
    parent_of: dict[Edge, str] = {}
    for node, out in structure(graph).out.items():
        for k, edge in enumerate(out):
            if 0 < k < len(out) - 1:
                edges.append(Edge(node, node := next(fresh), 0.0))
            parent_of[edge] = node
    mixed = {name: next(fresh) for name in graph.populations if len(into[name]) == 2}
    for edge in graph.edges:
        parent, child = parent_of[edge], mixed.get(edge.child, edge.child)
        if len(into[edge.child]) == 1:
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
        parents = Counter(edge.child for edge in edges)
        edges = [e._replace(drift=e.drift or 0.0) if parents[e.child] == 2 else e for e in edges]
    return Graph(edges)
