"""Reading the graph in TreeMix's vertices and edges files."""

from collections.abc import Iterator
from pathlib import Path

from bayesmix._genotypes.source import tidy_name
from bayesmix._graph_files.fields import excerpt, graph_text, located, number
from bayesmix._graph_files.mixtures import two_at_a_time
from bayesmix._graph_files.treemix_names import read_names
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath
from bayesmix._values.graph import Edge, Graph, structure
from bayesmix._values.labels import fresh_names

_SHARE_TOLERANCE = 1e-3


def files_of(stem: StrPath) -> tuple[Path, Path] | None:
    """The vertices and edges of a run, if either is there."""
    for ending in (".gz", ""):
        pair = Path(f"{stem}.vertices{ending}"), Path(f"{stem}.edges{ending}")
        if pair[0].exists() or pair[1].exists():
            return pair
    return None


def read_treemix(vertices: StrPath, edges: StrPath) -> Graph:
    names, tips = _read_vertices(vertices)
    into: dict[str, list[tuple[bool, Edge]]] = {}
    for place, fields in _records(edges, "from, to, length, weight, and MIG or NOT_MIG", 4):
        with located(place):
            edge = _edge(fields, names, vertices)
        into.setdefault(edge.child, []).append((fields[4] == "MIG", edge))
    fresh = fresh_names(set(names.values()), "mix")
    with located(edges):
        graph = Graph(edge for group in into.values() for edge in _into_vertex(group, fresh))
        for vertex, name in names.items():
            if name not in structure(graph).out or bool(structure(graph).out[name]) == (
                name in tips
            ):
                raise InputError(
                    f"the edges of vertex {vertex} do not agree with {vertices}. A file is cut "
                    "short, or the two come from different runs."
                )
    return graph


def _records(path: StrPath, layout: str, flag: int) -> list[tuple[str, list[str]]]:
    """The place and fields of each line; field ``flag`` must say whether it is a migration."""
    records = []
    for line, text in enumerate(graph_text(path).split("\n"), 1):
        if fields := text.split():
            if len(fields) < 5 or fields[flag] not in ("MIG", "NOT_MIG"):
                raise InputError(f"{path}, line {line}: expected {layout}, found {excerpt(text)}.")
            records.append((f"{path}, line {line}", fields))
    if not records:
        raise InputError(f"{path}: the file is empty. The run that wrote it probably failed.")
    return records


def _read_vertices(path: StrPath) -> tuple[dict[str, str], set[str]]:
    """The node name of each vertex id, and the populations."""
    layout = "an id, a population or NA, ROOT or NOT_ROOT, MIG or NOT_MIG, and TIP or NOT_TIP"
    original = read_names(path)
    tips: dict[str, str] = {}
    vertices: dict[str, None] = {}
    for place, (vertex, name, _, _, kind, *_) in _records(path, layout, 3):
        if vertex in vertices:
            raise InputError(f"{place}: vertex {vertex} is given twice.")
        vertices[vertex] = None
        if kind == "TIP" and tips.setdefault(original.get(name, tidy_name(name)), vertex) != vertex:
            raise InputError(f"{place}: the population '{name}' is given twice.")
    prefix = "v"
    while any(prefix + vertex in tips for vertex in vertices):
        prefix += "_"
    names = {vertex: prefix + vertex for vertex in vertices}
    return names | {vertex: name for name, vertex in tips.items()}, set(tips)


def _edge(fields: list[str], names: dict[str, str], vertices: StrPath) -> Edge:
    for vertex in fields[:2]:
        if vertex not in names:
            raise InputError(f"vertex {excerpt(vertex)} is not in {vertices}.")
    length, weight = number(fields[2], "length"), number(fields[3], "weight")
    if not -_SHARE_TOLERANCE <= weight <= 1 + _SHARE_TOLERANCE:
        raise InputError(f"the weight {weight:g} is not between 0 and 1.")
    # Under -noss TreeMix trims the tips, which can take a length below zero.
    return Edge(names[fields[0]], names[fields[1]], max(length, 0), min(max(weight, 0), 1))


def _into_vertex(group: list[tuple[bool, Edge]], fresh: Iterator[str]) -> list[Edge]:
    held, *others = [edge for _, edge in sorted(group, key=lambda item: item[0])]
    if not others:
        # Every piece of the branch into an admixed vertex repeats that vertex's 1 - w.
        return [held._replace(weight=1.0)]
    total = sum(edge.weight or 0 for _, edge in group)
    if abs(total - 1) > _SHARE_TOLERANCE:
        raise InputError(f"the weights into '{held.child}' add up to {total:g}, not to 1.")
    return two_at_a_time([held, *others], fresh)
