"""Plain references for the posterior over graphs: every small graph, and integrals by brute force.

A graph is an array with each node's two parents. The leaves come first, then the root.
"""

from collections import Counter
from itertools import product

import networkx as nx
import numpy as np

from bayesmix._graph_posterior.chain import Chain, Draw, Task, run_round, start_at, state_of
from bayesmix._graph_posterior.jumps import NO_PATCHES
from bayesmix._graph_posterior.model import ChainModel, likelihood_of
from bayesmix._graph_posterior.noise import LearntNoise
from bayesmix._graph_posterior.patches import Library
from bayesmix._graph_posterior.prior import graph_prior, limits_of, prior_of
from bayesmix._graph_posterior.sampler import Sampler
from bayesmix._graph_posterior.schedule import Schedule
from bayesmix._graph_posterior.trace import rooted
from bayesmix._search.rules import fingerprint
from bayesmix._search.settings import Settings
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.noise import Metric
from tests.support import plain_chain

MEAN_DRIFT = 1.0


def shape(parents):
    return int(
        fingerprint(parents, np.zeros(len(parents) - len(set(parents.ravel()) - {-1}), bool))
    )


def all_graphs(n, most, pinned=True):
    """For each number of migrations, the graphs by `shape`. Leaf 0 is the outgroup if pinned."""
    level = [[(n, 0), (n, 1)]]
    for leaf in range(2, n):
        grown = []
        for edges in level:
            new = n + leaf - 1
            grown += [[*_split(edges, k, new), (new, leaf)] for k in range(len(edges))]
            below = [(new if parent == n else parent, child) for parent, child in edges]
            grown.append([*below, (n, new), (n, leaf)])
        level = grown
    found = []
    for m in range(most + 1):
        level = [edges for edges in level if not pinned or (n, 0) in edges]
        arrays = (_as_array(edges) for edges in level if _is_allowed(edges, n))
        found.append({shape(parents): parents for parents in arrays})
        tail, head = 2 * n - 1 + 2 * m, 2 * n + 2 * m
        level = [
            [*_split(_split(edges, i, tail), j, head), (tail, head)]
            for edges in (level if m < most else ())
            for i, j in product(range(len(edges)), range(len(edges) + 1))
        ]
    return found


def _split(edges, k, node):
    return [*edges[:k], (edges[k][0], node), *edges[k + 1 :], (node, edges[k][1])]


def _is_allowed(edges, n):
    entering = Counter(child for _, child in edges)
    plain_root = all(entering[child] == 1 for parent, child in edges if parent == n)
    acyclic = nx.is_directed_acyclic_graph(nx.DiGraph(edges))
    return len(set(edges)) == len(edges) and plain_root and acyclic


def _as_array(edges):
    parents = np.full((max(map(max, edges)) + 1, 2), -1)
    for parent, child in edges:
        parents[child, int(parents[child, 0] >= 0)] = parent
    return parents


def lomax(rng, size):
    return MEAN_DRIFT * rng.pareto(2, size)


def prior_draws(parents, n, rng, count):
    """That many of the graph's drifts and weights, for each node, and the covariances they give."""

    def ancestry(v):
        if v < n:
            return np.tile(np.eye(n)[v], (count, 1))
        children = zip(*np.nonzero(parents == v), strict=True)
        return sum(shares[c, k][:, None] * ancestry(c) for c, k in children)

    weights = rng.random((len(parents), count)) * (parents[:, 1:] >= 0)
    shares, drifts = np.stack([1 - weights, weights], 1), np.zeros_like(weights)
    branches = [v for v in range(len(parents)) if parents[v, 0] >= 0 > parents[v, 1]]
    branches.remove(np.flatnonzero(parents[:, 0] == n)[-1])  # The root's two are one.
    drifts[branches] = lomax(rng, (len(branches), count))
    vectors = np.stack([ancestry(v) for v in branches], 1)
    return drifts.T, weights.T, np.einsum("vc,cvi,cvj->cij", drifts[branches], vectors, vectors)


def prior_excess(m, rng, count):
    is_unfitting = rng.random(count) < plain_chain.CHANCE_OF_UNFITTING[m]
    return rng.exponential(np.where(is_unfitting, plain_chain.UNFITTING, plain_chain.FITTING))


def whitening(n, sharpness):
    """Rows that are orthogonal to each other and to a shift of all frequencies."""
    return np.linalg.eigh(np.eye(n) - 1 / n)[1][:, 1:].T * np.sqrt(sharpness)


def model_of(
    covariance, transform, odds, most, *, pinned=True, power=1.0, corrections=0.0, noise=None
):
    """``noise`` is a pair of axes and their variances."""
    n, metric = len(covariance), Metric(transform)
    names, noise = tuple(map(str, range(n))), noise or (np.zeros((0, metric.entries)), np.ones(0))
    return ChainModel(
        likelihood_of(covariance, metric, *noise)._replace(power=power),
        prior_of(graph_prior(n, odds, most), MEAN_DRIFT, 1.3, np.full(n, corrections)),
        limits_of(Settings(names[0] if pinned else None), names),
    )


def noise_of(covariance, transform, errors=None):
    """What the sampler learns from. By default the blocks show exactly a variance of 1."""
    metric, rng = Metric(transform), np.random.default_rng(0)
    if errors is None:
        errors = np.linalg.qr(rng.normal(size=(200, metric.entries)))[0]
    probes = rng.normal(0, 48**-0.5, (48, metric.entries))
    return LearntNoise(covariance, metric, errors, probes, errors[:0], np.ones(0), errors[:0], 1.0)


def shipped_draws(model, noise, parents, seed):
    """Those of the whole sampler: with its scouts, lessons, patches, pruning and stopping rule."""
    start = start_at(model, ArrayGraph(parents, np.ones(len(parents)), np.full(len(parents), 0.3)))
    sampled = Sampler(model, noise, 1, Schedule.of(len(noise.covariance), 1), seed).sample([start])
    return [sample for chain in sampled.chains for sample in chain], sampled.noise


def pruned(model, chain, seed):
    """The draw that a chain in this state would report."""
    [draw] = run_round(model, NO_PATCHES, Task(chain, 1, 0, seed)).draws
    return rooted(state_of(draw.nodes), len(chain.errors), 1)


def unpruned_states(model, parents, count, seed, sweeps=1):
    """A chain's own states, with all their migrations. Its first fifth teaches it patches."""
    chain = start_at(model, ArrayGraph(parents, np.ones(len(parents)), np.full(len(parents), 0.3)))
    library, states = Library(seed), []
    patches, warm_up = library.patches(), count // 4
    for k in range(warm_up + count):
        chain = run_round(model, patches, Task(chain, 1, sweeps, seed * 10**6 + k)).chain
        states.append(chain)
        if k == warm_up - 1:
            library.learn([Draw(each.nodes, 0, 0) for each in states[-2000:]], min(k, 2000))
            patches = library.patches()
    return states[warm_up:]


def shape_shares(states):
    """Of chains, or of samples."""
    graphs = (each.state if hasattr(each, "state") else state_of(each.nodes) for each in states)
    counts = Counter(shape(graph.parents) for graph in graphs)
    return {key: count / len(states) for key, count in counts.items()}


def symmetries(parents, n):
    """The number of ways to swap unsampled nodes that leave the graph as it is."""
    graph = nx.DiGraph(
        (parent, v) for v, row in enumerate(parents) for parent in row if parent >= 0
    )
    nx.set_node_attributes(graph, {v: min(v, n) for v in graph}, "leaf")
    return len(list(nx.vf2pp_all_isomorphisms(graph, graph, node_label="leaf")))


def prior_shares(graphs, n, odds):
    """From the documented formula."""
    shares, each = {}, 1.0
    for m, level in enumerate(graphs):
        shares |= {key: each / symmetries(parents, n) for key, parents in level.items()}
        each *= odds * 2 * (m + 1) / plain_chain.visible_ways(n, m)
    return {key: share / sum(shares.values()) for key, share in shares.items()}


def integrated(graphs, covariance, transform, odds, rng, count, kept=1):
    """Each graph's posterior probability, by averaging the likelihood over the priors.

    Also ``kept`` states of each graph, drawn from its posterior by their importance.
    """
    n, rank, masses, states = len(covariance), len(transform), {}, {}
    prior = prior_shares(graphs, n, odds)
    for m, level in enumerate(graphs):
        for key, parents in level.items():
            drifts, weights, expected = prior_draws(parents, n, rng, count)
            residuals, excess = (
                transform @ (covariance - expected) @ transform.T,
                prior_excess(m, rng, count),
            )
            twice = (residuals**2).sum((1, 2)) * np.exp(-excess) + excess * rank * (rank + 1) / 2
            likelihoods = np.exp(-twice / 2)
            masses[key] = prior[key] * likelihoods.mean()
            states[key] = [
                Chain(
                    np.column_stack([parents, drifts[k], weights[k]]),
                    np.zeros(n),
                    np.array([excess[k], 1]),
                )
                for k in rng.choice(count, kept, p=likelihoods / likelihoods.sum())
            ]
    return {key: mass / sum(masses.values()) for key, mass in masses.items()}, states


def pruned_shares(model, shares, states):
    """The shares of the shapes once each of the states from `integrated` has been pruned."""
    after = Counter()
    for key, chains in states.items():
        for seed, chain in enumerate(chains):
            after[shape(pruned(model, chain, seed).parents)] += shares[key] / len(chains)
    return after


def distance(first, second):
    """The total variation between two distributions."""
    return sum(abs(first.get(k, 0) - second.get(k, 0)) for k in {*first, *second}) / 2


def uneven_noise(n, count, rng):
    """Random axes with their variances, and the precision that they make."""
    entries = n * (n - 1) // 2
    axes = np.linalg.qr(rng.normal(size=(entries, count)))[0].T
    variances = np.geomspace(0.3, 30, count)
    return (axes, variances), np.linalg.inv(np.eye(entries) + axes.T * (variances - 1) @ axes)


def edges_of(nodes):
    """A chain's graph as `plain_chain` holds one."""
    return [
        (int(parent), v, share)
        for v, (*parents, _, weight) in enumerate(nodes[:, :4])
        for parent, share in zip(parents, (1 - weight, weight), strict=True)
        if parent >= 0
    ]
