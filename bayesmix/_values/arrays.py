"""A graph on arrays, as the fit, the search and the chains hold it.

Nodes 0 to n - 1 are the populations, and node n is the root. An edge has the number 2 v + k: it
comes into node v from that node's parent k.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayesmix._support.compiling import kernel
from bayesmix._support.errors import InputError
from bayesmix._values.graph import Graph, fresh_names, standard_form, structure
from bayesmix._values.pruning import mismatch

_UNKNOWN_WEIGHT = 0.25


class ArrayGraph(NamedTuple):
    """A graph in standard form: an admixed node has no drift, and one child.

    Attributes
    ----------
    parents
        (nodes, 2), with -1 for none. Only an admixed node has a second.
    drift
        On the branch above each node. Of the root's two branches, data show only the sum.
    weight
        The share of each node's ancestry that its second parent gives.
    loss
        Once it is fitted, the ln L of a perfect fit less its own.
    """

    parents: np.ndarray
    drift: np.ndarray
    weight: np.ndarray
    loss: float = np.inf

    @classmethod
    def of(cls, graph: Graph, populations: Sequence[str]) -> "ArrayGraph":
        """Any graph whose leaves are these populations."""
        require_same_populations(graph, populations)
        graph = standard_form(graph)
        return cls.numbered(graph, node_numbers(graph, populations))

    @classmethod
    def numbered(cls, graph: Graph, number: Mapping[str, int]) -> "ArrayGraph":
        """A graph that is in standard form. An unknown drift is 0, and such a weight a quarter."""
        parents, (drift, weight) = np.full((len(number), 2), -1), np.zeros((2, len(number)))
        for name, edges in structure(graph).into.items():
            for k, edge in enumerate(edges):
                parents[number[name], k] = number[edge.parent]
                drift[number[name]] += edge.drift or 0
                if k:
                    weight[number[name]] = _UNKNOWN_WEIGHT if edge.weight is None else edge.weight
        return cls(parents, drift, weight)

    def graph(self, populations: Sequence[str]) -> Graph:
        return self.named(self.names(populations))

    def named(self, names: Mapping[int, str]) -> Graph:
        """The graph with these names for its nodes, and its edges in their order."""
        parents, drift, weight = self.parents.tolist(), self.drift.tolist(), self.weight.tolist()
        return Graph(
            (names[parent], name, drift[v], share)
            for v, name in names.items()
            for parent, share in zip(parents[v], (1 - weight[v], weight[v]), strict=True)
            if parent >= 0
        )

    def names(self, populations: Sequence[str]) -> dict[int, str]:
        """Inner nodes are named from the root down, in an order fixed by the graph's shape."""
        n, fresh, order = len(populations), fresh_names(populations), self.order()
        fill_shapes(self.parents, order, n, shapes := np.empty_like(order))
        children: list[list[int]] = [[] for _ in range(len(shapes) + 1)]  # The last is for -1.
        for v in np.argsort(shapes, kind="stable").tolist():
            for parent in self.parents[v].tolist():
                children[parent].append(v)
        waiting, ready, names = (self.parents >= 0).sum(1).tolist(), [n], {}
        while ready:
            node = ready.pop()
            names[node] = populations[node] if node < n else next(fresh)
            for child in children[node]:
                waiting[child] -= 1
                if not waiting[child]:
                    ready.append(child)
        return names

    def copy(self) -> "ArrayGraph":
        """The same shape, with drifts and weights of its own that are yet to be fitted."""
        return ArrayGraph(self.parents, self.drift.copy(), self.weight.copy())

    def order(self) -> np.ndarray:
        """The nodes, parents before children. Some are lacking if there is a cycle."""
        waiting, order = np.empty((2, len(self.parents)), np.int64)
        return order[fill_order(self.parents, waiting, order) :]

    def admixed(self) -> list[int]:
        return (self.parents[:, 1] >= 0).nonzero()[0].tolist()

    def minor(self, node: int) -> int:
        """Which parent of an admixed node is the migration."""
        return int(self.weight[node] <= 0.5)

    def edge_shares(self) -> np.ndarray:
        """For each edge, the share of its head's ancestry that it gives."""
        return np.array([1 - self.weight, self.weight]).T.ravel()

    def shares(self) -> np.ndarray:
        """(nodes, nodes): entry [u, v] is the share of v's ancestry that passes through u."""
        shares, parents, weight = np.eye(len(self.parents)), self.parents.tolist(), self.weight
        for v in self.order()[:0:-1].tolist():
            main, second = parents[v]
            shares[main] += shares[v] if second < 0 else (1 - weight[v]) * shares[v]
            if second >= 0:
                shares[second] += weight[v] * shares[v]
        return shares

    def ancestry(self, n: int) -> np.ndarray:
        """(nodes, n): a_v, the populations' shares through each node v, less their mean."""
        leaves = self.shares()[:, :n]
        return leaves - leaves.mean(1, keepdims=True)

    def covariance(self, n: int) -> np.ndarray:
        """The populations' expected covariance: the sum of drift_v a_v a_v' over the nodes."""
        a = self.ancestry(n)
        return (a.T * self.drift) @ a


def node_numbers(graph: Graph, populations: Sequence[str]) -> dict[str, int]:
    """The populations in this order, and then the inner nodes from the root down."""
    shape = structure(graph)
    return {v: k for k, v in enumerate((*populations, *filter(shape.out.get, shape.nodes)))}


def require_same_populations(graph: Graph, populations: Sequence[str]) -> None:
    if fault := mismatch(graph, populations):
        raise InputError(fault)


@kernel
def fill_order(parents: np.ndarray, waiting: np.ndarray, order: np.ndarray) -> int:
    """Put parents before children, and return how many nodes a cycle keeps out of the front.

    This is Kahn's method, from the leaves up and so from the end of ``order``. A node is placed
    once ``waiting``, the count of its children that are not, falls to zero. The tests hold it to
    networkx in `test_arrays`.
    """
    size = first = len(parents)
    for v in range(size):
        waiting[v] = 0
    for edge in range(2 * size):
        parent = parents[edge // 2, edge % 2]
        if parent >= 0:
            waiting[parent] += 1
    for v in range(size):
        if waiting[v] == 0:
            first -= 1
            order[first] = v
    done = size
    while done > first:
        done -= 1
        for k in range(2):
            parent = parents[order[done], k]
            if parent >= 0:
                waiting[parent] -= 1
                if waiting[parent] == 0:
                    first -= 1
                    order[first] = parent
    return first


@kernel
def scramble(value: int) -> int:
    """A hash of 48 bits, so that sums of many stay within 64. A sum then names a set."""
    x = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    for _ in range(3):
        x = (x ^ (x >> np.uint64(29))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64(x >> np.uint64(16))  # type: ignore[return-value]


@kernel
def fill_shapes(parents: np.ndarray, order: np.ndarray, n: int, shapes: np.ndarray) -> None:
    """For each node, a hash of all that lies below it, whatever the inner nodes' numbers.

    It is `scramble` of a leaf's number, or of n plus the sum of the children's hashes.
    """
    for v in range(len(order)):
        shapes[v] = min(v, n)
    for at in range(len(order) - 1, -1, -1):
        v = order[at]
        shapes[v] = scramble(shapes[v])
        for k in range(2):
            if parents[v, k] >= 0:
                shapes[parents[v, k]] += shapes[v]
