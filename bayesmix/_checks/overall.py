"""The overall test of fit, and its share for each population."""

from typing import NamedTuple

import numpy as np

from bayesmix._checks.flips import agreement, p_values, signs, widening
from bayesmix._checks.misfit import ABSORBED, misfit_of
from bayesmix._fit.fitted import FittedGraph
from bayesmix._values.noise import neighbour_products, standard_error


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
