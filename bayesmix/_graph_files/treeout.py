"""TreeMix's treeout file on its own, as papers' archives often hold it.

It has the tree, with ``-noss`` a second one, and then a line for each migration.
"""

import re
from collections.abc import Iterator, Mapping

from bayesmix._graph_files.fields import Reading, excerpt, located, number
from bayesmix._graph_files.mixtures import two_at_a_time
from bayesmix._graph_files.newick_reader import read_newick
from bayesmix._support.errors import InputError
from bayesmix._values.graph import Edge, Graph, structure
from bayesmix._values.labels import fresh_names, group_label

_MIGRATION = re.compile(r"^[ \t]*[0-9.][0-9.eE+-]*([ \t]+\S+){5}[ \t]*$", re.MULTILINE)
_SHARE_TOLERANCE = 1e-3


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
