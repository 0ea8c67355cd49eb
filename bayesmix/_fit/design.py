"""A graph as a statistical model: its parameters, its expected covariance and its slopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmix._support.errors import InputError
from bayesmix._values.graph import Graph, structure
from bayesmix._values.labels import group_label, numbered_repeats
from bayesmix._values.pruning import mismatch
from bayesmix._values.standard_form import standard_form

_UNKNOWN_WEIGHT = 0.25


@dataclass(frozen=True, eq=False)
class Design:
    """The parameters of one graph, over populations in the data's order.

    W(drift, weight) = sum over branches v of drift_v a_v a_v', where a_v is each population's
    share of ancestry through v, centred. Only one length around an admixed node can be
    identified, so the branch below it carries the drift and the edges into it have none. The
    root's two branches share one drift, which is written as two halves.

    Attributes
    ----------
    graph
        In standard form (see `standard_form`). Weight k belongs to ``graph.migrations[k]``.
    populations
        Nodes 0 to n - 1. The root is node n.
    """

    graph: Graph
    populations: tuple[str, ...]

    @classmethod
    def of(cls, graph: Graph, populations: Sequence[str]) -> "Design":
        require_same_populations(graph, populations)
        return cls(standard_form(graph), tuple(populations))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each node."""
        return (
            *self.populations,
            *(v for v in structure(self.graph).nodes if structure(self.graph).out[v]),
        )

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    @cached_property
    def order(self) -> np.ndarray:
        """Every node, parents before children."""
        return np.array([self.index[name] for name in structure(self.graph).nodes])

    @cached_property
    def parents(self) -> np.ndarray:
        """(nodes, 2): the main parent, then the source of the migration; -1 for none."""
        parents = np.full((len(self.names), 2), -1)
        for name, edges in structure(self.graph).into.items():
            parents[self.index[name], : len(edges)] = [self.index[edge.parent] for edge in edges]
        return parents

    @cached_property
    def admixed(self) -> np.ndarray:
        """The node that each weight belongs to."""
        return np.array([self.index[m.child] for m in self.graph.migrations], dtype=int)

    @cached_property
    def branches(self) -> np.ndarray:
        """The node at the foot of each branch that has a drift parameter."""
        nodes = np.flatnonzero((self.parents[:, 0] >= 0) & (self.parents[:, 1] < 0))
        return nodes[~np.isin(nodes, self.root_children[1:])]

    @cached_property
    def root_children(self) -> list[int]:
        """The two branches that share a drift, led by the one that stands for both; or none."""
        children = [edge.child for edge in structure(self.graph).out[self.graph.root]]
        if len(children) != 2:
            return []
        into, below = structure(self.graph).into, structure(self.graph).below
        children.sort(key=lambda v: (-len(into[v]), len(below[v]), below[v]))
        return [self.index[name] for name in children]

    @cached_property
    def weight_labels(self) -> tuple[str, ...]:
        return tuple(migration.label for migration in self.graph.migrations)

    @cached_property
    def drift_labels(self) -> tuple[str, ...]:
        """Each branch by the populations below it; parts of one are numbered from the tip up."""
        depth = np.argsort(self.order)
        upward = sorted(self.branches, key=lambda v: -depth[v])
        labels = numbered_repeats(
            group_label(structure(self.graph).below[self.names[v]]) for v in upward
        )
        label_of = dict(zip(upward, labels, strict=True))
        return tuple(label_of[v] for v in self.branches)

    @cached_property
    def weight(self) -> np.ndarray:
        """The graph's own migration weights."""
        given = (migration.weight for migration in self.graph.migrations)
        return np.array([_UNKNOWN_WEIGHT if weight is None else weight for weight in given])

    @cached_property
    def drift(self) -> np.ndarray:
        """The graph's own drifts, with 0 for unknown ones."""
        above = np.zeros(len(self.names))
        for name, edges in structure(self.graph).into.items():
            above[self.index[name]] = sum(edge.drift or 0 for edge in edges)
        return self.drift_parameters(above)

    def drift_parameters(self, above: np.ndarray) -> np.ndarray:
        """The parameters, from the drift above every node."""
        above = above.copy()
        if self.root_children:
            above[self.root_children[0]] += above[self.root_children[1]]
        return above[self.branches]

    def shares(self, weight: np.ndarray) -> np.ndarray:
        """(nodes, nodes): entry [u, v] is the share of v's ancestry that passes through u."""
        minor = np.zeros(len(self.names))
        minor[self.admixed] = weight
        shares = np.eye(len(self.names))
        for node in self.order[:0:-1]:
            main, source = self.parents[node]
            shares[main] += (1 - minor[node]) * shares[node]
            if source >= 0:
                shares[source] += minor[node] * shares[node]
        return shares

    def ancestry(self, weight: np.ndarray) -> np.ndarray:
        """(nodes, n): the centred vector a_v of each node."""
        return self._centred(self.shares(weight))

    def covariance(self, drift: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The expected centred covariance, (n, n)."""
        a = self.ancestry(weight)[self.branches]
        return (a.T * drift) @ a

    def contrasts(self, drift: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """(weights, n): the covariance with the leaves of (source - main parent)."""
        main, source = self.parents[self.admixed].T
        a = self._centred(shares)[self.branches]
        return ((shares[:, source] - shares[:, main])[self.branches].T * drift) @ a

    def slopes(self, drift: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """(drifts + weights, n, n): the derivative of `covariance` by each parameter.

        For the weight of node h it is a_h d' + d a_h', with d from `contrasts`.
        """
        shares = self.shares(weight)
        ancestry = self._centred(shares)
        a, d = ancestry[self.branches], self.contrasts(drift, shares)
        half = ancestry[self.admixed, :, None] * d[:, None, :]
        return np.concatenate([a[:, :, None] * a[:, None, :], half + half.transpose(0, 2, 1)])

    def graph_with(self, drift: np.ndarray, weight: np.ndarray) -> Graph:
        """The graph with these values. A weight above 0.5 makes the other edge the migration."""
        above, minor = np.zeros((2, len(self.names)))
        above[self.branches], minor[self.admixed] = drift, weight
        if self.root_children and self.parents[self.root_children[0], 1] < 0:
            above[self.root_children] = above[self.root_children[0]] / 2
        return Graph(
            (self.names[parent], self.names[node], above[node], share)
            for node in self.order
            for parent, share in zip(
                self.parents[node], (1 - minor[node], minor[node]), strict=True
            )
            if parent >= 0
        )

    def _centred(self, shares: np.ndarray) -> np.ndarray:
        leaves = shares[:, : len(self.populations)]
        return leaves - leaves.mean(1, keepdims=True)


def require_same_populations(graph: Graph, populations: Sequence[str]) -> None:
    if fault := mismatch(graph, populations):
        raise InputError(fault)
