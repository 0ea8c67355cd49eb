"""One chain between rounds, and the task of running it for one more."""

from typing import NamedTuple

import numpy as np

from bayesmix._graph_posterior.drifts import new_trial
from bayesmix._graph_posterior.jumps import MOST_ADDED, NO_PATCHES, Patches
from bayesmix._graph_posterior.kernel import TALLY, Bench, advance
from bayesmix._graph_posterior.lanes import rounded_up
from bayesmix._graph_posterior.model import ChainModel
from bayesmix._graph_posterior.schedule import SWEEP
from bayesmix._graph_posterior.walker import Walker, new_walker
from bayesmix._search.edits import ROOT, edited
from bayesmix._values.arrays import ArrayGraph

_JUMPS = 50  # tried in a sweep, if there are patches enough
_LONGEST_STRETCH = 20_000


class Chain(NamedTuple):
    """A chain's whole state. ``nodes`` is as in `Draw`, but a tip's drift is less its error.

    ``numbers`` are the log of the factor on the noise's variance, and the share of the patches'
    sides that the chain has lately found in its graph.
    """

    nodes: np.ndarray
    errors: np.ndarray
    numbers: np.ndarray


class Draw(NamedTuple):
    """A graph without the migrations that do not matter; then facts of the graph with them.

    ``nodes`` has a row for each node: its two parents, drift, weight and name.
    """

    nodes: np.ndarray
    log_likelihood: float
    noise_factor: float


class Round(NamedTuple):
    chain: Chain
    draws: list[Draw]


class Task(NamedTuple):
    chain: Chain
    draws: int
    sweeps: int  # from one draw to the next
    seed: int


def state_of(nodes: np.ndarray) -> ArrayGraph:
    return ArrayGraph(nodes[:, :2].astype(np.int64), nodes[:, 2].copy(), nodes[:, 3].copy())


def start_at(model: ChainModel, state: ArrayGraph) -> Chain | None:
    """A chain at this graph, or None if the rules forbid it."""
    if model.limits.pinned >= 0:
        state = edited(state, ROOT, 2 * model.limits.pinned)
    weight = np.where(state.parents[:, 1] >= 0, state.weight.clip(0.01, 0.99), 0.0)
    nodes = np.column_stack([state.parents, state.drift + model.prior.mean_drift / 100, weight])
    chain = Chain(nodes, model.prior.corrections / 2, np.array([0.0, 0.05]))
    allowed = advance(_bench(model, NO_PATCHES, chain, np.zeros(1, TALLY)), 0)
    return chain if allowed else None


def run_round(model: ChainModel, patches: Patches, task: Task) -> Round:
    n, tallies, (excess, rate) = len(task.chain.errors), np.zeros(1, TALLY), task.chain.numbers
    stretch = 2 * int(min(_JUMPS / rate, _LONGEST_STRETCH, len(patches.slots)) / 2)
    tally, seeds = tallies[0], np.random.default_rng(task.seed)
    tally["excess"], tally["stretch"] = excess, stretch
    bench, seed, draws = _bench(model, patches, task.chain, tallies), task.seed, []
    for _ in range(task.draws):
        tally["steps"] = task.sweeps * SWEEP
        while not advance(bench, seed):
            bench = _bench(model, patches, _chain(bench, n, rate), tallies)
            seed = int(seeds.integers(2**31))
        seed, nodes, excess = -1, _nodes(bench.draw, n), tally["excess"]
        nodes[:n, 2] += bench.trial.errors[:n]
        fit = -(tally["squares"] * np.exp(-excess) + model.likelihood.entries * excess) / 2
        draws.append(Draw(nodes, fit, np.exp(excess)))
    rate = (tally["matches"] + rate) / (stretch * task.draws * task.sweeps + 1)
    return Round(_chain(bench, n, rate), draws)


def _bench(model: ChainModel, patches: Patches, chain: Chain, tally: np.ndarray) -> Bench:
    size, state = rounded_up(len(chain.nodes) + 2 * MOST_ADDED + 2), state_of(chain.nodes)
    now, new, draw = (new_walker(model, state, size) for _ in range(3))
    trial = new_trial(model, chain.errors, size)
    return Bench(
        model=model, patches=patches, now=now, new=new, draw=draw, trial=trial, tally=tally
    )


def _chain(bench: Bench, n: int, rate: float) -> Chain:
    numbers = np.array([bench.tally["excess"][0], rate])
    return Chain(_nodes(bench.now, n), bench.trial.errors[:n].copy(), numbers)


def _nodes(walker: Walker, n: int) -> np.ndarray:
    """The rows of the nodes in use. Names have 48 bits, so floats hold them exactly."""
    used = walker.parents[:, 0] >= 0
    used[n] = True
    number = np.append(used.cumsum() - 1, -1)
    columns = [number[walker.parents], walker.drift[0], walker.weight, walker.names]
    return np.column_stack(columns)[used]
