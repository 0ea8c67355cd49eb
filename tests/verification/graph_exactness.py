"""Does the chain over graphs sample what it is meant to?

    python -m tests.verification.graph_exactness

1. With the likelihood off, on 4 populations with up to 2 migrations, 20,000 states against the
   enumerated prior. It fails if a chi-squared test over all graphs, or a Kolmogorov-Smirnov test
   of the weights or of a drift, gives p below 0.001.
2. On 4 populations with up to 1 migration, 30,000 states against an enumeration with a million
   points of integration for each graph. It fails beyond a total variation of 0.03.
3. On 300 data sets drawn from the model itself, with 6 populations, up to 3 migrations and errors
   at the tips. It fails if, in a band of probability, the share of true claims is more than 3
   standard errors from the mean probability.
"""

import sys

import numpy as np
from scipy import stats

from bayesmix._graph_posterior.chain import state_of
from bayesmix._graph_posterior.rooting import rooted
from bayesmix._values.claims import claims_of, listed
from tests.support import graph_space as space
from tests.support.calibration import bands


def returns_the_prior(count=20_000):
    graphs = space.all_graphs(4, 2)
    model = space.model_of(9 * np.eye(4), space.whitening(4, 1), 3, 2, power=0.0)
    chains = space.unpruned_states(model, next(iter(graphs[0].values())), count, 31, sweeps=6)
    found, expected = space.shape_shares(chains), space.prior_shares(graphs, 4, 3)
    counts = np.array([[found.get(key, 0), share] for key, share in expected.items()]).T * count
    weights = np.concatenate([c.nodes[c.nodes[:, 1] >= 0, 3] for c in chains])
    p_values = [
        stats.chisquare(*counts).pvalue,
        stats.kstest(np.minimum(weights, 1 - weights) * 2, "uniform").pvalue,
        stats.kstest([chain.nodes[1, 2] for chain in chains], stats.lomax(2).cdf).pvalue,
    ]
    print(f"Prior: {list(map(len, graphs))} graphs by m; p = {np.round(p_values, 3)}")
    return min(p_values) > 0.001


def matches_the_enumeration():
    graphs, transform = space.all_graphs(4, 1), space.whitening(4, 3)
    ancestry = np.array([[0, 1, 0.7, 0], [0, 0, 0.3, 1], [1, 0, 0, 0]])
    covariance, rng = 3 * ancestry.T @ ancestry + 0.1 * np.eye(4), np.random.default_rng(12)
    expected = space.integrated_shares(graphs, covariance, transform, 0.25, rng, 10**6)
    model = space.model_of(covariance, transform, 0.25, 1)
    chains = space.unpruned_states(model, next(iter(graphs[0].values())), 30_000, 12)
    apart = space.distance(expected, space.shape_shares(chains))
    learnt = space.distance(expected, space.prior_shares(graphs, 4, 0.25))
    print(f"Enumeration: {apart:.3f} from the chain, and {learnt:.3f} from the prior")
    return apart < 0.03


def is_calibrated(n=6, sets=300, correction=2.0):
    """The histories come from the chain without a likelihood, which the first check holds."""

    def claims(chain):
        return listed(claims_of(rooted(state_of(chain.nodes), n, 1), n), frozenset())

    transform, rng, rows = space.whitening(n, 30), np.random.default_rng(13), []
    tree = next(iter(space.all_graphs(n, 0)[0].values()))
    prior = space.model_of(np.eye(n), transform, 1, 3, power=0.0, corrections=correction)
    for number, truth in enumerate(space.unpruned_states(prior, tree, sets, 13, sweeps=30)):
        state, noise = state_of(truth.nodes), rng.normal(size=(n - 1, n - 1))
        vectors = np.eye(len(state.drift), n)
        for _ in state.drift:
            vectors[n:] = _from_children(state, vectors, n)
        noise = (noise + noise.T) / 2 * np.exp(truth.numbers[0] / 2)
        back = np.linalg.pinv(transform)
        covariance = vectors.T * state.drift @ vectors + back @ noise @ back.T
        model = space.model_of(covariance, transform, 1, 3, corrections=correction)
        drawn = [claims(c) for c in space.unpruned_states(model, tree, 160, 100 + number, 6)]
        for claim in set().union(*drawn):
            share = np.mean([claim in each for each in drawn])
            rows.append((number, share, claim in claims(truth)))
    table = bands(rows)
    print(table.round(3).to_string())
    return bool((abs(table.true - table.said) <= 3 * table.error + 1 / 160).all())


def _from_children(state, vectors, n):
    shares = np.zeros((len(vectors) + 1, len(vectors)))
    for k, share in enumerate((1 - state.weight, state.weight)):
        shares[state.parents[:, k], range(len(vectors))] += share
    return (shares @ vectors)[n:-1]


if __name__ == "__main__":
    passed = [returns_the_prior(), matches_the_enumeration(), is_calibrated()]
    sys.exit(0 if all(passed) else f"FAILED: {passed}")
