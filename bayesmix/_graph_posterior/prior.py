"""The priors of the chains, and the user's rules, from a search."""

import math
from dataclasses import replace

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._graph_posterior.model import ChainPrior, Limits
from bayesmix._search.found import FoundGraphs
from bayesmix._search.settings import Settings
from bayesmix._values.arrays import scramble
from bayesmix._values.rooting import outer_side

# Among few populations a lone migration looks much like general misfit, and a tree must not pass it
# off as that. Among many the data tell them apart, and this would only lend weight to migrations.
_UNFITTING = (0.01, 0.1, 0.4, 0.7, 1.0)  # by the number of migrations
_ENOUGH_FREEDOM = 100

_MOST_MIGRATIONS = 40
_LEAST_ROOM = 6


def prior_for(best: Design, corrections: np.ndarray, error: float, odds: float) -> ChainPrior:
    """The best graph sets the scale of the drifts, which is at least the typical ``error``."""
    n, mean = len(best.populations), max(best.drift.mean(), error)
    most = max(min(n, _MOST_MIGRATIONS), len(best.weight) + _LEAST_ROOM)
    longest = max(4 * mean, best.drift.max())
    return prior_of(graph_prior(n, odds, most), mean, longest, corrections)


def prior_of(
    graphs: np.ndarray, mean: float, longest: float, corrections: np.ndarray
) -> ChainPrior:
    freedom = math.comb(len(corrections) - 2, 2)  # what a tree leaves of the covariance
    least = min(freedom / _ENOUGH_FREEDOM, 1) ** 2
    unfitting = np.take(_UNFITTING, range(len(graphs)), mode="clip").clip(least)
    return ChainPrior(graphs, float(mean), float(longest), corrections, unfitting)


def graph_prior(n: int, odds: float, most: int) -> np.ndarray:
    """For `Prior.of_a_graph`, such that ``odds`` is about P(m + 1) / P(m), up to ``most``.

    A graph of E edges takes a new migration in about (E - 2) (E - 3 - log2 E) ways that data could
    show: the two edges do not meet, and the source is not below the target. Each graph so made is
    reached from about 2 (m + 1) others. The other ways are pruned from the draws, so they must not
    use up the odds.
    """
    m = np.arange(most)
    edges = 2 * n - 2 + 3 * m
    ways = np.maximum((edges - 2) * (edges - 3 - np.log2(edges)), edges**2 / 3)
    steps = np.log(odds * 2 * (m + 1) / ways)
    return np.concatenate([[0.0], steps.cumsum(), np.full(_LEAST_ROOM, -np.inf)])


def limits_for(search: FoundGraphs) -> Limits:
    settings = search.settings
    if settings.required and not settings.root:  # The ends of a migration depend on the root.
        settings = replace(settings, root=outer_side(search.best.graph), admix_outgroup=True)
    return limits_of(settings, search.best.graph.populations)


def limits_of(settings: Settings, populations: tuple[str, ...]) -> Limits:
    index = {name: k for k, name in enumerate(populations)}
    hashes = np.array([scramble(k) for k in index.values()])
    marks = hashes / 2.0**48

    def group(names: tuple[str, ...]) -> int:
        return int(sum(hashes[index[name]] for name in names))

    lone = len(settings.root) == 1 and settings.root[0] in settings.protected
    return Limits(
        hashes,
        marks - marks.mean(),
        np.array([index[name] for name in settings.protected], np.int64),
        group(settings.root),
        index[settings.root[0]] if lone else -1,
        np.array([list(map(group, m[:2])) for m in settings.required], np.int64).reshape(-1, 2),
    )
