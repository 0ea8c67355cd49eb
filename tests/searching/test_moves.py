from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.strategies import booleans
from scipy.optimize import lsq_linear

from bayesmix._fit.descent import descend
from bayesmix._fit.design import Design
from bayesmix._fit.workspace import Workspace
from bayesmix._search.edits import TAIL, edited, local_moves, removals
from bayesmix._search.forecast import Forecaster
from bayesmix._search.rules import Rules
from bayesmix._search.screen import Screen, noise_probes
from bayesmix._search.settings import Settings
from bayesmix._search.starts import neighbour_joining, resolved, skeleton, stepwise_addition
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.moments import Moments, centre
from tests.support.graphs import graphs, matrix_data, path_covariance, random_graph


def labelled(state, n):
    dag = nx.DiGraph((p, v) for v, pair in enumerate(state.parents) for p in pair if p >= 0)
    nx.set_node_attributes(dag, {v: min(v, n) for v in dag}, "leaf")
    return dag


def neighbours(graph):
    state, rules = ArrayGraph.of(graph, graph.populations), Rules(Settings(), graph.populations)
    edits = [*local_moves(state, rules.n)[:, 1:].tolist(), *removals(state, rules.n)]
    return rules, [new for edit in edits if rules.fingerprint(new := edited(state, *edit))]


@given(graphs)
def test_every_move_gives_a_binary_graph_over_the_same_populations(graph):
    rules, states = neighbours(graph)
    assert states
    for state in states:
        dag = labelled(state, rules.n)
        assert nx.is_directed_acyclic_graph(dag)
        for v in dag:
            allowed = {(1, 0)} if v < rules.n else {(0, 2)} if v == rules.n else {(1, 2), (2, 1)}
            assert (dag.in_degree(v), dag.out_degree(v)) in allowed


@pytest.mark.parametrize("seed", range(3))
def test_fingerprints_agree_exactly_when_graphs_are_isomorphic(seed):
    rules, states = neighbours(random_graph(seed, 4, 2))
    dags = [(rules.fingerprint(s), labelled(s, rules.n)) for s in states]
    assert len({key for key, _ in dags}) < len(dags)
    for k, (key, dag) in enumerate(dags):
        for other_key, other in dags[:k]:
            same = nx.is_isomorphic(dag, other, node_match=lambda a, b: a == b)
            assert same == (key == other_key)


def fitted(graph, moments):
    state = ArrayGraph.of(graph, graph.populations)
    space = Workspace(moments, moments.covariance, state.parents)
    return space, state._replace(loss=descend(space, *state[:3], 1e-9, np.inf)[0])


def noisy_moments(graph, on_f2):
    moments = matrix_data(graph, noise=3).moments
    return Moments(moments.covariance, moments.standard_errors, None, on_f2)


@settings(max_examples=10)
@given(graphs, booleans())
def test_the_screen_equals_a_regression_on_each_projected_slope(graph, on_f2):
    populations, moments = graph.populations, noisy_moments(graph, on_f2)
    space, state = fitted(graph, moments)
    closed = np.ones((2, state.parents.size), bool)
    closed[:, : 2 * len(populations)] = False
    (pairs,) = Screen(space, noise_probes(moments))(closed, 1)

    design = Design.of(graph, populations)
    drift, weight = design.parameters(state)
    free = np.concatenate([drift > 0, (weight > 0) & (weight < 1)])
    present = moments.standardise(design.slopes(drift, weight))[free].T
    residual = moments.standardise(moments.covariance - design.covariance(drift, weight))
    a = design.ancestry(weight)
    shared = (design.shares(weight).T * state.drift) @ a
    gains = {}
    for target, source in permutations(range(len(populations)), 2):
        for place in (0.05, 0.35, 0.65, 0.95):
            point = shared[state.parents[source, 0]] + place * state.drift[source] * a[source]
            half = np.outer(a[target], point - shared[state.parents[target, 0]])
            slope = moments.standardise(centre(half + half.T))
            slope -= present @ np.linalg.lstsq(present, slope)[0]
            w = np.clip(slope @ residual / (slope @ slope + 1e-9), 0, 1)
            gain = w * slope @ residual - w * w * slope @ slope / 2
            gains.setdefault((2 * target, 2 * source), []).append(gain)
    for gain, target, source, _ in pairs:
        assert np.isclose(gain, gains[target, source], rtol=0.05, atol=0.05).any()
    best = max(map(max, gains.values()))
    assert pairs[:, 0].max(initial=0) >= 0.8 * best - 0.05


@pytest.mark.parametrize("on_f2", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_forecast_for_a_tree_is_the_least_squares_fit_of_the_moved_tree(seed, on_f2):
    """Only the new branches and those of no length are bounded."""
    tree = random_graph(seed, 9, 0)
    populations, moments = tree.populations, noisy_moments(random_graph(seed, 9, 3), on_f2)
    space, state = fitted(tree, moments)

    def branches(state):
        design = Design.of(state.graph(populations), populations)
        slopes = moments.standardise(design.slopes(design.drift, design.weight))
        return slopes, design.drift

    old, drift = branches(state)
    tails = state.parents.ravel()[:, None]
    apart = (tails != np.arange(len(tails)) // 2) & (tails != tails.T)
    far = np.argwhere(apart & (tails != len(populations)))[::7]
    moves = [*local_moves(state, len(populations))[:, 1:], *([TAIL, *pair] for pair in far)]
    rules = Rules(Settings(), populations)
    moves = [m for m in moves if (state.parents.flat[m[1:]] >= 0).all()]
    moves = [m for m in moves if rules.fingerprint(edited(state, *m))]
    assert len(moves) > 20
    for move, cost in zip(moves, Forecaster(space)(np.array(moves)), strict=True):
        slopes, _ = branches(edited(state, *move))
        kept = [np.isclose(old[drift > 0], slope).all(1).any() for slope in slopes]
        bounds = np.where(kept, -np.inf, 0), np.inf
        plain = lsq_linear(slopes.T, moments.standardise(moments.covariance), bounds, "bvls")
        assert cost == pytest.approx(plain.cost - state.loss, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_both_ways_to_start_recover_an_exact_tree(seed):
    tree, rng = random_graph(seed, 12, 0), np.random.default_rng(seed)
    star = skeleton(Settings("Out"), tree.populations)
    covariance = path_covariance(tree, tree.populations)
    for join in (neighbour_joining, lambda distances: stepwise_addition(distances, rng)):
        assert resolved(star, tree.populations, covariance, join).clades == tree.clades
