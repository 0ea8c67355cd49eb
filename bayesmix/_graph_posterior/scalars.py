"""Steps of one number at a time, given the graph: the noise's factor, a tip's error or a drift."""

import math
from random import gauss, random

import numpy as np

from bayesmix._graph_posterior.model import (
    FITTING,
    LOMAX_SHAPE,
    TIP_ERROR_SCALE,
    UNFITTING,
    ChainModel,
)
from bayesmix._graph_posterior.walker import Walker, fitted, pull
from bayesmix._support.compiling import inner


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
    pull(now, now.drift)
    for v in range(len(errors)):
        if now.carries[v]:
            value = model.prior.mean_drift * (LOMAX_SHAPE - 1) * _lomax() - errors[v]
            slope = now.seen[v, v] - fitted(now.gram, now.loads, v, now.drift, now.pulled)
            step, bend = value - now.drift[0, v], now.gram[v, v] ** 2
            for k in range(now.gains.shape[1]):
                bend += now.gains[0, k] * now.loads[v, k] ** 2
            if math.log(1 - random()) <= precision * step * (slope - step * bend / 2):
                now.drift[0, v] = value
                for k in range(now.gains.shape[1]):
                    now.pulled[0, k] += step * now.gains[0, k] * now.loads[v, k]


@inner
def _lomax() -> float:
    return (1 - random()) ** (-1 / LOMAX_SHAPE) - 1
