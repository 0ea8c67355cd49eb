"""A draw without the migrations that do not matter.

The prior puts edges where the data cannot object: with a tiny weight, or between sisters. They
would split branches and add to the count of migrations, so each draw is reported without them.
"""

import numpy as np

from bayesmix._graph_posterior.drifts import Trial, exact_gain, rough_gain, take_drifts
from bayesmix._graph_posterior.model import Limits
from bayesmix._graph_posterior.moves import Move, is_possible, make
from bayesmix._graph_posterior.walker import Walker, adopt, find_changes, name_nodes, survey
from bayesmix._search.edits import REMOVE
from bayesmix._support.compiling import inner, signed

# A migration matters if removing it, and refitting what lies near it, costs this much ln L.
MATTERS = 2.0
_HOPELESS = 100.0  # a cost that no change of other weights would make up for
_PROBE, _LEAST_WEIGHT = 0.06, 0.005


@inner
def prune(
    limits: Limits, walkers: tuple[Walker, Walker, Walker], trial: Trial, precision: float
) -> None:
    """Make the third walker the first one's graph, less each edge that does not matter."""
    now, new, draw = walkers
    n = len(limits.marks)
    for v in range(len(now.weight)):
        now.changed[v], draw.drift[0, v] = True, now.drift[0, v]
    adopt(draw, now)
    removed = True
    while removed:
        removed = False
        for place in range(2 * n + 2, 2 * len(draw.weight)):
            v = place >> 1  # Its minor edge is tried first.
            move = Move(signed(REMOVE), place ^ (draw.weight[v] <= 0.5), signed(0), np.nan)
            if draw.parents[v, 1] < 0 or not is_possible(draw, n, move):
                continue
            make(draw, new, n, move)
            gain = _gain(limits, draw, new, trial, precision)
            for other in range(n + 1, len(draw.weight) if -_HOPELESS < gain < 0 else 0):
                if new.parents[other, 1] >= 0 and _is_touched(draw, new, other):
                    gain = _refit_weight(limits, draw, new, trial, precision, other)
            if gain > -5 * MATTERS and exact_gain(trial) > -MATTERS:
                name_nodes(new, n)
                adopt(draw, new)
                take_drifts(draw, new, trial)
                removed = True


@inner
def _gain(limits: Limits, draw: Walker, new: Walker, trial: Trial, precision: float) -> float:
    if not survey(limits, new):
        return -np.inf
    find_changes(draw, new, len(limits.marks))
    low, high = rough_gain(draw, new, trial, precision)
    return (low + 3 * high) / 4


@inner
def _is_touched(draw: Walker, new: Walker, v: int) -> bool:
    return new.changed[v] or new.changed[draw.parents[v, 0]] or new.changed[draw.parents[v, 1]]


@inner
def _refit_weight(
    limits: Limits, draw: Walker, new: Walker, trial: Trial, precision: float, v: int
) -> float:
    """Move a weight to the top of a parabola through three gains, and return the gain there."""
    given = new.weight[v]
    centre, slope, bend = (
        min(max(given, _PROBE + _LEAST_WEIGHT), 1 - _PROBE - _LEAST_WEIGHT),
        0.0,
        0.0,
    )
    for k in range(-1, 2):
        new.weight[v] = centre + k * _PROBE
        gain = _gain(limits, draw, new, trial, precision)
        slope, bend = slope + k * gain / 2, bend + (2 - 3 * k * k) * gain
    top = centre + _PROBE * slope / bend
    new.weight[v] = top if bend > 0 and _LEAST_WEIGHT < top < 1 - _LEAST_WEIGHT else given
    return _gain(limits, draw, new, trial, precision)
