"""What the chains sample: a likelihood in the whitened covariance, the priors and the rules.

The whitened covariance is S = sum over branches v of c_v a_v a_v' + noise, where a_v is the
whitened vector of ancestry through v. The noise has a variance of 1 in every direction but a few
axes U_k, which `noise` learns, so its precision is P = I + sum over k of g_k U_k U_k'. A factor for
misfit multiplies all variances. With t_vk = a_v'U_k a_v, all that a chain needs of the data are

    <a_u a_u', P a_v a_v'> = (a_u'a_v)² + sum over k of g_k t_uk t_vk    and    a_v'(PS) a_v.

The products a_u'a_v and a_u'(PS) a_v are linear in each vector, and so follow from the leaves'.
"""

from typing import NamedTuple

import numpy as np

from bayesmix._graph_posterior.lanes import rounded_up
from bayesmix._values.noise import Metric

# Drifts, and the tips' errors as shares of their corrections, have Lomax priors of this shape.
LOMAX_SHAPE = 2
TIP_ERROR_SCALE = 0.02
# The logarithm of the factor for misfit is exponential, with this mean if the graph fits, or not.
FITTING, UNFITTING = 0.02, 0.3


class ChainLikelihood(NamedTuple):
    """``products`` holds a_i'a_j and a_i'(PS) a_j for the leaves, and ``total`` is <S, PS>.

    Row i n + j of ``axes`` is a_i'U_k a_j, and the one row of ``gains`` is g; zeros fill both to a
    whole number of lanes. ``entries`` is the sum of squared residuals to expect without misfit.
    ``ceiling`` is about the most that one branch can add to S, as c |a|². A ``power`` of 0 turns
    the likelihood off.
    """

    products: np.ndarray
    axes: np.ndarray
    gains: np.ndarray
    total: float
    entries: float
    ceiling: float
    power: float = 1.0


def likelihood_of(
    covariance: np.ndarray, metric: Metric, axes: np.ndarray, variances: np.ndarray
) -> ChainLikelihood:
    """For whitened noise with these variances along these orthonormal rows, and else of 1."""
    leaves, seen = metric.leaves, metric.whiten(covariance[None])[0]
    gains = 1 / variances - 1
    weighed = seen + (axes @ seen * gains) @ axes
    plain, pull, *others = metric.matrices(np.vstack([seen, weighed, axes]))
    columns = np.zeros((len(leaves) ** 2, rounded_up(len(axes))))
    for k, axis in enumerate(others):
        columns[:, k] = (leaves @ axis @ leaves.T).ravel()
    return ChainLikelihood(
        np.stack([leaves @ leaves.T, leaves @ pull @ leaves.T]),
        columns,
        np.pad(gains, (0, columns.shape[1] - len(gains)))[None].copy(),
        float(seen @ weighed),
        float(metric.entries),
        float(np.abs(np.linalg.eigvalsh(plain)).mean()),
    )


class ChainPrior(NamedTuple):
    """``of_a_graph`` is the log prior of one graph, by its number of migrations.

    ``corrections`` is each tip's sampling noise. ``longest`` is the length of a long branch, which
    shapes only the proposals. ``unfitting`` is the chance, by the number of migrations, that the
    data hold more than such a graph can show.
    """

    of_a_graph: np.ndarray
    mean_drift: float
    longest: float
    corrections: np.ndarray
    unfitting: np.ndarray


class Limits(NamedTuple):
    """The user's rules, with groups as sums of the leaves' ``hashes``; 0 for no outgroup.

    ``required`` has a row of source and target for each migration. The root stays just above the
    leaf ``pinned``, if that is not -1. ``marks`` are numbers that sum to 0, one for each leaf.
    """

    hashes: np.ndarray
    marks: np.ndarray
    protected: np.ndarray
    outgroup: int
    pinned: int
    required: np.ndarray


class ChainModel(NamedTuple):
    likelihood: ChainLikelihood
    prior: ChainPrior
    limits: Limits
