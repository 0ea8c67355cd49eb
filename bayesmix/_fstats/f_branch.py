"""f-branch (Malinsky et al. 2018): how much more a branch shares with a population than its sister.

f_b(C) is the median, over A below b's sister, of the least f4-ratio (A, B; C) over B below b.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesmix._blocks.doubts import is_corrected
from bayesmix._fstats.estimates import Estimator, divided, f4_of
from bayesmix._fstats.trios import arrangements, holm_adjusted, two_sided
from bayesmix._support.errors import InputError, quoted
from bayesmix._values.arrays import ArrayGraph, node_numbers
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph, Migration, structure
from bayesmix._values.moments import Blocks, Moments, f2_matrix
from bayesmix._values.pruning import Pruning
from bayesmix._values.rooting import rooted_on

if TYPE_CHECKING:
    import pandas as pd

# As in Dsuite, a ratio counts as 0 unless its p-value is below this.
LEVEL = 0.01
ADJUSTED_LEVEL = 0.05
_EXPECTED, _OWN = 0.5, 0.25

Cell = tuple[str, str]  # A branch's name and a population.
Ratios = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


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
    nodes, parents, out = [top], dict[str, int](), structure(tree).out
    for number, node in enumerate(nodes):
        for edge in out[node]:
            parents[edge.child] = number
            nodes.append(edge.child)
    numbers = {node: number for number, node in enumerate(nodes)}
    children = {node: tuple(numbers[edge.child] for edge in out[node]) for node in nodes}
    places = {name: k for k, name in enumerate(node for node in nodes if not out[node])}
    members: dict[str, tuple[int, ...]] = {}
    for node in reversed(nodes):
        parts = sorted(members[edge.child] for edge in out[node])
        members[node] = tuple(chain(*parts)) if parts else (places[node],)
    # Dsuite's b0 and b1 are the outgroup and the branch above all the rest.
    branches = (
        Branch(f"b{numbers[v] + 1}", parents.get(v), children[v], members[v]) for v in nodes
    )
    return tuple(places), tuple(branches)


@dataclass(frozen=True, eq=False)
class FBranch:
    """Arrays have a row for each of the tree's branches, and a column for each of its populations.

    Attributes
    ----------
    values
        NaN where the population lies below the branch or its sister.
    sure
        The cells that stay above 0 once the p-values allow for the number of trios.
    noise
        Each population's sampling noise, which is part of the ratios' denominators.
    """

    tree: SpeciesTree
    values: np.ndarray
    sure: np.ndarray
    noise: np.ndarray

    @classmethod
    def of_trios(
        cls,
        data: Dataset,
        tree: SpeciesTree,
        rows: np.ndarray,
        ratios: np.ndarray,
        p_values: np.ndarray,
        adjusted: np.ndarray,
    ) -> "FBranch":
        """From the trios (P1, P2, P3) in ``rows``. One that is the other way round counts as 0."""

        def values(counted: np.ndarray) -> np.ndarray:
            cube = np.zeros((len(tree.populations),) * 3)
            cube[*rows[counted].T] = ratios[counted]
            return _by_branch(tree, lambda a, b, c: cube[a, b, c])

        counted = (p_values < LEVEL) & (ratios > 0)
        sure = values(counted & (adjusted < ADJUSTED_LEVEL)) > 0
        return cls(tree, values(counted), sure, _noise(data, tree))

    @classmethod
    def of_blocks(cls, data: Dataset, graph: Graph, outgroup: Sequence[str]) -> "FBranch":
        """For the graph's tree of main edges, from the blocks alone: no SNP is read again.

        Each pair has its own SNPs, as in a fit, and the p-values are those of f4. An f2 folder does
        not tell the sampling noise, so its ratios are somewhat larger. A matrix of f2 is refused,
        as is a tree without a trio.
        """
        data.moments.require_blocks("f-branch")
        require_trio(data.populations, outgroup)
        tree = SpeciesTree.of(graph, data.populations, outgroup)
        moments, n = _with_one_outgroup(data, tree), len(tree.populations)
        rows = np.concatenate([_sisters_first(options, tree) for options in arrangements(n)])
        quartets = np.column_stack([rows[:, 2], np.full(len(rows), n), rows[:, 1], rows[:, 0]])
        excess, _, z = Estimator(moments).table(quartets).T
        rows[excess < 0] = rows[excess < 0][:, [1, 0, 2]]
        ratios = _ratios(moments.covariance, _noise(data, tree) * is_corrected(data))(*rows.T)
        p_values = two_sided(z, len(moments.require_blocks("f-branch")))
        return cls.of_trios(data, tree, rows, ratios, p_values, holm_adjusted(p_values))

    def expected(self, graph: Graph, without: Migration | None = None) -> np.ndarray:
        """The values that a fitted graph's f4 imply, or would if one migration had no weight."""
        number = node_numbers(graph, graph.populations)
        arrays, mean = ArrayGraph.numbered(graph, number), _averaging(graph.populations, self.tree)
        if without is not None:
            arrays.weight[number[without.child]] = 0
        covariance = mean @ arrays.covariance(len(graph.populations)) @ mean.T
        return _by_branch(self.tree, _ratios(covariance, self.noise))

    def lit_by(self, graph: Graph, migration: Migration) -> list[Cell]:
        """The cells above 0 that one migration of a fitted graph explains.

        The graph expects at least half of such a cell, and a quarter of that or more goes with the
        migration's weight. So several migrations can share a cell, and a faint echo claims none.
        """
        whole, rest = self.expected(graph), self.expected(graph, migration)
        explained = (whole >= _EXPECTED * self.values) & (whole - rest >= _OWN * whole)
        places = self.places((self.values > 0) & explained)
        return [(self.tree.branches[b].name, self.tree.populations[c]) for b, c in places]

    def places(self, chosen: np.ndarray) -> list[list[int]]:
        """The row and column of each chosen cell, the largest value first."""
        return sorted(np.argwhere(chosen).tolist(), key=lambda at: -self.values[*at])

    def place(self, cell: Cell) -> tuple[int, int]:
        """The row and column of a named cell."""
        names, populations = [branch.name for branch in self.tree.branches], self.tree.populations
        if len(cell) != 2 or cell[0] not in names[1:] or cell[1] not in populations:
            raise InputError(
                f"There is no cell {cell!r}. A cell is a branch from b2 to {names[-1]} and a "
                f"population outside the outgroup, such as {(names[-1], populations[0])!r}."
            )
        return names.index(cell[0]), populations.index(cell[1])

    def table(self) -> tuple[list[str], list[list[Any]]]:
        """The header and rows of Dsuite's layout."""
        tree = self.tree
        blank = [np.nan] * len(tree.outgroup)
        return ["branch", "branch_descendants", *tree.outgroup, *tree.populations], [
            [branch.name, ",".join(tree.descendants(branch)), *blank, *values]
            for branch, values in zip(tree.branches[1:], self.values[1:].tolist(), strict=True)
        ]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        header, rows = self.table()
        return pd.DataFrame(rows, columns=header)


def require_trio(populations: Sequence[str], outgroup: Sequence[str]) -> None:
    if (count := len(set(populations) - set(outgroup))) < 3:
        raise InputError(
            f"A trio needs three populations besides the outgroup, and there are only {count}."
        )


def _by_branch(tree: SpeciesTree, ratios: Ratios) -> np.ndarray:
    """At a polytomy, all the other branches are the sister."""
    everyone = np.arange(len(tree.populations))
    values = np.full((len(tree.branches), len(everyone)), np.nan)
    for row, branch in zip(values, tree.branches, strict=True):
        family = tree.branches[branch.parent or 0].members
        if len(others := np.setdiff1d(everyone, family)):
            below = np.array(branch.members)
            a, b, c = np.ix_(np.setdiff1d(family, below), below, others)
            row[others] = np.median(ratios(a, b, c).min(1), axis=0)
    return values


def _ratios(covariance: np.ndarray, noise: np.ndarray) -> Ratios:
    """The f4-ratios of a covariance whose last population is the outgroup; never below 0."""
    out = np.array(len(covariance) - 1)

    def ratios(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        whole = np.maximum(f4_of(covariance, c, a, c, out) + noise[c], 0)
        return np.fmax(divided(f4_of(covariance, b, a, c, out), whole), 0)

    return ratios


def _sisters_first(options: np.ndarray, tree: SpeciesTree) -> np.ndarray:
    """The tree's arrangement of each trio that it resolves."""
    depths = tree.depths[options[..., 0], options[..., 1]]
    return options[depths > depths.min(1, keepdims=True)]


def _noise(data: Dataset, tree: SpeciesTree) -> np.ndarray:
    return data.sampling_noise[[data.populations.index(name) for name in tree.populations]]


def _averaging(populations: Sequence[str], tree: SpeciesTree) -> np.ndarray:
    """The matrix that takes these populations to the tree's, and then to the outgroup's mean."""
    groups = [*((name,) for name in tree.populations), tree.outgroup]
    return np.array([[(name in group) / len(group) for name in populations] for group in groups])


def _with_one_outgroup(data: Dataset, tree: SpeciesTree) -> Moments:
    mean = _averaging(data.populations, tree)
    if len(tree.outgroup) == 1:
        return data.moments.subset(mean.argmax(1))
    covariances = mean @ data.moments.require_blocks("f-branch").covariances() @ mean.T
    pairs = f2_matrix(covariances)[:, *np.triu_indices(len(mean), 1)]
    return Moments.from_blocks(Blocks(pairs, np.ones((len(pairs), 1))))
