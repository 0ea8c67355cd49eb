"""Reading the graph in TreeMix's files, and the names of populations that those can hold.

The vertices and edges files have the whole graph. Papers' archives often hold only the treeout
file, which has the tree, with ``-noss`` a second one, and then a line for each migration.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bayesmix._genotypes.source import tidy_name
from bayesmix._graph_files.fields import Reading, excerpt, graph_text, number, two_at_a_time
from bayesmix._graph_files.newick import read_newick
from bayesmix._support.errors import InputError, located
from bayesmix._support.files import StrPath
from bayesmix._support.tables import guard_formula, unguard_formula
from bayesmix._support.text import read_text
from bayesmix._values.graph import Edge, Graph, fresh_names, group_label, structure

NAMES_SUFFIX = ".names.tsv"

_HEADER = "treemix_name\tpopulation"

_SHARE_TOLERANCE = 1e-3

_MIGRATION = re.compile(r"^[ \t]*[0-9.][0-9.eE+-]*([ \t]+\S+){5}[ \t]*$", re.MULTILINE)


def safe_names(populations: Sequence[str]) -> dict[str, str]:
    """A distinct name for each population, changed only where it must be.

    Spaces part the fields, and NA marks an inner vertex. Any other name stays, so that TreeMix
    can continue from the files with the user's own counts.
    """
    taken = {"NA", *populations}
    safe = {}
    for name in sorted(populations):
        new = re.sub(r"\s", "_", name)
        if new != name or name == "NA":
            while new in taken:
                new += "_"
            taken.add(new)
        safe[name] = new
    return safe


def names_text(safe: dict[str, str]) -> str:
    """The table of the names that were changed; empty if none was."""
    changed = [(new, name) for name, new in safe.items() if new != name]
    rows = ["\t".join(map(guard_formula, pair)) for pair in changed]
    return "\n".join([_HEADER, *rows, ""]) if rows else ""


def read_names(file: StrPath) -> dict[str, str]:
    """The population behind each changed name, from the table beside one of a run's files."""
    path = Path(re.sub(r"\.(vertices|treeout)(\.gz)?$", "", str(file)) + NAMES_SUFFIX)
    if not path.is_file():
        return {}
    header, *rows = read_text(path).strip("\n").split("\n")
    if header != _HEADER or not all("\t" in row for row in rows):
        raise InputError(f"{path}: expected the two columns 'treemix_name' and 'population'.")
    pairs = (row.split("\t", 1) for row in rows)
    return {unguard_formula(new): unguard_formula(name) for new, name in pairs}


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
        out = structure(graph).out
        for vertex, name in names.items():
            if name not in out or bool(out[name]) == (name in tips):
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


def has_migration_lines(text: str) -> bool:
    return bool(_MIGRATION.search(text.partition(";")[2]))


def from_treeout(text: str, source: str, names: Mapping[str, str]) -> Reading:
    """``names`` gives the population behind each name that was changed for the file."""
    tree = read_newick(text, source, first=True)
    nodes = {group: node for node, group in structure(tree).below.items() if node != tree.root}
    lines = [(k, line.strip()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    arrows = []
    for k, line in lines[2 if len(lines) > 1 and lines[1][1].startswith("(") else 1 :]:
        with located(f"{source}, line {k}"):
            arrows.append(_arrow(line, nodes))
    with located(source):
        edges = list(_edges(tree, arrows, fresh_names({*structure(tree).nodes, *names.values()})))
        graph = Graph(
            (names.get(e.parent, e.parent), names.get(e.child, e.child), *e[2:]) for e in edges
        )
    return graph, tuple(_notes(tree, arrows, source))


def _arrow(line: str, nodes: Mapping[tuple[str, ...], str]) -> Edge:
    """From the foot of the branch that it leaves."""
    if not _MIGRATION.fullmatch(line):
        raise InputError(
            "expected a migration as its weight, three numbers or NA, its source and its target, "
            f"found {excerpt(line)}."
        )
    first, *_, source, target = line.split()
    if not 0 <= (weight := number(first, "weight")) <= 1:
        raise InputError(f"the weight {weight:g} is not between 0 and 1.")
    ends = []
    for subtree in (source, target):
        group = read_newick(f"({subtree})", excerpt(subtree)).populations
        if group not in nodes:
            raise InputError(f"the tree has no branch above {excerpt(subtree)}.")
        ends.append(nodes[group])
    return Edge(ends[0], ends[1], 0.0, weight)


def _edges(tree: Graph, arrows: list[Edge], fresh: Iterator[str]) -> Iterator[Edge]:
    """The arrows leave their branch at even distances, the first line's nearest to the top."""
    points = [next(fresh) for _ in arrows]
    for top, foot, length, _ in tree.edges:
        stops = [top, *(p for p, a in zip(points, arrows, strict=True) if a.parent == foot)]
        piece = None if length is None else length / len(stops)
        yield from (Edge(*ends, piece) for ends in zip(stops, stops[1:], strict=False))
        into = [
            a._replace(parent=p) for p, a in zip(points, arrows, strict=True) if a.child == foot
        ]
        share = 1 - sum(arrow.weight or 0 for arrow in into)
        if share < -_SHARE_TOLERANCE:
            group = group_label(structure(tree).below[foot])
            raise InputError(f"the weights into '{group}' add up to {1 - share:g}, over 1.")
        main = Edge(stops[-1], foot, piece, max(share, 0))
        yield from two_at_a_time([main, *into], fresh) if into else [main]


def _notes(tree: Graph, arrows: list[Edge], source: str) -> Iterator[str]:
    starts = [arrow.parent for arrow in arrows]
    for node in dict.fromkeys(node for node in starts if starts.count(node) > 1):
        group = group_label(structure(tree).below[node])
        yield (
            f"{source}: {starts.count(node)} migrations leave the branch above "
            f"{group}, and this file does not say in which order, so the "
            "graph may differ from TreeMix's. Put the run's .vertices.gz and .edges.gz beside it, "
            "or use --rearrange."
        )
