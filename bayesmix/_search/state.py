"""Hashes of graphs and of their clades."""

from collections.abc import Sequence

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._support.compiling import compiled, kernel
from bayesmix._values.arrays import ArrayGraph, fill_order, fill_shapes
from bayesmix._values.arrays import scramble as scramble
from bayesmix._values.graph import Graph


class State(ArrayGraph):  # FORWARD: `ArrayGraph.of` leaves each of the root's branches its drift
    @classmethod
    def of(cls, graph: Graph, populations: Sequence[str]) -> "State":
        design = Design.of(graph, populations)
        drift = np.zeros(len(design.names))
        drift[design.branches] = design.drift
        return cls(design.parents, drift, design.arrays.weight)


@compiled
def fingerprint(parents: np.ndarray, protected: np.ndarray) -> int:
    """A hash of the graph's shape; 0 for a cycle, a doubled edge or a protected leaf admixed."""
    order, hashes = np.empty(len(parents), np.int64), np.empty(len(parents), np.int64)
    if fill_order(parents, hashes, order):
        return 0
    fill_shapes(parents, order, len(protected), hashes)
    admixed = np.empty(len(parents), np.bool_)
    admixed[order[0]] = False
    total = 1
    for v in order[1:]:
        main, second = parents[v, 0], parents[v, 1]
        admixed[v] = second >= 0 or admixed[main]
        if main == second or (v < len(protected) and protected[v] and admixed[v]):
            return 0
        hashes[v] = scramble(hashes[v] + hashes[main] + (hashes[second] if second >= 0 else 0))
        total += hashes[v]
    return total


@compiled
def clade_hashes(parents: np.ndarray, weight: np.ndarray, n: int) -> np.ndarray:
    """For each node, the sum of `scramble` over the populations below it along main edges."""
    order, hashes = np.empty(len(parents), np.int64), np.empty(len(parents), np.int64)
    fill_order(parents, hashes, order)
    for v in range(len(parents)):
        hashes[v] = scramble(v) if v < n else 0
    for at in range(len(order) - 1, 0, -1):
        v = order[at]
        hashes[parents[v, 1 if weight[v] > 0.5 else 0]] += hashes[v]
    return hashes


@kernel
def carrier(
    parents: np.ndarray, weight: np.ndarray, clades: np.ndarray, n: int, ends: tuple[int, int, int]
) -> int:
    """The admixed node with an edge from a source, which may be its main edge; or -1.

    ``ends`` are the `clade_hashes` of the source, the target and the outgroup.
    """
    source, target, outgroup = ends
    # The root's two branches are one.
    twin = clades[n] - source if source in (outgroup, clades[n] - outgroup) else source
    for v in range(len(parents)):
        if parents[v, 1] >= 0 and clades[v] == target:
            minor = 1 if weight[v] <= 0.5 else 0
            tail, main = clades[parents[v, minor]], clades[parents[v, 1 - minor]] - target
            if tail in (source, twin) or main in (source, twin):
                return v
    return -1
