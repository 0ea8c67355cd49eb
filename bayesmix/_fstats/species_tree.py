"""The rooted tree by which trios are arranged, with its branches numbered as in Dsuite."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from bayesmix._support.errors import InputError, quoted
from bayesmix._values.graph import Graph, structure
from bayesmix._values.pruning import Pruning
from bayesmix._values.rooting import rooted_on


class Branch(NamedTuple):
    """``parent`` and ``children`` index the tree's branches, and ``members`` its populations."""

    name: str
    parent: int | None
    children: tuple[int, ...]
    members: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class SpeciesTree:
    """The tree of the populations other than the outgroup.

    Branches and populations come level by level from the root. The first branch is above them all.
    """

    populations: tuple[str, ...]
    outgroup: tuple[str, ...]
    branches: tuple[Branch, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, graph: Graph, populations: Sequence[str], outgroup: Sequence[str]) -> "SpeciesTree":
        """The main edges among these populations. A graph without the outgroup keeps its root."""
        ingroup = set(populations) - set(outgroup)
        below = structure(graph).below
        minor = {(migration.parent, migration.child) for migration in graph.migrations}
        tree = Graph(e[:2] for e in graph.edges if below[e.child] and e[:2] not in minor)
        if lacking := [x for x in populations if x in ingroup and x not in tree.populations]:
            unknown = [name for name in tree.populations if name not in populations]
            raise InputError(
                f"The tree lacks {quoted(lacking)}. Add them to it, or leave them out with --drop."
                + f" Its leaves {quoted(unknown)} are not in the data: check their spelling."
                * bool(unknown)
            )
        pruning = Pruning.of(tree, [name for name in populations if name in tree.populations])
        tree, warnings = pruning.graph, []
        if pruning.populations:
            warnings.append(f"The data lack {quoted(pruning.populations)}, so the tree was pruned.")
        if present := set(outgroup) & set(tree.populations):
            tree = rooted_on(tree, present)
        top = next(node for node, group in structure(tree).below.items() if set(group) == ingroup)
        names, branches = _by_levels(tree, top)
        return cls(names, tuple(outgroup), branches, tuple(warnings))

    @cached_property
    def depths(self) -> np.ndarray:
        """For each pair of populations, the number of branches above both."""
        depths = np.zeros((len(self.populations),) * 2, np.int32)
        for branch in self.branches:
            depths[np.ix_(branch.members, branch.members)] += 1
        return depths

    def descendants(self, branch: Branch) -> tuple[str, ...]:
        return tuple(self.populations[k] for k in branch.members)


def _by_levels(tree: Graph, top: str) -> tuple[tuple[str, ...], tuple[Branch, ...]]:
    nodes, parents = [top], dict[str, int]()
    for number, node in enumerate(nodes):
        for edge in structure(tree).out[node]:
            parents[edge.child] = number
            nodes.append(edge.child)
    numbers = {node: number for number, node in enumerate(nodes)}
    places = {
        name: k for k, name in enumerate(node for node in nodes if not structure(tree).out[node])
    }
    members: dict[str, tuple[int, ...]] = {}
    for node in reversed(nodes):
        parts = sorted(members[edge.child] for edge in structure(tree).out[node])
        members[node] = tuple(chain(*parts)) if parts else (places[node],)
    # Dsuite's b0 and b1 are the outgroup and the branch above all the rest.
    branches = (
        Branch(
            f"b{number + 1}",
            parents.get(node),
            tuple(numbers[edge.child] for edge in structure(tree).out[node]),
            members[node],
        )
        for number, node in enumerate(nodes)
    )
    return tuple(places), tuple(branches)
