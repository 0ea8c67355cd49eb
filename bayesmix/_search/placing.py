"""The places for one more population in a graph of which nothing else moves."""

from typing import NamedTuple

import numpy as np

from bayesmix._fit.fitted import NEGLIGIBLE_WEIGHT, FittedGraph, fit_graph
from bayesmix._search.climber import TIE, Climber
from bayesmix._search.edits import ADD, edited
from bayesmix._search.explore import reordered
from bayesmix._search.settings import Settings
from bayesmix._support.errors import InputError
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph, group_label, structure
from bayesmix._values.rooting import rooted_on

# So many of the best single places are paired with every other, as are those of the best pairs.
_FIRST_PARTNERS = 8
# Pairs that are kept for each one wanted, since the outgroup may rule some out.
_SPARE = 3


class Donor(NamedTuple):
    """A branch that gives the population ancestry: who is below it, and where it is in words."""

    relatives: tuple[str, ...]
    place: str
    share: float


class Placement(NamedTuple):
    """``sources`` are one or two, the larger first."""

    fit: FittedGraph
    sources: tuple[Donor, ...]


class Placer:
    """Fits a binary graph with the population on each branch, or mixed from two of them."""

    def __init__(self, data: Dataset, graph: Graph, population: str, settings: Settings) -> None:
        others = graph.populations
        self._populations = (*others, population)
        whole = len(data.populations) == len(self._populations)
        self._data = data if whole else data.subset(self._populations)
        self._outgroup = [name for name in settings.root if name in self._populations]
        fixed = Settings(unadmixed=settings.protected, rearrange=False)
        order = np.array([self._data.populations.index(name) for name in self._populations])
        moments = reordered(self._data.moments, order)
        self._climber = Climber(moments, fixed, self._populations)
        self._base = ArrayGraph.of(graph, others)
        self._graph, self._names = self._base.graph(others), self._base.names(others)
        self._edges = self._distinct_edges()
        singles = (
            (edge, self._climber.fit_below(self._attached(edge), np.inf)[1]) for edge in self._edges
        )
        self._singles = {edge: arrays for edge, arrays in singles if arrays}

    def unadmixed(self, count: int) -> list[Placement]:
        """The best few places on one branch."""
        if best := self._best({(edge,): arrays for edge, arrays in self._singles.items()}, count):
            return best
        raise InputError(
            f"Wherever '{self._populations[-1]}' is put in the given graph, the outgroup is split "
            "or admixed. Check --root against the graph."
        )

    def admixed(self, count: int) -> list[Placement]:
        """The best few mixtures of two branches."""
        ranked = sorted(self._singles, key=lambda edge: self._singles[edge].loss)
        pairs: dict[tuple[int, ...], ArrayGraph] = {}
        done, waiting = set[int](), ranked[:_FIRST_PARTNERS]
        while waiting:
            for edge in waiting:
                done.add(edge)
                for other in (other for other in ranked if other not in done):
                    losses = sorted(arrays.loss for arrays in pairs.values())[count * _SPARE :]
                    if arrays := self._mixed(edge, other, min(losses, default=np.inf)):
                        pairs[edge, other] = arrays
            best = sorted(pairs, key=lambda pair: pairs[pair].loss)[:count]
            waiting = sorted({edge for pair in best for edge in pair} - done)
        return self._best(pairs, count)

    def _distinct_edges(self) -> list[int]:
        """Every edge but that on the root's smaller side, which is one with the other."""
        parents, below = self._base.parents.ravel(), structure(self._graph).below
        at_root = np.flatnonzero(parents == len(self._populations) - 1).tolist()
        spare = min(at_root, key=lambda edge: len(below[self._names[edge // 2]]))
        return [edge for edge in np.flatnonzero(parents >= 0).tolist() if edge != spare]

    def _attached(self, edge: int) -> ArrayGraph:
        """The new leaf comes before the inner nodes, and its parent after them."""
        leaf, fork = len(self._populations) - 1, len(self._base.drift) + 1
        parents = np.where(self._base.parents >= 0, self._base.parents + 1, -1)
        parents = np.insert(parents, [leaf, fork - 1], [[fork, -1], [-1, -1]], 0)
        drift, weight = (np.insert(values, [leaf, fork - 1], 0) for values in self._base[1:3])
        at = self._shifted(edge)
        parents[fork, 0], parents.flat[at] = parents.flat[at], fork
        drift[[fork, at // 2]] = drift[at // 2] / 2
        return ArrayGraph(parents, drift, weight)

    def _shifted(self, edge: int) -> int:
        return edge + 2 * (edge // 2 >= len(self._populations) - 1)

    def _mixed(self, edge: int, other: int, cutoff: float) -> ArrayGraph | None:
        """None where either share is nothing, or the mixture is no better than its parts."""
        single, tip = self._singles[edge], 2 * len(self._populations) - 2
        cutoff = min(cutoff, single.loss - TIE, self._singles[other].loss - TIE)
        mixed = edited(single, ADD, tip, self._shifted(other), 0.3)
        arrays = self._climber.fit_below(mixed, cutoff)[1]
        in_use = arrays and NEGLIGIBLE_WEIGHT < arrays.weight[-1] < 1 - NEGLIGIBLE_WEIGHT
        return arrays if in_use else None

    def _best(self, places: dict[tuple[int, ...], ArrayGraph], count: int) -> list[Placement]:
        placements: list[Placement] = []
        for edges in sorted(places, key=lambda edges: places[edges].loss):
            arrays = places[edges]
            try:
                graph = arrays.graph(self._populations)
                if 0 < len(self._outgroup) < len(self._populations):
                    graph = rooted_on(graph, self._outgroup)
                fit = fit_graph(self._data, graph, restarts=False)
            except InputError:
                continue  # It splits the outgroup.
            shares = (1 - arrays.weight[-1], arrays.weight[-1]) if len(edges) == 2 else (1,)
            sources = map(self._source, edges, shares)
            placements.append(Placement(fit, tuple(sorted(sources, key=lambda s: -s.share))))
            if len(placements) == count:
                break
        return sorted(placements, key=lambda placement: -placement.fit.log_likelihood)

    def _source(self, edge: int, share: float) -> Donor:
        parent, child = self._names[self._base.parents.flat[edge]], self._names[edge // 2]
        relatives = structure(self._graph).below[child]
        place = f"beside {group_label(relatives)}"
        for migration in self._graph.migrations:
            if (migration.parent, migration.child) == (parent, child):
                relatives, place = migration.source, f"on the migration {migration.label}"
            elif migration.child == child:
                place += f" before it receives {migration.label}"
            elif migration.parent == child:
                place += f" above the source of {migration.label}"
        return Donor(relatives, place, float(share))
