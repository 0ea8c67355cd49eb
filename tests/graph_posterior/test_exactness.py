"""Short forms of the checks in tests/verification/graph_exactness.py."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from bayesmix._graph_posterior.chain import Task, run_round, start_at
from bayesmix._graph_posterior.jumps import NO_PATCHES
from bayesmix._graph_posterior.prior import graph_prior
from bayesmix._values.arrays import ArrayGraph
from tests.support import graph_space as space
from tests.support import plain_chain
from tests.support.simulate import random_history
from tests.verification.graph_exactness import twins_apart

N = 4


@pytest.mark.parametrize("pinned", [True, False])
def test_without_the_likelihood_the_chain_returns_the_prior(pinned):
    graphs = space.all_graphs(N, 1, pinned)
    assert len(graphs[0]) == (3 if pinned else 15)
    model = space.model_of(9 * np.eye(N), space.whitening(N, 1), 2, 1, pinned=pinned, power=0.0)
    chains = space.unpruned_states(model, next(iter(graphs[0].values())), 1000, seed=1, sweeps=5)
    found, expected = space.shape_shares(chains), space.prior_shares(graphs, N, 2)
    assert set(found) <= set(expected)
    counts = np.array([[found.get(key, 0), share] for key, share in expected.items()]).T * 1000
    assert stats.chisquare(*counts).pvalue > 0.001
    tips = [chain.nodes[1, 2] for chain in chains if chain.nodes[1, 0] != N]
    assert stats.kstest(tips, stats.lomax(2).cdf).pvalue > 0.001
    # The factor's log is near 0 unless the graph is unfitting: 1 tree in 100, and 1 in 10 others.
    trees = np.mean([len(chain.nodes) == 2 * N - 1 for chain in chains])
    large = (0.01 * trees + 0.1 * (1 - trees)) * np.exp(-0.15 / 0.3)
    assert np.mean([chain.numbers[0] > 0.15 for chain in chains]) == pytest.approx(large, abs=0.02)


def test_the_whole_sampler_matches_an_enumeration_with_numerical_integration():
    graphs, transform = space.all_graphs(N, 1), space.whitening(N, 3)
    ancestry = np.array([[0, 1, 0.5, 0], [0, 0, 0.5, 1], [1, 0, 0, 0]])
    covariance = 2 * ancestry.T @ ancestry + 0.1 * np.eye(N)
    rng, model = np.random.default_rng(1), space.model_of(covariance, transform, 0.5, 1)
    whole, states = space.integrated(graphs, covariance, transform, 0.5, rng, 150_000, 100)
    tree, noise = next(iter(graphs[0].values())), space.noise_of(covariance, transform)
    draws = [each for seed in range(3) for each in space.shipped_draws(model, noise, tree, seed)[0]]
    expected = space.pruned_shares(model, whole, states)
    assert space.distance(expected, space.prior_shares(graphs, N, 0.5)) > 0.2
    assert (
        space.distance(expected, space.shape_shares(draws)) < 0.07 < space.distance(expected, whole)
    )


@pytest.mark.parametrize("count", [0, 5, 20])
def test_the_likelihood_that_a_chain_keeps_up_is_the_plain_one(count):
    n, rng = 18, np.random.default_rng(count)
    frequencies, transform = rng.normal(size=(40, n)), space.whitening(n, 2)
    covariance, (noise, precision) = (
        frequencies.T @ frequencies / 10,
        space.uneven_noise(n, count, rng),
    )
    model = space.model_of(covariance, transform, 50, 4, noise=noise)
    plain = plain_chain.Posterior(covariance, transform, precision, 1.0, 50, 4)
    parents = np.full((2 * n - 1, 2), -1)  # a ladder
    parents[:, 0] = [*range(n, 2 * n - 1), 2 * n - 2, -1, *range(n, 2 * n - 2)]
    chain, migrations = start_at(model, ArrayGraph(parents, *np.ones((2, 2 * n - 1)))), []
    for seed in range(5):
        chain, [draw] = run_round(model, NO_PATCHES, Task(chain, 1, 10, seed))
        edges, drifts = space.edges_of(chain.nodes), chain.nodes[:, 2]
        drifts = drifts[plain_chain.branches(edges, n)]
        expected = plain.log_likelihood(plain.columns(edges), drifts, chain.numbers[0])
        assert draw.log_likelihood == pytest.approx(expected, rel=1e-9)
        migrations.append(len(plain_chain.admixed(edges)))
    assert max(migrations) >= 3


def test_the_compiled_chain_samples_what_the_plain_one_does():
    """So short a plain chain errs by up to 0.1 in its slowest claims, and far less in others."""
    apart, errors = twins_apart(steps=8000, seed=1)
    assert (apart < 4 * errors + 0.01).all() and errors.max() < 0.1


@pytest.mark.parametrize("n", [7, 12, 30])
def test_the_odds_are_those_of_a_migration_that_data_can_show(n):
    """On random trees, count the migrations that make a cycle of four edges or more."""
    counts = []
    for seed in range(10):
        tree = nx.DiGraph(edge[:2] for edge in random_history(n - 1, seed=seed).graph.edges)
        [root] = (v for v in tree if not tree.in_degree(v))
        [rest] = (v for v in tree[root] if tree.out_degree(v))
        edges = list(nx.contracted_nodes(tree, rest, root, self_loops=False).edges)
        below = {v: nx.descendants(tree, v) for v in tree}
        counts.append(
            sum(
                not {*source} & {*target} and source[1] not in below[target[1]]
                for source, target in product(edges, edges)
                if target[1] not in tree[root]
            )
        )
    each = np.exp(graph_prior(n, 0.25, 1)[1])  # Two migrations give one graph, by its two parents.
    assert each * np.mean(counts) / 2 == pytest.approx(0.25, rel=0.25)
