"""Intervals and flags, and what follows from each draw: shares, f-statistics and data sets."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._fit.fitted import FittedGraph
from bayesmix._fit.recursions import fill_ancestry, inherit
from bayesmix._posterior.draws import PAIR, SAMPLE, Groups, labelled, observed, parameters
from bayesmix._values.moments import centre, covariance_from_pairs
from bayesmix._values.priors import Prior, distribution

LEVELS = (0.025, 0.975)

# An interval this much as wide as the prior's owes half of its precision to the prior.
_DOMINATED_WIDTH = 0.7
_DOMINATED_LOG_WIDTH = 0.5
_BINS = 40
_LEAST_MASS = 0.05
_DEEPEST_VALLEY = 0.5
_MOST_STORED = 30_000_000
_NUMBERS_AT_ONCE = 2_000_000


def intervals(draws: np.ndarray) -> dict[str, np.ndarray]:
    """The mean, sd and equal-tailed 95% interval of each column."""
    lower, upper = np.quantile(draws, LEVELS, axis=0)
    return {"mean": draws.mean(0), "sd": draws.std(0, ddof=1), "lower": lower, "upper": upper}


def prior_dominated(posterior: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """From the ends of the 95% intervals, each (2, parameters). An unknown prior is NaN.

    The ratio of the ends counts too, since a long branch far out in the prior's tail can have a
    wide interval that owes nothing to the prior.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        wide = np.ptp(posterior, axis=0) > _DOMINATED_WIDTH * np.ptp(prior, axis=0)
        spans = (np.ptp(np.log(ends), axis=0) for ends in (posterior, prior))
        return wide & (next(spans) >= _DOMINATED_LOG_WIDTH * next(spans))


def has_two_modes(draws: np.ndarray) -> bool:
    """Whether the density falls to half between two peaks that each hold 5% of the draws."""
    low, high = np.quantile(draws, [0.005, 0.995])
    counts = np.histogram(draws, np.linspace(low, high, _BINS + 1))[0] / len(draws)
    width = 1 + 50 / len(draws) ** 0.5
    reach = int(4 * width + 0.5)
    bell = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    density = np.convolve(np.pad(counts, reach, "symmetric"), bell, "valid")
    left, right = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
    between = np.abs(counts.cumsum() - 0.5) < 0.5 - _LEAST_MASS
    return bool((between & (density < _DEEPEST_VALLEY * np.minimum(left, right))).any())


def ancestry_shares(design: Design, weight: np.ndarray) -> np.ndarray:
    """(draws, migrations, populations): the share of ancestry that came along each migration."""
    through = [ancestry[design.admixed] for _, ancestry in _ancestries(design, weight)]
    return weight[:, :, None] * np.array(through)


def f4_intervals(
    design: Design, drift: np.ndarray, weight: np.ndarray, quartets: np.ndarray
) -> dict[str, np.ndarray]:
    """`intervals` of f4(A, B; C, D) for each row (A, B, C, D) of population indices."""
    used, places = np.unique(quartets, return_inverse=True)
    step = 1 + len(drift) * len(used) ** 2 // _MOST_STORED
    w = covariances(design, drift[::step], weight[::step], used)
    batches = 1 + len(quartets) * len(w) // _NUMBERS_AT_ONCE
    parts = []
    for rows in np.array_split(places.reshape(quartets.shape), batches):
        a, b, c, d = rows.T
        parts.append(intervals((w[:, a, c] - w[:, a, d]) - (w[:, b, c] - w[:, b, d])))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def covariances(
    design: Design, drift: np.ndarray, weight: np.ndarray, used: np.ndarray
) -> np.ndarray:
    """(draws, used, used): each draw's covariance of the chosen populations, not centred."""
    above, square = np.zeros(len(design.names)), np.ix_(used, used)
    shared = np.empty((len(design.names), len(design.populations)))
    result = np.empty((len(drift), len(used), len(used)))
    for k, (minor, ancestry) in enumerate(_ancestries(design, weight)):
        above[design.branches] = drift[k]
        inherit(design.parents, design.order, minor, above, ancestry, shared)
        result[k] = shared[square]
    return result


def _ancestries(design: Design, weight: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each draw, every node's weight and ancestry, in arrays that are then reused."""
    minor = np.zeros(len(design.names))
    ancestry = np.empty((len(design.names), len(design.populations)))
    for row in weight:
        minor[design.admixed] = row
        fill_ancestry(design.parents, design.order, minor, ancestry)
        yield minor, ancestry


def replicate_covariances(
    fit: FittedGraph, drift: np.ndarray, weight: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(draws, n, n): the graph's centred covariance, plus noise like that of the observed one."""
    moments, n = fit.data.moments, len(fit.data.populations)
    expected = centre(covariances(fit.design, drift, weight, np.arange(n)))
    if moments.blocks is None:
        errors = moments.standard_errors[np.triu_indices(n, 1)]
        return expected + covariance_from_pairs(rng.normal(0, errors, (len(drift), len(errors))), n)
    multipliers = rng.normal(size=(len(drift), len(moments.blocks)))
    return expected + np.tensordot(multipliers, moments.blocks.noise.errors, 1)


def prior_groups(fit: FittedGraph, priors: Sequence[Prior], draws: int, seed: int) -> Groups:
    design, rng = fit.design, np.random.default_rng(seed)
    values = np.column_stack([distribution(prior).rvs(draws, rng) for prior in priors])
    drift, weight = np.hsplit(values, [len(design.drift)])
    replicates = replicate_covariances(fit, drift, weight, rng)
    return {
        "prior": parameters(design, values[None]),
        "prior_predictive": labelled(design, covariance=((*SAMPLE, *PAIR), replicates[None])),
        "observed_data": observed(fit),
    }
