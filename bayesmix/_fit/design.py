"""A graph as a statistical model: the list of its parameters, and their slopes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmix._values.arrays import ArrayGraph, node_numbers, require_same_populations
from bayesmix._values.graph import Graph, group_label, numbered_repeats, standard_form, structure


@dataclass(frozen=True, eq=False)
class Design:
    """The drifts and weights of an `ArrayGraph` that data can show, listed and labelled.

    Only one length around an admixed node can be identified, so the branch below it carries the
    drift. The root's two branches share one drift, which is written as two halves.

    Attributes
    ----------
    graph
        In standard form (see `standard_form`). Weight k belongs to ``graph.migrations[k]``.
    populations
        In the data's order.
    """

    graph: Graph
    populations: tuple[str, ...]

    @classmethod
    def of(cls, graph: Graph, populations: Sequence[str]) -> "Design":
        require_same_populations(graph, populations)
        return cls(standard_form(graph), tuple(populations))

    @cached_property
    def index(self) -> dict[str, int]:
        return node_numbers(self.graph, self.populations)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.index)

    @cached_property
    def arrays(self) -> ArrayGraph:
        return ArrayGraph.numbered(self.graph, self.index)

    @property
    def parents(self) -> np.ndarray:
        return self.arrays.parents

    @cached_property
    def order(self) -> np.ndarray:
        """Every node, parents before children, as in the graph's edges."""
        return np.array([self.index[name] for name in structure(self.graph).nodes])

    @cached_property
    def admixed(self) -> np.ndarray:
        """The node that each weight belongs to."""
        return np.array([self.index[m.child] for m in self.graph.migrations], dtype=int)

    @cached_property
    def branches(self) -> np.ndarray:
        """The node at the foot of each branch that has a drift parameter."""
        has_drift = (self.parents[:, 0] >= 0) & (self.parents[:, 1] < 0)
        has_drift[self.root_children[1:]] = False
        return np.flatnonzero(has_drift)

    @cached_property
    def root_children(self) -> list[int]:
        """The two branches that share a drift, led by the one that stands for both; or none."""
        shape = structure(self.graph)
        children = [edge.child for edge in shape.out[self.graph.root]]
        children.sort(key=lambda v: (-len(shape.into[v]), len(shape.below[v]), shape.below[v]))
        return [self.index[name] for name in children] if len(children) == 2 else []

    @cached_property
    def weight_labels(self) -> tuple[str, ...]:
        return tuple(migration.label for migration in self.graph.migrations)

    @cached_property
    def drift_labels(self) -> tuple[str, ...]:
        """Each branch by the populations below it; parts of one are numbered from the tip up."""
        depth, below = np.argsort(self.order), structure(self.graph).below
        upward = sorted(self.branches, key=lambda v: -depth[v])
        labels = numbered_repeats(group_label(below[self.names[v]]) for v in upward)
        label_of = dict(zip(upward, labels, strict=True))
        return tuple(label_of[v] for v in self.branches)

    @cached_property
    def drift(self) -> np.ndarray:
        """The graph's own drifts."""
        return self.parameters(self.arrays)[0]

    @cached_property
    def weight(self) -> np.ndarray:
        """The graph's own migration weights."""
        return self.parameters(self.arrays)[1]

    def parameters(self, arrays: ArrayGraph) -> tuple[np.ndarray, np.ndarray]:
        """The drifts and weights of arrays with this shape. The inverse of `arrays_with`."""
        above = arrays.drift.copy()
        above[self.root_children[:1]] += above[self.root_children[1:]]
        return above[self.branches], arrays.weight[self.admixed]

    def arrays_with(self, drift: np.ndarray | float, weight: np.ndarray) -> ArrayGraph:
        above, minor = np.zeros((2, len(self.names)))
        above[self.branches], minor[self.admixed] = drift, weight
        if self.root_children and self.parents[self.root_children[0], 1] < 0:
            above[self.root_children] = above[self.root_children[0]] / 2
        return ArrayGraph(self.parents, above, minor)

    def graph_with(self, drift: np.ndarray, weight: np.ndarray) -> Graph:
        """The graph with these values. A weight above 0.5 makes the other edge the migration."""
        return self.arrays_with(drift, weight).named({v: self.names[v] for v in self.order})

    def shares(self, weight: np.ndarray) -> np.ndarray:
        return self.arrays_with(0, weight).shares()

    def ancestry(self, weight: np.ndarray) -> np.ndarray:
        return self.arrays_with(0, weight).ancestry(len(self.populations))

    def covariance(self, drift: np.ndarray, weight: np.ndarray) -> np.ndarray:
        a = self.ancestry(weight)[self.branches]
        return (a.T * drift) @ a

    def contrasts(self, drift: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """(weights, n): the covariance with the leaves of (source - main parent)."""
        main, source = self.parents[self.admixed].T
        leaves = shares[self.branches, : len(self.populations)]
        a = leaves - leaves.mean(1, keepdims=True)
        return ((shares[:, source] - shares[:, main])[self.branches].T * drift) @ a

    def slopes(self, drift: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """(drifts + weights, n, n): the derivative of `covariance` by each parameter.

        For the weight of node h it is a_h d' + d a_h', with d from `contrasts`.
        """
        ancestry = self.ancestry(weight)
        a, d = ancestry[self.branches], self.contrasts(drift, self.shares(weight))
        half = ancestry[self.admixed, :, None] * d[:, None, :]
        return np.concatenate([a[:, :, None] * a[:, None, :], half + half.transpose(0, 2, 1)])
