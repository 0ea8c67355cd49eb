"""The chain over graphs, written plainly and slowly. The compiled one must sample the same.

It follows docs/method.md. A graph is a list of edges (parent, child, share). The populations are
the nodes 0 to n - 1, the root is n, and population 0 is the outgroup. Left out are only the tips'
errors, and all that just saves time: local updates, the screen, near moves and jumps.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

FITTING, UNFITTING = 0.02, 0.3
CHANCE_OF_UNFITTING = (0.01, 0.1, 0.4, 0.7, 1.0)


def visible_ways(n, m):
    edges = 2 * n - 2 + 3 * m
    return max((edges - 2) * (edges - 3 - math.log2(edges)), edges**2 / 3)


@dataclass(frozen=True)
class Posterior:
    """``precision`` is that of the upper triangle of L W L', with its off-diagonal times √2."""

    covariance: np.ndarray
    transform: np.ndarray
    precision: np.ndarray
    mean_drift: float
    odds: float
    most: int

    def whitened(self, matrix):
        i, j, scale = self.triangle
        return (self.transform @ matrix @ self.transform.T)[..., i, j] * scale

    @cached_property
    def triangle(self):
        i, j = np.triu_indices(len(self.transform))
        return i, j, np.where(i == j, 1, 2**0.5)

    def columns(self, edges):
        """What a unit of drift on each branch adds to the whitened covariance."""
        n = len(self.covariance)

        def ancestry(v):
            return np.eye(n)[v] if v < n else sum(s * ancestry(c) for p, c, s in edges if p == v)

        a = np.array([ancestry(v) for v in branches(edges, n)])
        a -= a.mean(1, keepdims=True)
        return self.whitened(a[:, :, None] * a[:, None, :])

    def log_likelihood(self, columns, drifts, excess):
        residual = self.whitened(self.covariance) - drifts @ columns
        squares = residual @ self.precision @ residual
        return -(squares * math.exp(-excess) + len(residual) * excess) / 2

    def log_prior(self, m, drifts, excess):
        n, chance = len(self.covariance), CHANCE_OF_UNFITTING[min(m, 4)]
        chance = max(chance, min((n - 2) * (n - 3) / 200, 1) ** 2)
        if m > self.most or excess < 0:
            return -math.inf
        graph = sum(math.log(self.odds * 2 * (k + 1) / visible_ways(n, k)) for k in range(m))
        lomax = np.log(2 / self.mean_drift / (1 + drifts / self.mean_drift) ** 3).sum()
        parts = ((1 - chance, FITTING), (chance, UNFITTING))
        return graph + lomax + math.log(sum(p * math.exp(-excess / x) / x for p, x in parts))


@dataclass(frozen=True)
class State:
    edges: list
    columns: np.ndarray
    drifts: np.ndarray
    excess: float

    @property
    def m(self):
        return len(admixed(self.edges))


def admixed(edges):
    return [v for v, count in Counter(child for _, child, _ in edges).items() if count == 2]


def branches(edges, n):
    """The nodes below a drift. The outgroup's stands for both of the root's branches."""
    return sorted({c for p, c, _ in edges if p != n or c == 0} - {*admixed(edges)})


def sample(posterior, edges, steps, rng):
    """The state after each step."""
    columns = posterior.columns(edges)
    state = State(edges, columns, np.full(len(columns), posterior.mean_drift), 0.01)
    for _ in range(steps):
        for propose in (_change_graph, _change_number):
            other, hastings = propose(posterior, state, rng)
            gain = _log_density(posterior, other) - _log_density(posterior, state)
            if math.log(1 - rng.random()) < gain + hastings:
                state = other
        yield state


def _log_density(posterior, state):
    prior = posterior.log_prior(state.m, state.drifts, state.excess)
    return prior + posterior.log_likelihood(state.columns, state.drifts, state.excess)


def _change_number(posterior, state, rng):
    """The factor on the noise, or one drift, which is offered a draw from its prior."""
    if rng.random() < 0.5:
        return replace(state, excess=state.excess + rng.normal() * rng.choice([0.02, 0.3])), 0.0
    drifts, k = state.drifts.copy(), rng.integers(len(state.drifts))
    drifts[k] = posterior.mean_drift * rng.pareto(2)
    ratio = (posterior.mean_drift + drifts[k]) / (posterior.mean_drift + state.drifts[k])
    return replace(state, drifts=drifts), 3 * math.log(ratio)


def _change_graph(posterior, state, rng):
    """An edit, with all drifts drawn afresh."""
    n, edit = len(posterior.covariance), (_add, _remove, _regraft, _reweigh)[rng.integers(4)]
    edges, hastings = edit(state.edges, n, rng)
    if not _is_allowed(edges, n):
        return state, 0.0
    columns = posterior.columns(edges)
    drifts, forth = _guess(posterior, columns, state.excess, rng)
    back = _guess(posterior, state.columns, state.excess, rng, state.drifts)[1]
    return State(edges, columns, drifts, state.excess), hastings + back - forth


def _guess(posterior, columns, excess, rng, given=None):
    """Drifts drawn one by one from truncated normals, or those given; and their log density."""
    weighed = columns @ posterior.precision * math.exp(-excess)
    curvature = weighed @ columns.T + np.eye(len(columns)) / posterior.mean_drift**2
    spread = np.linalg.inv(curvature)
    mean, root = (
        spread @ weighed @ posterior.whitened(posterior.covariance),
        np.linalg.cholesky(spread),
    )
    z, density = np.zeros(len(mean)), 0.0
    for k in range(len(mean)):
        centre, sd = mean[k] + root[k] @ z, root[k, k]
        above = log_ndtr(centre / sd)
        z[k] = (
            -ndtri_exp(above + math.log(1 - rng.random()))
            if given is None
            else (given[k] - centre) / sd
        )
        density -= z[k] ** 2 / 2 + math.log(sd * math.sqrt(2 * math.pi)) + above
    return mean + root @ z, density


def _add(edges, n, rng):
    (i, j), share = rng.integers(len(edges), size=2), rng.random()
    tail = 1 + max(max(edge[:2]) for edge in edges)
    if i == j:
        return None, 0.0
    grown = _insert(_insert(edges, i, tail, 1.0), j, tail + 1, 1 - share)
    ways_back = 2 * (len(admixed(edges)) + 1)
    return [*grown, (tail, tail + 1, share)], math.log(len(edges) ** 2 / ways_back)


def _remove(edges, n, rng):
    into = [edge for edge in edges if edge[1] in admixed(edges)]
    if not into or not _is_split(edges, (edge := into[rng.integers(len(into))])[0], n):
        return None, 0.0
    rest = _lift(_lift([each for each in edges if each != edge], edge[0]), edge[1])
    return rest, math.log(len(into) / len(rest) ** 2)


def _regraft(edges, n, rng):
    edge = edges[rng.integers(len(edges))]
    if not _is_split(edges, edge[0], n):
        return None, 0.0
    rest = _lift([each for each in edges if each != edge], edge[0])
    return [*_insert(rest, rng.integers(len(rest)), edge[0], 1.0), edge], 0.0


def _reweigh(edges, n, rng):
    if not (nodes := admixed(edges)):
        return None, 0.0
    node, share = rng.choice(nodes), rng.random()
    shares = iter((share, 1 - share))
    return [(p, c, next(shares) if c == node else s) for p, c, s in edges], 0.0


def _is_split(edges, node, n):
    return node != n and node not in admixed(edges)


def _insert(edges, k, node, share):
    """Put a node on edge k. The other edges keep their places."""
    parent, child, own = edges[k]
    return [*edges[:k], (parent, node, share), *edges[k + 1 :], (node, child, own)]


def _lift(edges, node):
    """Take away a node that has one edge above it and one below."""
    [parent] = [p for p, c, _ in edges if c == node]
    return [(parent if p == node else p, c, s) for p, c, s in edges if c != node]


def _is_allowed(edges, n):
    if edges is None or len({edge[:2] for edge in edges}) < len(edges):
        return False
    order = TopologicalSorter()
    for parent, child, _ in edges:
        order.add(child, parent)
    try:
        order.prepare()
    except CycleError:
        return False
    top = [child for parent, child, _ in edges if parent == n]
    return 0 in top and not {*top} & {*admixed(edges)}
