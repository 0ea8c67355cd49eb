"""What each migration explains: the part of a graph's covariance that is lost without it."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bayesmix._graph_posterior.noise import LearntNoise, ancestry_shares
from bayesmix._graph_posterior.sampler import RootedDraw
from bayesmix._search.state import State
from bayesmix._values.claims import Migration, Turned, named

_EXAMPLES = 3


class Signals:
    """Each is a row, in units of the noise, from each of a few draws that have the migration."""

    def __init__(self, samples: Sequence[RootedDraw], turned: Turned, noise: LearntNoise) -> None:
        self._noise = noise
        self._places: dict[Migration, list[tuple[State, int]]] = defaultdict(list)
        self._known: dict[Migration, np.ndarray] = {}
        for sample in samples:
            for each in (named(admixture, turned) for admixture in sample.claims.admixtures):
                self._places[each.source, each.target].append((sample.state, each.node))

    def __call__(self, migration: Migration) -> np.ndarray:
        """The examples, scaled to a length of 1."""
        rows = self._examples(migration)
        return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-100)

    def size(self, migration: Migration) -> float:
        """About twice the ln L that the migration gains, without the factor for misfit."""
        return float(np.median((self._examples(migration) ** 2).sum(1)))

    def _examples(self, migration: Migration) -> np.ndarray:
        if migration not in self._known:
            places = self._places[migration]
            chosen = np.unique(np.linspace(0, len(places) - 1, _EXAMPLES).astype(int))
            self._known[migration] = np.array([self._lost(*places[k]) for k in chosen])
        return self._known[migration]

    def _lost(self, state: State, node: int) -> np.ndarray:
        """The covariance, less its best fit by the drifts of the graph without the minor edge."""
        from scipy.optimize import nnls

        metric, weight = self._noise.metric, state.weight.copy()
        weight[node] = round(weight[node])
        has_drift = (state.parents[:, 0] >= 0) & (state.parents[:, 1] < 0)
        whole, cut = (
            ancestry_shares(state.parents, each)[has_drift, : len(metric.leaves)] @ metric.leaves
            for each in (state.weight, weight)
        )
        columns = metric.products(cut, cut)
        expected = state.drift[has_drift] @ metric.products(whole, whole)
        columns = self._noise.weighed(columns[columns.any(1)], -0.5)
        expected = self._noise.weighed(expected, -0.5)
        columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-100
        root = np.linalg.cholesky(columns @ columns.T + 1e-9 * np.eye(len(columns)))
        drift = nnls(root.T, np.linalg.solve(root, columns @ expected), maxiter=100 * len(root))[0]
        return expected - drift @ columns
