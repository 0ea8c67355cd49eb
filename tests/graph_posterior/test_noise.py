"""The subspace of the learnt noise, on blocks whose variance along every axis is known."""

import numpy as np
import pytest

from bayesmix._graph_posterior.noise import LearntNoise
from bayesmix._values.noise import Metric

POPULATIONS, GROUPS = 20, 3000


def learnt(true_variances):
    """The variance that each of the first entries gets, once all of them have been offered."""
    metric = Metric(np.eye(POPULATIONS))
    entries, count = np.eye(metric.entries), len(true_variances)
    errors = np.random.default_rng(1).normal(0, GROUPS**-0.5, (GROUPS, metric.entries))
    errors[:, :count] *= np.sqrt(true_variances)
    none = errors[:0]
    plain = LearntNoise(np.eye(POPULATIONS), metric, errors, entries, none, np.ones(0), none, 1.0)
    noise = plain._widened(entries[:count])
    return noise.weighed(entries[:count], 1).diagonal(), len(noise.axes)


def test_strong_axes_are_all_kept_however_many_they_are():
    variances, axes = learnt(np.full(100, 8.0))
    assert axes == 100 and variances == pytest.approx(8, rel=0.1)


def test_mild_axes_do_not_fill_the_subspace_or_crowd_out_strong_ones():
    variances, axes = learnt(np.repeat([1.4, 8.0], [110, 10]))
    assert axes < 60 and variances[110:] == pytest.approx(8, rel=0.1)
