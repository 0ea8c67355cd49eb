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
_WORTH_REFITTING = 0.2  # in ln L


@inner
def prune(
    limits: Limits, now: Walker, new: Walker, draw: Walker, trial: Trial, precision: float
) -> None:
    """Make ``draw`` the chain's graph, less each edge that does not matter."""
    n = len(limits.marks)
    for v in range(len(now.weight)):
        now.changed[v], draw.drift[0, v] = True, now.drift[0, v]
    adopt(draw, now)
    # Most can go without any other weight being refitted, and those are far quicker to find.
    refitting, removed = False, True
    while removed or not refitting:
        refitting, removed = refitting or not removed, False
        for place in range(2 * n + 2, 2 * len(draw.weight)):
            v = place >> 1  # Its minor edge is tried first.
            move = Move(signed(REMOVE), place ^ (draw.weight[v] <= 0.5), signed(0), np.nan)
            if draw.parents[v, 1] < 0 or not is_possible(draw, n, move):
                continue
            make(draw, new, n, move)
            gain = _gain(limits, draw, new, trial, precision)
            if refitting and -_HOPELESS < gain < 0:
                for other in range(n + 1, len(draw.weight)):
                    if new.parents[other, 1] >= 0 and _is_touched(draw, new, other):
                        gain = _refit_weight(limits, draw, new, trial, precision, other, gain)
                if gain > -5 * MATTERS:  # The trial may still hold a probe.
                    _gain(limits, draw, new, trial, precision)
            elif not refitting and gain < -MATTERS:
                continue
            if gain > -5 * MATTERS and exact_gain(trial) > -MATTERS:
                name_nodes(new, n)
                adopt(draw, new)
                take_drifts(draw, new, trial)
                removed = True


@inner
def _gain(limits: Limits, draw: Walker, new: Walker, trial: Trial, precision: float) -> float:
    """About the change in ln L, with the nearby drifts refitted."""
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
    limits: Limits, draw: Walker, new: Walker, trial: Trial, precision: float, v: int, gain: float
) -> float:
    """Move a weight to the top of a parabola through three gains, and return the gain there."""
    given, slope, bend = new.weight[v], 0.0, 0.0
    centre = min(max(given, _PROBE + _LEAST_WEIGHT), 1 - _PROBE - _LEAST_WEIGHT)
    for k in range(-1, 2):
        new.weight[v] = centre + k * _PROBE
        probe = gain if new.weight[v] == given else _gain(limits, draw, new, trial, precision)
        slope, bend = slope + k * probe / 2, bend + (2 - 3 * k * k) * probe
    top = centre + _PROBE * slope / bend
    rise = bend * ((top - given) / _PROBE) ** 2 / 2
    if not (rise > _WORTH_REFITTING and _LEAST_WEIGHT < top < 1 - _LEAST_WEIGHT):
        new.weight[v] = given
        return gain
    new.weight[v] = top
    return _gain(limits, draw, new, trial, precision)
