"""The Metropolis-Hastings steps of one chain.

A sweep is some blind moves, a stretch of the list of patches, and steps of single numbers: the
noise's factor, each tip's error and each drift. The plain twin is `sample` in
tests/support/plain_chain.py.
"""

import math
from random import gauss, random, seed

import numpy as np

from bayesmix._fit.primitives import Bundle
from bayesmix._graph_posterior.drifts import (
    NARROW,
    WIDE,
    Trial,
    exact_gain,
    rough_gain,
    set_reach,
    take_drifts,
)
from bayesmix._graph_posterior.jumps import MOST_ADDED, Patches, added_by, jump, next_side
from bayesmix._graph_posterior.lanes import dot
from bayesmix._graph_posterior.model import (
    FITTING,
    LOMAX_SHAPE,
    TIP_ERROR_SCALE,
    UNFITTING,
    ChainModel,
)
from bayesmix._graph_posterior.moves import blind_move, is_possible, make
from bayesmix._graph_posterior.pruning import prune
from bayesmix._graph_posterior.schedule import SWEEP
from bayesmix._graph_posterior.walker import (
    Walker,
    adopt,
    find_changes,
    misfit,
    name_nodes,
    prepare,
    survey,
)
from bayesmix._search.edits import ADD, REMOVE
from bayesmix._support.compiling import inner, kernel, signed

_MARGIN = 1.5  # of the screen, in log units
# A drift far beyond the usual draws, as on an unsampled lineage, blocks every move near it. So a
# share of the sweeps draws longer ones, by a factor of up to `_FARTHEST`, and draws more of them.
_FAR_SWEEPS, _FARTHEST = 0.1, 40.0

TALLY = np.dtype(
    [
        ("excess", float),  # the log of the factor on the noise's variance
        ("squares", float),  # the sum of the squared residuals
        ("steps", np.int64),  # blind moves that are left before the next draw
        ("side", np.int64),  # the next side of a patch to look for,
        ("last", np.int64),  # and the end of this sweep's stretch of them
        ("stretch", np.int64),
        ("matches", np.int64),
    ]
)


class Bench(Bundle):
    """All that a chain works on. ``tally`` has one record of `TALLY`."""

    model: ChainModel
    patches: Patches
    now: Walker
    new: Walker
    draw: Walker
    trial: Trial
    tally: np.ndarray


@kernel
def advance(bench: Bench, fresh_seed: int) -> bool:
    """Take the tally's steps and make a draw. A new bench needs a seed; after that give -1.

    False if the chain stopped for lack of room, or if the rules forbid its first graph.
    """
    model = bench.model
    if fresh_seed >= 0:
        seed(fresh_seed)
        if not prepare(model.limits, bench.now, bench.new):
            return False
    if not _take_steps(model, bench.patches, bench):
        return False
    tally = bench.tally[0]
    tally.squares = misfit(model, bench.now)
    precision = model.likelihood.power * math.exp(-tally.excess)
    set_reach(bench.trial, 1.0, WIDE)
    prune(model.limits, bench.now, bench.new, bench.draw, bench.trial, precision)
    return True


@inner
def _take_steps(model: ChainModel, patches: Patches, bench: Bench) -> bool:
    """Each turn makes ``new`` by a jump or a blind move. ``ratio`` is the log of the Hastings ratio
    and of the priors' ratio, but for the drifts' priors, which come with the likelihood."""
    now, new, tally, n = bench.now, bench.new, bench.tally[0], len(model.limits.marks)
    m = signed(0)
    for v in range(len(now.weight)):
        m += now.parents[v, 1] >= 0
    while tally.steps > 0 or tally.side < tally.last:
        if 2 * (n + m + MOST_ADDED) > len(now.weight):
            return False
        if tally.side < tally.last:
            side = next_side(patches, now, tally.side, tally.last)
            tally.side = (side | 1) + 1
            if side == tally.last:
                continue
            tally.matches += 1
            ratio, added = jump(patches, side, model.limits, now, new), added_by(patches, side)
        else:
            if tally.steps % SWEEP == 0:
                far = max(1 - random() / _FAR_SWEEPS, 0.0)
                set_reach(bench.trial, _FARTHEST**far, WIDE if far else NARROW)
            tally.steps -= 1
            if tally.steps % SWEEP == 0:
                _end_sweep(model, bench, m, len(patches.slots))
            move, ratio = blind_move(now, n, m)
            if not is_possible(now, n, move):
                continue
            make(now, new, n, move)
            if not survey(model.limits, new):
                continue
            added = (move.kind == ADD) - (move.kind == REMOVE)
        ratio += model.prior.of_a_graph[m + added] - model.prior.of_a_graph[m]
        if model.prior.unfitting[m + added] != model.prior.unfitting[m]:
            ratio += excess_density(tally.excess, model.prior.unfitting[m + added])
            ratio -= excess_density(tally.excess, model.prior.unfitting[m])
        precision = model.likelihood.power * math.exp(-tally.excess)
        if ratio > -np.inf and _is_accepted(now, new, bench.trial, n, precision, ratio):
            name_nodes(new, n)
            adopt(now, new)
            take_drifts(now, new, bench.trial)
            m += added
    return True


@inner
def _is_accepted(
    now: Walker, new: Walker, trial: Trial, n: int, precision: float, ratio: float
) -> bool:
    """Delayed acceptance: most proposals fail a screen, whose verdict the second stage undoes.

    The screen is 0 unless both limits on the log ratio lie clearly on one side of 0, and the move
    back has the opposite screen. So the two stages together keep detailed balance.
    """
    find_changes(now, new, n)
    low, high = rough_gain(now, new, trial, precision)
    screen = min(high + ratio + _MARGIN, 0.0) + max(low + ratio - _MARGIN, 0.0)
    if screen < 0 and math.log(1 - random()) > screen:
        return False
    return math.log(1 - random()) < exact_gain(trial) + ratio - screen


@inner
def _end_sweep(model: ChainModel, bench: Bench, m: int, sides: int) -> None:
    tally = bench.tally[0]
    step_tip_errors(model, bench.now.drift[0], bench.trial.errors)
    precision = model.likelihood.power * math.exp(-tally.excess)
    step_drifts(model, bench.now, bench.trial.errors, precision)
    tally.excess = step_excess(model, m, tally.excess, misfit(model, bench.now))
    tally.side = tally.last if tally.last < sides else 0
    tally.last = min(tally.side + tally.stretch, sides)


@inner
def step_excess(model: ChainModel, m: int, excess: float, squares: float) -> float:
    """The log of the factor, after a few Metropolis steps at this sum of squared residuals."""
    likelihood, chance = model.likelihood, model.prior.unfitting[m]
    for step in range(6):
        if step % 2 == 0:  # a step of a walk, or a leap to a draw from either part of the prior
            other = abs(excess + gauss(0.0, 1.0) * 3 / math.sqrt(likelihood.entries))
            ratio = 0.0
        else:
            other = -(FITTING if random() < 0.5 else UNFITTING) * math.log(1 - random())
            ratio = excess_density(excess, 0.5) - excess_density(other, 0.5)
        ratio += excess_density(other, chance) - excess_density(excess, chance)
        change = (excess - other) * likelihood.entries
        change += squares * (math.exp(-excess) - math.exp(-other))
        if math.log(1 - random()) < likelihood.power * change / 2 + ratio:
            excess = other
    return excess


@inner
def excess_density(excess: float, unfitting: float) -> float:
    """The log prior of the log of the factor, given the chance that no such graph fits."""
    near, far = math.exp(-excess / FITTING) / FITTING, math.exp(-excess / UNFITTING) / UNFITTING
    return math.log((1 - unfitting) * near + unfitting * far)


@inner
def step_tip_errors(model: ChainModel, drift: np.ndarray, errors: np.ndarray) -> None:
    """New errors for the tips' corrections. Each tip's drift makes up for it, so the fit stays."""
    scale = model.prior.mean_drift * (LOMAX_SHAPE - 1)
    for v in range(len(model.prior.corrections)):
        share = TIP_ERROR_SCALE * _lomax()
        error = share * model.prior.corrections[v]
        if share < 1 and drift[v] + error > 0:
            ratio = (scale + drift[v] + errors[v]) / (scale + drift[v] + error)
            if random() < ratio ** (LOMAX_SHAPE + 1):
                errors[v] = error


@inner
def step_drifts(model: ChainModel, now: Walker, errors: np.ndarray, precision: float) -> None:
    """Offer each drift a value from its prior, whose tail the draws in `drifts` cannot reach."""
    for v in range(len(errors)):
        if now.carries[v]:
            value = model.prior.mean_drift * (LOMAX_SHAPE - 1) * _lomax() - errors[v]
            slope = now.seen[v, v] - dot(now.overlap, v, now.drift, signed(0))
            step, bend = value - now.drift[0, v], now.overlap[v, v]
            if math.log(1 - random()) <= precision * step * (slope - step * bend / 2):
                now.drift[0, v] = value


@inner
def _lomax() -> float:
    return (1 - random()) ** (-1 / LOMAX_SHAPE) - 1
