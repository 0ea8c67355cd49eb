"""New drifts for the branches that a move disturbs, so that the move need not guess lengths.

Those are the branches whose vectors change, and their neighbours: the branches whose drifts the
data can trade against theirs. Given all other drifts, the likelihood of this block is Gaussian.
Its drifts are drawn one by one from truncated normals (the GHK method), and the importance
weight of that draw estimates the likelihood with the block integrated out. The same weight is
found for the chain's present drifts, so the ratio of the two is an exact Metropolis ratio. Its
cost depends on the size of the block, not of the graph.

The plain twin in tests/support/plain_chain.py draws all drifts in this way at every move.
"""

import math
from random import gauss, random
from typing import NamedTuple

import numpy as np

from bayesmix._graph_posterior.lanes import WIDTH, dot, load, spread, store, sum_of
from bayesmix._graph_posterior.model import LOMAX_SHAPE, ChainModel
from bayesmix._graph_posterior.walker import Walker, pull, weigh_loads
from bayesmix._support.compiling import inner, signed, unsigned

# The correlation between two drifts' estimates from which their branches count as neighbours. A
# narrow block is cheaper and its weight less noisy, but a wide one comes nearer to a whole refit.
NARROW, WIDE = 0.75, 0.2
_SLOPE = 1.3  # of the exponential that stands for the prior in the draws, over the Lomax scale
_SURE = 5.0  # standard deviations from a bound at which it cannot matter
_ROOT_2, _ROOT_2PI = math.sqrt(2), math.sqrt(2 * math.pi)

# The rows of `Block.notes`. For each branch in the block's own order: a precision that only shapes
# the draws, how far below 0 the drift may go, and its value. Then, in the order of elimination:
# the part of that ridge that is added, the inverse of the pivot, and scratch.
_RIDGE, _SLACK, VALUE, _ADDED, _INVERSE, _REST, _CLIPPED = range(7)


class Block(NamedTuple):
    """One graph's side of a move.

    ``nodes[0]`` lists the branches, and ``nodes[1]`` their places in the order of elimination.
    ``system`` is the upper triangle of the drifts' precision, followed by a column for the data's
    pull on each; ``rows`` is what `eliminate` makes of it.
    ``scales`` are the Lomax prior's, the likelihood's ceiling and the length of a long branch.
    The draws take them ``reach[0]`` times as large.
    """

    nodes: np.ndarray
    system: np.ndarray
    rows: np.ndarray
    notes: np.ndarray
    scales: np.ndarray
    reach: np.ndarray


def new_block(model: ChainModel, size: int) -> Block:
    prior = model.prior
    lomax = prior.mean_drift * (LOMAX_SHAPE - 1)
    scales = np.array([lomax, model.likelihood.ceiling, prior.longest])
    nodes, notes = np.zeros((2, size), np.int64), np.zeros((7, size))
    system, rows = np.zeros((2, size, size))
    return Block(nodes, system, rows, notes, scales, np.ones(1))


@inner
def hold_the_rest(now: Walker, new: Walker, near: np.ndarray, least: float) -> None:
    """Flag the neighbours, as the move back would, and give ``new`` the drifts of the others.

    Two drifts' estimates are correlated by about (a_u'a_v)² / (|a_u|² |a_v|²). The squares of that
    are summed over the changed nodes v, with both their old vectors and their new ones.
    """
    closeness, size = new.drift, len(near)
    for u in range(0, size, WIDTH):
        store(closeness, 0, u, spread(0.0))
    for v in range(size):
        if new.changed[v]:
            old_scale = spread(now.carries[v] / (now.gram[v, v] + 1e-100))
            new_scale = spread(new.carries[v] / (new.gram[v, v] + 1e-100))
            for u in range(0, size, WIDTH):
                old, fresh = load(now.gram, v, u), load(new.gram, v, u)
                old, fresh = old * old * old_scale, fresh * fresh * new_scale
                store(closeness, 0, u, load(closeness, 0, u) + (old * old + fresh * fresh))
    for u in range(size):
        kept = now.carries[u] & ~new.changed[u]
        near[u] = kept & (closeness[0, u] > (least * now.gram[u, u]) ** 2)
        new.drift[0, u] = now.drift[0, u] * (kept & ~near[u])
    pull(now, new.drift)


@inner
def gather(
    now: Walker,
    new: Walker,
    proposed: bool,
    near: np.ndarray,
    errors: np.ndarray,
    precision: float,
    block: Block,
) -> int:
    """Fill the block of the chain's graph, or of the ``proposed`` one, and return its size."""
    nodes, notes, count = block.nodes, block.notes, signed(0)
    carries = new.carries if proposed else now.carries
    # Changed nodes come first, since only their rows of a proposal's products are up to date.
    for v in range(len(carries)):
        nodes[0, unsigned(count)] = v
        count += new.changed[v] & carries[v]
    for v in range(len(carries)):
        nodes[0, unsigned(count)] = v
        count += near[v]
    for i in range(count):
        v = nodes[0, i]
        if proposed and new.changed[v]:
            _fill_changed(now, new, block, i, count, precision)
            length = new.gram[v, v]
        else:
            for j in range(unsigned(i), unsigned(count)):
                block.system[i, j] = precision * now.overlap[unsigned(v), unsigned(nodes[0, j])]
            explained = dot(now.overlap, v, new.drift, signed(0))
            block.system[i, count], length = (
                precision * (now.seen[v, v] - explained),
                now.gram[v, v],
            )
        shortness = max(2 * length / block.scales[1], 1 / block.scales[2])
        notes[_RIDGE, i] = 2 * (shortness / block.reach[0]) ** 2
        notes[VALUE, i], notes[_SLACK, i], nodes[1, i] = now.drift[0, v], errors[v], i
    return count


@inner
def _fill_changed(
    now: Walker, new: Walker, block: Block, i: int, count: int, precision: float
) -> None:
    """The system's row for a changed node, whose overlaps (a_u'a_v)² + g t_u t_v are not kept."""
    v, sums = block.nodes[0, i], spread(0.0)
    weigh_loads(now, new.loads, v)
    for j in range(unsigned(i), unsigned(count)):
        u = block.nodes[0, j]
        along_axes = dot(new.loads if new.changed[u] else now.loads, u, now.pulled, signed(1))
        block.system[i, j] = precision * (new.gram[unsigned(v), unsigned(u)] ** 2 + along_axes)
    for u in range(0, len(new.weight), WIDTH):
        products = load(new.gram, v, u)
        sums = sums + products * products * load(new.drift, 0, u)
    explained = sum_of(sums) + dot(new.loads, v, now.pulled, signed(0))
    block.system[i, count] = precision * (new.seen[v, v] - explained)


@inner
def eliminate(block: Block, count: int, source: np.ndarray) -> None:
    """Gaussian elimination, without pivoting, of the ``source`` into the block's rows.

    Given the later drifts x_j, drift i is then normal with the precision d_i = rows[i, i] plus its
    ridge, and the mean (rows[i, count] - sum of rows[i, j] x_j) / d_i. The ridge fades where the
    data fix the drift, or it would pull a long one far from where they put it.
    """
    rows, notes = block.rows, block.notes
    for i in range(count):
        for start in range(i - i % WIDTH, count + 1, WIDTH):
            part = load(source, i, start)
            for q in range(unsigned(i)):
                part = part - spread(rows[q, i] * notes[_INVERSE, q]) * load(rows, q, start)
            store(rows, i, start, part)
        pivot, ridge = max(rows[i, i], 0.0), notes[_RIDGE, block.nodes[1, i]]
        notes[_ADDED, i] = ridge * ridge / (ridge + pivot)
        # This is 1 / (pivot + added), without waiting for that division.
        notes[_INVERSE, i] = (ridge + pivot) / (pivot * (ridge + pivot) + ridge * ridge)


@inner
def bounds(block: Block, count: int) -> tuple[float, float]:
    """Rough limits on the log weight: at a point that obeys the bounds, and without bounds.

    It also leaves, for `sort`, how far each drift would lie from its bound if it had none.
    """
    rows, notes, total, lost = block.rows, block.notes, 0.0, 0.0
    for i in range(count):
        notes[_REST, i] = notes[_CLIPPED, i] = rows[i, count]
        total += rows[i, count] ** 2 * notes[_INVERSE, i] / 2
    for i in range(count - 1, -1, -1):
        free, mean = notes[_REST, i] * notes[_INVERSE, i], notes[_CLIPPED, i] * notes[_INVERSE, i]
        value = max(mean, -notes[_SLACK, i])
        lost += (value - mean) ** 2 / notes[_INVERSE, i] / 2
        for q in range(unsigned(i)):
            notes[_REST, q] -= rows[q, unsigned(i)] * free
            notes[_CLIPPED, q] -= rows[q, unsigned(i)] * value
        notes[_REST, i] = (free + notes[_SLACK, i]) * math.sqrt(notes[_RIDGE, i])
    return total - lost, total


@inner
def sort(block: Block, count: int) -> None:
    """Put last, to be drawn first, the drifts that the data press hardest against their bound."""
    keys, order = block.notes[_REST], block.nodes[1]
    for i in range(count):
        rank = 0
        for j in range(unsigned(count)):
            rank += (keys[j] > keys[i]) | ((keys[j] == keys[i]) & (j < unsigned(i)))
        order[rank] = i
    for i in range(count):
        a = unsigned(order[i])
        for j in range(unsigned(i), unsigned(count)):
            b = unsigned(order[j])
            block.rows[i, j] = block.system[min(a, b), max(a, b)]
        block.rows[i, count] = block.system[a, count] - _slope(block)


@inner
def weigh(block: Block, count: int, drawing: bool) -> float:
    """The log importance weight of the block's values, which are first drawn if ``drawing``.

    It is likelihood times prior, over the density of the draw. The normal parts cancel but for
    their peak and each √(2π) sd. That leaves each drift's chance to lie above its bound, its Lomax
    prior, and the ridge and the slope taken out again. Factors gather in ``product``, to spare
    logarithms.
    """
    rows, notes, scale, total, product = block.rows, block.notes, block.scales[0], 0.0, 1.0
    for i in range(count):
        notes[_REST, i] = rows[i, count]
        total += rows[i, count] ** 2 * notes[_INVERSE, i] / 2
    for i in range(count - 1, -1, -1):
        at, sd = block.nodes[1, i], math.sqrt(notes[_INVERSE, i])
        mean = notes[_REST, i] * notes[_INVERSE, i]
        low = (-notes[_SLACK, at] - mean) / sd
        if drawing:
            notes[VALUE, at] = mean + sd * _normal_above(low)
        value = notes[VALUE, at]
        tail = 1 + max(value + notes[_SLACK, at], 0.0) / scale
        product *= _ROOT_2PI * sd * LOMAX_SHAPE / scale / tail ** (LOMAX_SHAPE + 1)
        total += (notes[_ADDED, i] * value / 2 + _slope(block)) * value
        if low > 4 * _SURE:  # erfc would underflow, so this is its asymptotic series.
            total -= low * low / 2
            product *= (1 - 1 / low**2 + 3 / low**4) / (low * _ROOT_2PI)
        elif low > -_SURE:
            product *= math.erfc(low / _ROOT_2) / 2
        if not 1e-150 < product < 1e150:
            total, product = total + math.log(product), 1.0
        for q in range(unsigned(i)):
            notes[_REST, q] -= rows[q, unsigned(i)] * value
    return total + math.log(product)


@inner
def _slope(block: Block) -> float:
    return _SLOPE / (block.scales[0] * block.reach[0])


@inner
def _normal_above(low: float) -> float:
    """A standard normal draw above ``low``; in the tail, by Robert's (1995) rejection method."""
    while low < 0.5:
        value = gauss(0.0, 1.0)
        if value > low:
            return value
    rate = (low + math.sqrt(low * low + 4)) / 2
    while True:
        value = low - math.log(1 - random()) / rate
        if not random() > math.exp(-((value - rate) ** 2) / 2):
            return value


class Trial(NamedTuple):
    """The blocks of the chain's graph and of the proposal, and their sizes.

    For each node, ``errors`` is how far below 0 its drift may go, and ``near`` whether it is a
    neighbour of the move. The one ``width`` decides that, and is `NARROW` or `WIDE`.
    """

    old: Block
    new: Block
    counts: np.ndarray
    errors: np.ndarray
    near: np.ndarray
    width: np.ndarray


def new_trial(model: ChainModel, errors: np.ndarray, size: int) -> Trial:
    padded = np.pad(errors, (0, size - len(errors)))
    return Trial(
        new_block(model, size),
        new_block(model, size),
        np.zeros(2, np.int64),
        padded,
        np.zeros(size, bool),
        np.full(1, WIDE),
    )


@inner
def set_reach(trial: Trial, reach: float, width: float) -> None:
    trial.old.reach[0] = trial.new.reach[0] = reach
    trial.width[0] = width


@inner
def rough_gain(now: Walker, new: Walker, trial: Trial, precision: float) -> tuple[float, float]:
    """Limits on the log ratio of the weights, which are negated for the move back."""
    hold_the_rest(now, new, trial.near, trial.width[0])
    low = high = 0.0
    for side in range(2):
        block = trial.new if side else trial.old
        trial.counts[side] = count = gather(
            now, new, side == 1, trial.near, trial.errors, precision, block
        )
        eliminate(block, count, block.system)
        least, most = bounds(block, count)
        low, high = least - high, most - low  # In the end, the new side's less the old side's.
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
