"""Score a new edge between every pair of edges at once, without fitting any.

A migration of weight w changes the covariance by w (b d' + d b'), apart from a term that the
target's own drift absorbs. Here b is the target's ancestry, and d the covariance with the leaves
of (source - target). With that slope projected off the present parameters' slopes, a regression
on the residual gives w and the gain in ln L. A weight near 1 is a subtree that belongs elsewhere.

The projected slope's squared length is the variance of its product with noise that has been
projected likewise. A few dozen draws give it roughly for all pairs, and the best pairs are then
scored exactly. The plain twin is a regression on each slope in turn, in `test_moves`.
"""

import numpy as np

from bayesmix._fit.active_set import backward, forward
from bayesmix._fit.primitives import Bundle, add, assign, dot, mix, product, summed
from bayesmix._fit.recursions import gather, inherit, weigh
from bayesmix._fit.workspace import Workspace, precision_matrix, slope_products, weigh_slope
from bayesmix._support.compiling import inner, kernel, signed
from bayesmix._values.moments import Moments, centre

_PROBES = 32  # the residual, and then draws of noise
# The least and most weight of each kind of new edge: a migration, and a regraft.
_WEIGHTS = ((0.0, 1.0), (0.6, 100.0))
# How many of each are scored exactly: in all, and for any one target.
_SHORTLISTS, _PER_TARGET = (96, 48), 6
_LEAST_GAIN = 1e-6

_gap_squared = summed(lambda x, y: (x - y) * (x - y))
_gap_times = summed(lambda x, y, b: (x - y) * b)


def noise_probes(moments: Moments) -> np.ndarray:
    """Matrices M such that the sum of all (M * E).sum()**2 is about <E, E>. The first is spare."""
    n = len(moments.covariance)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, n, n))
    noise = np.triu(signs, 1) / np.sqrt(2)
    noise += noise.transpose(0, 2, 1) + signs * np.eye(n)
    noise *= np.sqrt(precision_matrix(moments) / (_PROBES - 1))
    return 2 * (noise.sum(1)[:, None] * np.eye(n) - noise) if moments.on_f2 else centre(noise)


class Screen(Bundle):
    """Screens whichever graph was last fitted in a workspace."""

    def __init__(self, space: Workspace, probes: np.ndarray) -> None:
        (size, n), self.space, self.probes = space.ancestry.shape, space, probes
        # By node: the product of each projected probe with the slope that a target would have, if
        # d were the node's ancestry, or its covariance with the leaves.
        self.along, self.at_node = np.zeros((2, size, _PROBES))
        # How far d moves along an edge, in units of its ancestry.
        self.reach = np.zeros(2 * size)
        # By kind, the best few sources of each target: the rough gain, the source, and the best
        # point on it, in drift from its top.
        self.gains, self.offsets = np.zeros((2, 2, 2 * size * _PER_TARGET))
        self.sources = np.zeros(self.gains.shape, np.int64)
        self.pairs = np.zeros((2, max(_SHORTLISTS), 4))
        # Scratch.
        self.own, self.fitted = np.zeros((2, size, n))
        self.products, self.d, self.ones = np.zeros(len(space.nodes)), np.zeros(n), np.ones(size)
        self.under = np.zeros(size, bool)
        super().__init__()

    def __call__(self, closed: np.ndarray, kinds: int) -> list[np.ndarray]:
        """The best migrations and then, if there are two ``kinds``, the best regrafts.

        Each is a row of the gain, the target edge, the source edge and the weight, best first.
        ``closed`` is True at [0, edge] where no migration may flow into it, and at [1, edge] where
        no new edge may touch it.
        """
        self.gains[:], self.pairs[:] = 0, 0
        _screen(self, np.empty((*self.probes.shape[1:], _PROBES)), closed, kinds)
        useful = (rows[rows[:, 0] > _LEAST_GAIN] for rows in self.pairs[:kinds])
        return [rows[np.argsort(-rows[:, 0])] for rows in useful]


@kernel
def _screen(screen: Screen, projected: np.ndarray, closed: np.ndarray, kinds: int) -> None:
    space, graph = screen.space, screen.space.graph
    parents, reach = graph.parents, screen.reach
    assign(reach, 0.0)
    for k in range(_PROBES):
        _project(screen, k, projected)
    for at in range(1, len(parents)):
        v = space.order[at]
        reach[2 * v], above = graph.drift[v], parents[v, 0]
        # An edge into an admixed node can take over the drift below that node.
        for edge in range(2 * above, 2 * above + 2 * (parents[above, 1] >= 0)):
            reach[edge] = graph.drift[v] / max(_share(graph.weight, edge), 0.1)
    for at in range(1, len(parents)):
        _score_sources(screen, space.order[at], projected, closed, kinds)
    for kind in range(kinds):
        gains = screen.gains[kind]
        for row in range(_SHORTLISTS[kind]):
            best, most = signed(-1), _LEAST_GAIN
            for at in range(len(gains)):
                if gains[at] > most:
                    best, most = at, gains[at]
            if best >= 0:
                gains[best] = 0.0
                _score_exactly(screen, kind, best, screen.pairs[kind, row])


@inner
def _project(screen: Screen, k: int, projected: np.ndarray) -> None:
    """projected[:, :, k] = probe k less its regression on the active slopes.

    Drifts at zero are held there, so that a wish for negative drift counts as evidence.
    """
    space, probe, own, fitted = screen.space, screen.probes[k], screen.own, screen.fitted
    problem, graph, rows, n = space.problem, space.graph, space.rows, len(probe)
    if k == 0:
        assign(probe, space.residual)
        weigh(probe, space.precision, space.on_f2 > 0, space.margin)
    assign(rows, probe, 0, n * n)
    slope_products(space, screen.products)
    forward(problem, screen.products, problem.step)
    backward(problem, problem.step)
    assign(own, 0.0)
    for at in range(problem.active[0]):
        v = space.nodes[problem.free[at]]
        product(own[v], problem.step[at] / 2, space.contrast[v])
    inherit(graph.parents, space.order, graph.weight, screen.ones, own, fitted)
    for i in range(n):
        for j in range(n):
            rows[i, j] = fitted[i, j] + fitted[j, i]
    weigh(rows, space.precision, space.on_f2 > 0, space.margin)
    for i in range(n):
        for j in range(n):
            projected[i, j, k] = probe[i, j] - rows[i, j]
    if k == 0:
        add(probe, -1.0, rows)


@inner
def _score_sources(
    screen: Screen, t: int, projected: np.ndarray, closed: np.ndarray, kinds: int
) -> None:
    """Score each source for the edges into node t, roughly.

    Every product is linear in d, so the graph's recursions carry it from leaves to sources.
    """
    space, graph, along, under = screen.space, screen.space.graph, screen.along, screen.under
    parents, order, n = graph.parents, space.order, len(projected)
    assign(along, 0.0, 0, n * _PROBES)
    for i in range(n):
        if space.ancestry[t, i]:
            add(along, 2 * space.ancestry[t, i], projected[i], 0, n * _PROBES)
    gather(parents, order, graph.weight, along, n)
    inherit(parents, order, graph.weight, graph.drift, along, screen.at_node)
    for at in range(1, len(order)):
        v = order[at]
        under[v] = v == t or under[parents[v, 0]] or (parents[v, 1] >= 0 and under[parents[v, 1]])
    for target in range(2 * t, 2 * t + 1 + (parents[t, 1] >= 0)):
        top = parents[t, target % 2]
        movable = kinds > 1 and top != n and parents[top, 1] < 0
        for source in range(0 if closed[1, target] else 2 * len(order)):
            over = parents[source // 2, source % 2]
            if over >= 0 and not under[over] and source != target and not closed[1, source]:
                moves = movable and top != over and top != source // 2
                _score_pair(screen, target, source, int(closed[0, target]), 1 + moves)


@inner
def _score_pair(screen: Screen, target: int, source: int, first: int, kinds: int) -> None:
    """Take the best of four points on the source edge, and keep it if among the target's best.

    At the point f, the products are those at its top plus f times those along it. The first is the
    pull, and the others' squares add up to the squared length.
    """
    graph, length, b = screen.space.graph, screen.reach[source], screen.along[source // 2]
    here = screen.at_node[graph.parents[target // 2, target % 2]]
    there = screen.at_node[graph.parents[source // 2, source % 2]]
    at_top, rise = there[0] - here[0], b[0]
    if max(at_top, at_top + length * rise) <= 0:
        return
    dd = _gap_squared(there, here) - at_top * at_top
    db, bb = _gap_times(there, here, b) - at_top * rise, dot(b, b) - rise * rise
    share = max(_share(graph.weight, target), 1e-3)
    for kind in range(first, kinds):
        gains, best, offset, worst = screen.gains[kind], 0.0, 0.0, target * _PER_TARGET
        for place in range(4):
            f = length * (0.05 + 0.3 * place)
            norm = share * share * (max(dd + f * (2 * db + f * bb), 0.0) + 1e-12)
            gain, _ = _regression(share * (at_top + f * rise), norm, kind)
            if gain > best:
                best, offset = gain, f
        for at in range(worst + 1, worst + _PER_TARGET):
            worst = at if gains[at] < gains[worst] else worst
        if best > gains[worst]:
            gains[worst], screen.offsets[kind, worst] = best, offset
            screen.sources[kind, worst] = source


@inner
def _score_exactly(screen: Screen, kind: int, at: int, pair: np.ndarray) -> None:
    """Fill in a row, by regression on the slope less its part along the active ones."""
    space, graph, d = screen.space, screen.space.graph, screen.d
    target, source = at // _PER_TARGET, screen.sources[kind, at]
    top, over = graph.parents[target // 2, target % 2], graph.parents[source // 2, source % 2]
    mix(d, 1.0, space.shared[over], -1.0, space.shared[top])
    add(d, screen.offsets[kind, at], space.ancestry[source // 2])
    product(d, 2 * max(_share(graph.weight, target), 1e-3), d)
    whole = weigh_slope(space, space.ancestry[target // 2], d)
    pull = 0.0
    for i in range(len(d)):  # with the projected residual
        pull += space.ancestry[target // 2, i] * dot(d, screen.probes[0, i])
    slope_products(space, screen.products)
    along = forward(space.problem, screen.products, space.problem.step)
    pair[0], pair[3] = _regression(pull, max(whole - along, 0.0) + 1e-7 * whole + 1e-12, kind)
    pair[1], pair[2] = target, source


@inner
def _regression(pull: float, norm: float, kind: int) -> tuple[float, float]:
    """The gain w pull - w² norm / 2 at the best weight that the kind allows, and that weight."""
    w = min(max(pull / norm, _WEIGHTS[kind][0]), _WEIGHTS[kind][1])
    return w * (pull - w * norm / 2), w


@inner
def _share(weight: np.ndarray, edge: int) -> float:
    return weight[edge // 2] if edge % 2 else 1 - weight[edge // 2]
