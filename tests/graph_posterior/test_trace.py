"""What is kept of the draws, and how two draws are cut into patches."""

import networkx as nx
import numpy as np
import pytest

from bayesmix._graph_posterior.patches import _connected
from bayesmix._graph_posterior.schedule import LEARNING_ROUNDS, ROUND_DRAWS
from bayesmix._graph_posterior.trace import Trace


@pytest.mark.parametrize(("thinnings", "dropped"), [(0, 1 / 4), (1, 1 / 4), (2, 1 / 8), (3, 1 / 8)])
def test_late_draws_are_evenly_spaced_and_follow_the_learning(thinnings, dropped):
    """Each draw here is the number of the sweep at which it was made."""
    trace, done = Trace(), 0
    for doubling in range(thinnings + 1):
        if doubling:
            trace.thin()
        while trace.rounds < 8:
            sweeps = done + 2**doubling * np.arange(1, ROUND_DRAWS + 1)
            trace.add([list(sweeps), list(-sweeps)])
            done = sweeps[-1]
    first, second = trace.late()
    assert first == list(range(int(dropped * done) + 2**thinnings, done + 1, 2**thinnings))
    assert second == [-sweep for sweep in first]
    assert first[0] > LEARNING_ROUNDS * ROUND_DRAWS


@pytest.mark.parametrize("seed", range(5))
def test_rows_are_grouped_as_networkx_groups_them(seed):
    rng = np.random.default_rng(seed)
    rows = list(
        map(tuple, (rng.integers(1, 70, (30, 3)) * (rng.random((30, 3)) < [1, 1, 0.3])).tolist())
    )
    graph = nx.Graph((row[0], parent) for row in rows for parent in row[1:] if parent)
    expected = [
        [row for row in rows if row[0] in names] for names in nx.connected_components(graph)
    ]
    assert sorted(_connected(rows)) == sorted(expected) and len(expected) > 1
