"""Trying one change of the graph: a cheap screen, the exact ratio, and acceptance."""

from typing import NamedTuple

import numpy as np

from bayesmix._graph_posterior.drifts import (
    VALUE,
    Block,
    bounds,
    eliminate,
    gather,
    hold_the_rest,
    new_block,
    sort,
    weigh,
)
from bayesmix._graph_posterior.model import ChainModel
from bayesmix._graph_posterior.walker import Walker
from bayesmix._support.compiling import inner


class Trial(NamedTuple):
    """The blocks of the chain's graph and of the proposal, and their sizes.

    For each node, ``errors`` is how far below 0 its drift may go, and ``near`` whether it is a
    neighbour of the move.
    """

    old: Block
    new: Block
    counts: np.ndarray
    errors: np.ndarray
    near: np.ndarray


def new_trial(model: ChainModel, errors: np.ndarray, size: int) -> Trial:
    padded = np.pad(errors, (0, size - len(errors)))
    return Trial(
        new_block(model, size),
        new_block(model, size),
        np.zeros(2, np.int64),
        padded,
        np.zeros(size, bool),
    )


@inner
def set_reach(trial: Trial, reach: float) -> None:
    trial.old.reach[0] = trial.new.reach[0] = reach


@inner
def rough_gain(now: Walker, new: Walker, trial: Trial, precision: float) -> tuple[float, float]:
    """Limits on the log ratio of the weights, which are negated for the move back."""
    hold_the_rest(now, new, trial.near)
    low = high = 0.0
    for side in range(2):
        block = trial.new if side else trial.old
        trial.counts[side] = count = gather(
            now, new, side == 1, trial.near, trial.errors, precision, block
        )
        eliminate(block, count, block.system)
        least, most = bounds(block, count)
        low, high = least - high, most - low
    return low, high


@inner
def exact_gain(trial: Trial) -> float:
    """After `rough_gain`: draw the proposal's drifts, and give the log ratio of the weights."""
    gain = 0.0
    for side in range(2):
        block, count = trial.new if side else trial.old, trial.counts[side]
        sort(block, count)
        eliminate(block, count, block.rows)
        gain = weigh(block, count, side == 1) - gain
    return gain


@inner
def take_drifts(now: Walker, new: Walker, trial: Trial) -> None:
    for v in range(len(now.weight)):
        now.drift[0, v] = new.drift[0, v]
    for i in range(trial.counts[1]):
        now.drift[0, trial.new.nodes[0, i]] = trial.new.notes[VALUE, i]
