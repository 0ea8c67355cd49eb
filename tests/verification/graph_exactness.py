"""Does the chain over graphs sample what it is meant to?

    python -m tests.verification.graph_exactness

1. With the likelihood off, on 4 populations with up to 2 migrations, 20,000 states against the
   enumerated prior. It fails if a chi-squared test over all graphs, or a Kolmogorov-Smirnov test
   of the weights or of a drift, gives p below 0.001.
2. On 4 populations with up to 2 migrations and uneven noise, the compiled chain against the plain
   one of tests/support/plain_chain.py, over 150,000 steps. It fails if they differ by more than
   0.03 in the probability of a count, a clade, an admixture or a short tip.

The other two run the whole sampler as it ships: its scouts, its lessons on the noise, its patches,
its pruning and its stopping rule. What they are compared with is pruned by the same code.

3. On 4 populations with up to 1 migration, 20 runs against an enumeration with half a million
   points of integration for each graph. It fails beyond a total variation of 0.03.
4. On 150 data sets drawn from the model itself, with 6 populations, up to 3 migrations, errors at
   the tips, and noise with 3 axes that must be learnt from 200 blocks. It fails if, in a band of
   probability, the share of true claims is more than 3 standard errors from the mean probability.
"""

import sys
from collections import Counter

import numpy as np
from scipy import stats

from bayesmix._graph_posterior.chain import state_of
from bayesmix._graph_posterior.trace import claims_of
from bayesmix._values.claims import listed
from bayesmix._values.noise import Metric
from tests.support import graph_space as space
from tests.support import plain_chain
from tests.support.calibration import bands

ANCESTRY = np.array([[0, 1, 0.7, 0], [0, 0, 0.3, 1], [1, 0, 0, 0]])
COVARIANCE = 3 * ANCESTRY.T @ ANCESTRY + 0.1 * np.eye(4)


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


def twins_apart(steps, seed):
    """How far each probability differs between the plain chain and the compiled one, and the
    standard error of that from ten batches of each."""

    def facts(edges, tip):
        mixed = plain_chain.admixed(edges)
        main = {child: parent for parent, child, share in edges if share > 0.5}
        below = Counter()
        for leaf in range(4):
            v = leaf
            while (v := main.get(v)) is not None:
                below[v] += 1 << leaf
        return {
            len(mixed),
            ("short", tip < 0.3),
            *(("clade", g) for g in below.values()),
            *(("admixed", below[v]) for v in mixed),
        }

    rng, transform = np.random.default_rng(seed), space.whitening(4, 2)
    noise, precision = space.uneven_noise(4, 3, np.random.default_rng(5))
    model = space.model_of(COVARIANCE, transform, 0.5, 2, noise=noise)
    chains = space.unpruned_states(
        model, next(iter(space.all_graphs(4, 0)[0].values())), steps // 5, seed
    )
    plain = plain_chain.Posterior(COVARIANCE, transform, precision, space.MEAN_DRIFT, 0.5, 2)
    slow = plain_chain.sample(plain, space.edges_of(chains[0].nodes), steps, rng)
    theirs = [facts(state.edges, state.drifts[2]) for state in slow]
    ours = [facts(space.edges_of(chain.nodes), chain.nodes[2, 2]) for chain in chains]
    seen = list(set().union(*theirs, *ours))
    first, second = (
        np.reshape([[x in each for x in seen] for each in states], (10, -1, len(seen))).mean(1)
        for states in (theirs, ours)
    )
    return abs((first - second).mean(0)), stats.sem(first - second)


def matches_the_plain_chain():
    print(f"Plain chain: they differ by {(apart := twins_apart(150_000, 11)[0].max()):.3f}")
    return apart < 0.03


def matches_the_enumeration():
    graphs, transform, rng = (
        space.all_graphs(4, 1),
        space.whitening(4, 3),
        np.random.default_rng(12),
    )
    model, noise = (
        space.model_of(COVARIANCE, transform, 0.25, 1),
        space.noise_of(COVARIANCE, transform),
    )
    whole, states = space.integrated(graphs, COVARIANCE, transform, 0.25, rng, 500_000, 1000)
    expected, tree = space.pruned_shares(model, whole, states), next(iter(graphs[0].values()))
    draws = [
        each for seed in range(20) for each in space.shipped_draws(model, noise, tree, seed)[0]
    ]
    apart = space.distance(expected, space.shape_shares(draws))
    learnt = space.distance(expected, space.prior_shares(graphs, 4, 0.25))
    print(f"Enumeration: {apart:.3f} from the sampler, and {learnt:.3f} from the prior")
    return apart < 0.03


def is_calibrated(n=6, sets=150, correction=2.0, blocks=200):
    """The histories come from the chain without a likelihood, which the first check holds."""
    transform, rng, rows = space.whitening(n, 30), np.random.default_rng(13), []
    tree, back = next(iter(space.all_graphs(n, 0)[0].values())), np.linalg.pinv(transform)
    prior = space.model_of(np.eye(n), transform, 1, 3, power=0.0, corrections=correction)
    for number, truth in enumerate(space.unpruned_states(prior, tree, sets, 13, sweeps=30)):
        state, spread = state_of(truth.nodes), np.linalg.inv(space.uneven_noise(n, 3, rng)[1])
        noise, *errors = rng.multivariate_normal(np.zeros(len(spread)), spread, 1 + blocks)
        noise = Metric(transform).matrices(noise[None])[0] * np.exp(truth.numbers[0] / 2)
        vectors = state.shares()[:, :n]
        covariance = vectors.T * state.drift @ vectors + back @ noise @ back.T
        model = space.model_of(covariance, transform, 1, 3, corrections=correction)
        seen = space.noise_of(covariance, transform, np.array(errors) / blocks**0.5)
        draws, learnt = space.shipped_draws(model, seen, tree, 100 + number)
        shown = space.pruned(model._replace(likelihood=learnt.likelihood), truth, number)
        true, said = listed(claims_of(shown, n), frozenset()), Counter()
        for draw in draws:
            said.update(listed(draw.claims, frozenset()))
        rows += [(number, min(count / len(draws), 1), true.get(x, 0)) for x, count in said.items()]
    table = bands(rows)
    print(table.round(3).to_string())
    return bool((abs(table.true - table.said) <= 3 * table.error).all())


if __name__ == "__main__":
    checks = (returns_the_prior, matches_the_plain_chain, matches_the_enumeration, is_calibrated)
    passed = [check() for check in checks]
    sys.exit(0 if all(passed) else f"FAILED: {passed}")
