"""The tests of fit, by flipping the sign of each group's residual: overall, by population and f4.

Independent residuals with mean zero are about as likely with either sign. Flipping them keeps
every correlation between the entries, so no covariance has to be estimated or inverted.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesmix._checks.misfit import ABSORBED, Misfit, frequency_covariance, misfit_of
from bayesmix._fit.fitted import FittedGraph
from bayesmix._values.moments import f2_matrix
from bayesmix._values.noise import neighbour_products, standard_error

# With fewer groups than this, leaving out the pairs of neighbours would cost too much.
_ENOUGH_TO_SKIP_NEIGHBOURS = 12
_RUNS = 40
_ROUNDING = 1e-5

_ALL_PAIRS_UP_TO = 40
_PARTNERS = 10
_IN_THE_CACHE = 48  # quartets, with all their flips


@lru_cache(maxsize=4)
def signs(groups: int, flips: int) -> np.ndarray:
    """(1 + flips, groups): the data as they are, then random signs, the same on every call."""
    drawn = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (1 + flips, groups))
    drawn[0] = 1
    drawn.flags.writeable = False
    return drawn


def signs_in_runs(groups: int, flips: int) -> np.ndarray:
    """As `signs`, with a few neighbours flipping together, which keeps their linkage."""
    runs = min(groups, _RUNS)
    return signs(runs, flips)[:, np.arange(groups) * runs // groups]


def widening(groups: int, correlation: float) -> float:
    """What the linkage between those runs adds to the sd of a sum over the groups."""
    return float(np.sqrt(1 + 2 * max(correlation, 0) * min(1, _RUNS / groups)))


def agreement(vectors: np.ndarray, flipped: np.ndarray) -> np.ndarray:
    """For each row of signs, the sum of products between groups.

    Neighbours are left out: over thousands of entries, even the little linkage across the edge
    of a block would add up to a false signal.
    """
    products = np.triu(vectors @ vectors.T, 1 + (len(vectors) >= _ENOUGH_TO_SKIP_NEIGHBOURS))
    return np.einsum("fg,fg->f", flipped @ products.astype(np.float32), flipped)


def p_values(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The share of ``null``, which includes the data as they are, that reaches each value."""
    below = np.searchsorted(np.sort(null), observed - _ROUNDING * np.abs(null).max())
    return (len(null) - below) / len(null)


class OverallTest(NamedTuple):
    """``misfit_ratio`` and ``p_value`` are NaN where the graph leaves nothing to test."""

    misfit_ratio: float
    p_value: float
    degrees_of_freedom: int
    n_groups: int


def overall_test(fit: FittedGraph) -> OverallTest:
    """Do the residuals of different stretches of the genome agree more than by chance?"""
    misfit = misfit_of(fit, "The test of fit")
    groups = len(misfit.whitened)
    if not misfit.degrees_of_freedom:
        return OverallTest(np.nan, np.nan, 0, groups)
    null = agreement(misfit.whitened, signs(groups, 9999))
    p_value = float(p_values(null[0], null))
    return OverallTest(_ratio(misfit.whitened), p_value, misfit.degrees_of_freedom, groups)


def population_tests(fit: FittedGraph) -> tuple[np.ndarray, np.ndarray]:
    """The misfit ratio and p-value of the part of the residual that goes with each population.

    That part is the whitened residual along L e_i, which is what would vanish if population i
    could have any covariances. The p-values allow for the number of populations.
    """
    misfit = misfit_of(fit, "The misfit by population")
    directions = misfit.metric.transform / np.linalg.norm(misfit.metric.transform, axis=0)
    parts = misfit.metric.matrices(misfit.whitened) @ directions
    size = np.linalg.norm(parts, axis=(0, 1))
    tested = np.flatnonzero(size > ABSORBED * size.max())
    ratio, p_value = np.full((2, len(size)), np.nan)
    if len(tested):
        flipped = signs(len(parts), 999)
        null = np.array([agreement(parts[:, :, k].copy(), flipped) for k in tested])
        ratio[tested] = [_ratio(parts[:, :, k]) for k in tested]
        # Linkage that joining groups could not remove widens each factor of a product.
        linked = widening(len(parts), neighbour_products(parts.reshape(len(parts), -1)).mean())
        p_value[tested] = p_values(null[:, 0], null.max(0) * linked**2)
    return ratio, p_value


def _ratio(vectors: np.ndarray) -> float:
    """The squared residual over what sampling error alone would give."""
    return float((vectors.mean(0) ** 2).sum() / (standard_error(vectors) ** 2).sum())


class Quartet(NamedTuple):
    """f4(a, b; c, d), and how far it lies from the graph's value."""

    a: str
    b: str
    c: str
    d: str
    observed: float
    expected: float
    residual: float
    standard_error: float
    z: float
    z_plain: float
    p_value: float
    n_tested: int


def worst_quartets(fit: FittedGraph, count: int) -> list[Quartet]:
    """By p-value, then by |z|. Each is set against the worst of all in sign-flipped data."""
    misfit, covariance = misfit_of(fit, "The test of f4 residuals"), frequency_covariance(fit)
    flipped, f2 = signs_in_runs(len(misfit.terms), 999), f2_matrix(covariance)
    null, batches = np.zeros(len(flipped)), []
    for quartets in _quartets(fit):
        terms = _f4(misfit.terms, quartets)
        size = np.linalg.norm(terms, axis=0)
        whole = np.linalg.norm(_f4(misfit.raw, quartets), axis=0)
        testable = size > ABSORBED * whole
        a, b, c, d = quartets.T
        # The error of an f4 of Gaussian frequencies, times the share that the fit leaves of it.
        error = np.sqrt(f2[a, b] * f2[c, d] + _f4(covariance, quartets) ** 2)[testable]
        error *= size[testable] / whole[testable]
        terms = terms[:, testable]
        # An f4 is a difference of two contrasts, which are far fewer to flip.
        contrasts = (misfit.terms[:, a[0]] - misfit.terms[:, b[0]]).T.astype(np.float32) @ flipped.T
        scores = _scores(contrasts, quartets[testable], error, null)
        batches.append((quartets[testable], scores, terms.mean(0) / standard_error(terms)))
    if not batches:
        return []
    quartets, scores, z = map(np.concatenate, zip(*batches, strict=True))
    null *= widening(len(misfit.terms), neighbour_products(misfit.whitened).mean())
    p_value = p_values(scores, null)
    worst = np.lexsort((-np.abs(z), p_value))[:count]
    return [_described(fit, misfit, quartets[k], p_value[k], len(z)) for k in worst]


def _scores(
    contrasts: np.ndarray, quartets: np.ndarray, error: np.ndarray, null: np.ndarray
) -> np.ndarray:
    """Each quartet's |f4| over its error, unflipped; and raise ``null`` to each flip's largest."""
    unflipped, scale = np.empty(len(quartets)), (1 / error[:, None]).astype(np.float32)
    for first in range(0, len(quartets), _IN_THE_CACHE):
        part = slice(first, first + _IN_THE_CACHE)
        scores = contrasts[quartets[part, 2]]
        scores -= contrasts[quartets[part, 3]]
        scores *= scale[part]
        np.maximum(null, np.abs(scores, out=scores).max(0), out=null)
        unflipped[part] = scores[:, 0]
    return unflipped


def _described(
    fit: FittedGraph, misfit: Misfit, quartet: np.ndarray, p_value: float, tested: int
) -> Quartet:
    observed, expected, terms, raw = (
        _f4(matrices, quartet[None])[..., 0]
        for matrices in (fit.data.moments.covariance, fit.expected, misfit.terms, misfit.raw)
    )
    residual, error = observed - expected, standard_error(terms)
    numbers = observed, expected, residual, error, residual / error, residual / standard_error(raw)
    names = (fit.data.populations[k] for k in quartet)
    return Quartet._make([*names, *map(float, numbers), float(p_value), tested])


def _f4(covariances: np.ndarray, quartets: np.ndarray) -> np.ndarray:
    """(..., quartets) from (..., n, n), for quartets that all begin with the same pair."""
    contrast = covariances[..., quartets[0, 0], :] - covariances[..., quartets[0, 1], :]
    return contrast[..., quartets[:, 2]] - contrast[..., quartets[:, 3]]


def _quartets(fit: FittedGraph) -> Iterator[np.ndarray]:
    """Every two pairs that share no population, in batches (quartets, 4) with one first pair."""
    pairs = _pairs(fit)
    for k, first in enumerate(pairs):
        later = pairs[k + 1 :]
        later = later[((later != first[0]) & (later != first[1])).all(1)]
        if len(later):
            yield np.hstack([np.broadcast_to(first, later.shape), later])


def _pairs(fit: FittedGraph) -> np.ndarray:
    """All pairs, or where they are too many, each population with a few near and far partners.

    Close pairs give the most precise f4. They are chosen from the graph, blind to the residuals.
    """
    by_name = np.argsort(fit.data.populations)
    n = len(by_name)
    if n <= _ALL_PAIRS_UP_TO:
        return by_name[np.column_stack(np.triu_indices(n, 1))]
    distance = f2_matrix(fit.expected)[np.ix_(by_name, by_name)]
    distance = np.round(distance / (distance.max() or 1), 6) - np.eye(n)
    ranks = np.unique(np.geomspace(1, n - 1, _PARTNERS).round().astype(int))
    chosen = np.zeros((n, n), bool)
    np.put_along_axis(chosen, np.argsort(distance, kind="stable")[:, ranks], True, axis=1)
    return by_name[np.argwhere(np.triu(chosen | chosen.T))]
