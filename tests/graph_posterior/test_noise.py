"""The subspace of the learnt noise, once more directions want an axis than it holds."""

import numpy as np
import pytest

import bayesmix
from bayesmix._graph_posterior.api import _model
from bayesmix._graph_posterior.chain import Task, run_round, start_at, state_of
from bayesmix._graph_posterior.jumps import NO_PATCHES
from bayesmix._support.views import unwrap
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.noise import Metric
from tests.support.graph_space import noise_of
from tests.verification.graph_real_data import read

POPULATIONS, GROUPS = 20, 3000


def learnt(true_variances):
    """The variance that each of the first entries gets, once all of them have been offered."""
    metric = Metric(np.eye(POPULATIONS))
    entries, count = np.eye(metric.entries), len(true_variances)
    errors = np.random.default_rng(1).normal(0, GROUPS**-0.5, (GROUPS, metric.entries))
    errors[:, :count] *= np.sqrt(true_variances)
    noise = noise_of(np.eye(POPULATIONS), metric.transform, errors)._widened(entries[:count])
    return noise.weighed(entries[:count], 1).diagonal(), len(noise.axes)


def test_strong_axes_are_all_kept_however_many_they_are():
    variances, axes = learnt(np.full(100, 8.0))
    assert axes == 100 and variances == pytest.approx(8, rel=0.1)


def test_mild_axes_do_not_fill_the_subspace_or_crowd_out_strong_ones():
    variances, axes = learnt(np.repeat([1.4, 8.0], [110, 10]))
    assert axes < 60 and variances[110:] == pytest.approx(8, rel=0.1)


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_the_settled_noise_depends_less_on_which_graphs_were_drawn(shared_data):
    data, options = read("tuichub")
    search = unwrap(bayesmix.search(data, **options, effort=0.1, seed=1, jobs=1))
    model, plain = _model(search, 0.25)
    start = start_at(model, ArrayGraph.of(search.best.graph, search.best.graph.populations))
    rounds = [run_round(model, NO_PATCHES, Task(start, 24, 5, seed)) for seed in (1, 2)]
    drawn = [[state_of(draw.nodes) for draw in each.draws] for each in rounds]
    single = [plain.learnt_from(graphs) for graphs in drawn]
    settled = [noise.settled([], graphs) for noise, graphs in zip(single, drawn, strict=True)]

    def apart(pair):
        first, second = (noise.weighed(np.eye(plain.metric.entries)) for noise in pair)
        return np.linalg.norm(first - second)

    assert apart(settled) < apart(single) / 2
    assert all(noise.variances.max() > 10 for noise in (*single, *settled))
