"""Single changes to an `ArrayGraph`: how each is made, and which ones a graph has.

Each gives a new, unfitted graph, which may be invalid. Drifts are carried over only roughly, since
they just tell the next fit which branches are likely to be zero. `test_moves` checks every move
that is listed here against networkx.
"""

import numpy as np

from bayesmix._support.compiling import inner, kernel, signed
from bayesmix._values.arrays import ArrayGraph, fill_order, scramble

# The kinds of edit, each of an ``edge`` and another edge ``onto``:
TAIL = 0  # the edge leaves from a point on the other instead
HEAD = 1  # the edge, which enters an admixed node, flows into the other instead
REVERSE = 2  # the path from the foot of the other down through the edge is turned round
ADD = 3  # a new migration flows from the other into the edge
REMOVE = 4  # the edge, which enters an admixed node, is deleted
ROOT = 5  # the root moves onto the edge, above which there is no admixture

_UNJOINED = np.full((2, 2), -1)


def edited(
    graph: ArrayGraph, kind: int, edge: int, onto: int = 0, share: float = 0.0
) -> ArrayGraph:
    """The changed graph; ``share`` is the weight of a new migration."""
    parents, drift, weight, _ = graph
    size = len(drift)
    if kind == ADD:
        parents = np.concatenate((parents, _UNJOINED))
        drift, weight = np.concatenate((drift, (0.0, 0.0))), np.concatenate((weight, (0.0, share)))
    else:
        parents, drift, weight = parents.copy(), drift.copy(), weight.copy()
    edit_in_place(parents, drift, weight, kind, edge, onto, (size, size + 1))
    if kind != REMOVE:
        return ArrayGraph(parents, drift, weight)
    kept = np.ones(size, bool)
    kept[edge // 2] = kept[graph.parents.flat[edge]] = False
    number = np.append(kept.cumsum() - 1, -1)
    return ArrayGraph(number[parents[kept]], drift[kept], weight[kept])


def local_moves(graph: ArrayGraph, n: int, *, far: bool = True) -> np.ndarray:
    """The moves of a climb. Unless ``far``, only short paths are turned round.

    Each row is (key, kind, edge, onto). The key names the move by the clades that it touches,
    and so means the same in similar graphs.
    """
    size, count = len(graph.drift), 12 * len(graph.drift)
    while True:
        moves, scratch = np.empty((count, 4), np.int64), np.empty((7, size), np.int64)
        count = _list_moves(graph.parents, graph.weight, n, size if far else 1, scratch, moves)
        if count <= len(moves):
            return moves[:count]


def removals(graph: ArrayGraph, n: int) -> list[tuple[int, int, int]]:
    """The edits that take out either edge into an admixed node, where it leaves from a split."""
    edges = (2 * node + k for node in graph.admixed() for k in range(2))
    tails = graph.parents.flat
    return [(REMOVE, e, 0) for e in edges if tails[e] != n and graph.parents[tails[e], 1] < 0]


def far_apart(graph: ArrayGraph, moves: list[list[int]]) -> list[list[int]]:
    """Those moves of tails that share no node with an earlier one, and so can be made together."""
    tails, used, kept = graph.parents.ravel().tolist(), set[int](), []
    for move in moves:
        edge, onto = move[2:]
        nodes = {edge // 2, tails[edge], tails[2 * tails[edge]], onto // 2, tails[onto]}
        if used.isdisjoint(nodes):
            used |= nodes
            kept.append(move)
    return kept


@kernel
def edit_in_place(
    parents: np.ndarray,
    drift: np.ndarray,
    weight: np.ndarray,
    kind: int,
    edge: int,
    onto: int,
    spare: tuple[int, int],
) -> None:
    """ADD takes the ``spare`` nodes as tail and head. REMOVE leaves two without edges."""
    head, tail = edge // 2, parents[edge // 2, edge % 2]
    if kind == TAIL:
        move_tail(parents, drift, edge, onto)
    elif kind == HEAD:
        _lift(parents, drift, edge ^ 1, edge)
        _insert(parents, drift, edge ^ 1, onto)
    elif kind == ADD:
        _insert(parents, drift, 2 * spare[0], onto)
        _insert(parents, drift, 2 * spare[1], edge)
        parents[spare[1], 1] = spare[0]
    elif kind == REMOVE:
        _lift(parents, drift, 2 * tail, edge)
        _lift(parents, drift, edge ^ 1, edge)
        parents[head, 0] = parents[head, 1] = parents[tail, 0] = -1
        weight[head] = 0.0
    elif kind == REVERSE:  # the admixed node becomes a split, and the top of the path is admixed
        top = onto // 2
        weight[top] = min(max(weight[head] if edge % 2 else 1 - weight[head], 0.1), 0.7)
        parents[head, 0], parents[head, 1], weight[head] = parents[head, 1 - edge % 2], -1, 0.0
        while tail != top:
            drift[head] = max(drift[head], drift[tail])
            parents[tail, 0], head, tail = head, tail, parents[tail, 0]
        parents[top, 1] = head
    elif kind == ROOT:
        _slide_root(parents, drift, head)


@inner
def move_tail(parents: np.ndarray, drift: np.ndarray, edge: int, onto: int) -> None:
    above = 2 * parents[edge // 2, edge % 2]
    _lift(parents, drift, above, edge)
    _insert(parents, drift, above, onto)


@inner
def _slide_root(parents: np.ndarray, drift: np.ndarray, node: int) -> None:
    """The covariance stays as it is, so long as the root's children are not admixed."""
    root = node
    while parents[root, 0] >= 0:
        root = parents[root, 0]
    at = parents[node, 0]
    if at == root:
        return
    first = at
    drift[node] /= 2
    parents[node, 0], above, carried = root, root, drift[node]
    while at != root:
        parents[at, 0], above, at = above, at, parents[at, 0]
        drift[above], carried = carried, drift[above]
    for v in range(len(parents)):
        for k in range(2):
            if parents[v, k] == root and v != node and v != first:
                parents[v, k] = above
                drift[v] += carried


@inner
def _lift(parents: np.ndarray, drift: np.ndarray, above: int, spared: int) -> None:
    """Take a node off its line: the edge below it, but for ``spared``, joins the edge above."""
    for v in range(len(parents)):
        for k in range(2):
            if parents[v, k] == above // 2 and 2 * v + k != spared:
                parents[v, k] = parents[above // 2, above % 2]
                drift[v] += drift[above // 2]


@inner
def _insert(parents: np.ndarray, drift: np.ndarray, above: int, onto: int) -> None:
    """Put a node on an edge, whose upper part becomes the node's edge ``above``."""
    parents[above // 2, above % 2] = parents[onto // 2, onto % 2]
    parents[onto // 2, onto % 2] = above // 2
    drift[above // 2] = drift[onto // 2] = drift[onto // 2] / 2


@kernel
def fill_clades(
    parents: np.ndarray, order: np.ndarray, weight: np.ndarray, n: int, clades: np.ndarray
) -> None:
    """For each node, the sum of `scramble` over the populations below it along main edges."""
    for v in range(len(order)):
        clades[v] = scramble(v) if v < n else 0
    for at in range(len(order) - 1, 0, -1):
        v = order[at]
        clades[parents[v, 1 if weight[v] > 0.5 else 0]] += clades[v]


@kernel
def _list_moves(
    parents: np.ndarray,
    weight: np.ndarray,
    n: int,
    longest: int,
    scratch: np.ndarray,
    moves: np.ndarray,
) -> int:
    """Slide any tail or head past one node, and re-orient each admixture's cycle.

    Returns the number of moves, even if there is no room for all. ``meeting[:, v]`` holds the
    edges at node v: those out of it from the top, and those into it from the bottom.
    """
    size, meeting, order, clades, names = len(parents), scratch, scratch[3], scratch[4], scratch[5]
    fill_order(parents, names, order)
    fill_clades(parents, order, weight, n, clades)
    for v in range(size):
        meeting[0, v], meeting[2, v], names[v] = -1, 2 * v, clades[v]
        meeting[1, v] = 2 * v + 1 if parents[v, 1] >= 0 else -1
    for edge in range(2 * size):
        tail = parents[edge // 2, edge % 2]
        if tail >= 0:
            meeting[0 if meeting[0, tail] < 0 else 1, tail] = edge
            names[tail] += scramble(clades[edge // 2])  # A tail is named after its children too.

    count = signed(0)
    for edge in range(2 * size):
        head, tail = edge // 2, parents[edge // 2, edge % 2]
        if tail >= 0 and tail != n and parents[tail, 1] < 0:
            count = _slides(parents, meeting, n, signed(TAIL), edge, moves, count)
        if parents[head, 1] >= 0:
            count = _slides(parents, meeting, n, signed(HEAD), edge, moves, count)
            count = _reversals(parents, order, scratch[6], longest, edge, moves, count)
    for row in range(min(count, len(moves))):
        key = moves[row, 1]
        for k in range(2, 4):
            v, side = moves[row, k] // 2, moves[row, k] % 2
            key = scramble(key + clades[v] + 3 * names[parents[v, side]] + (parents[v, 1] >= 0))
        moves[row, 0] = key
    return count


@inner
def _slides(
    parents: np.ndarray,
    meeting: np.ndarray,
    root: int,
    kind: int,
    edge: int,
    moves: np.ndarray,
    count: int,
) -> int:
    """The edge's end leaves its node by either other edge, and lands on any edge beyond that."""
    node = parents[edge // 2, edge % 2] if kind == TAIL else edge // 2
    for side in range(3):
        via = meeting[side, node]
        upward = via // 2 == node
        beyond = parents[node, via % 2] if upward else via // 2
        if via == edge or (kind == TAIL and upward and beyond != root and parents[beyond, 1] < 0):
            continue  # the same interchanges as those of the edge beside, moving down
        if beyond == root:  # the root's two branches are one
            via = meeting[0, root] + meeting[1, root] - via
            beyond = via // 2
            count = _listed(moves, count, kind, edge, via)
        for k in range(3):
            if meeting[k, beyond] >= 0 and meeting[k, beyond] != via:
                count = _listed(moves, count, kind, edge, meeting[k, beyond])
    return count


@inner
def _reversals(
    parents: np.ndarray,
    order: np.ndarray,
    above_other: np.ndarray,
    longest: int,
    edge: int,
    moves: np.ndarray,
    count: int,
) -> int:
    """Each path of splits down through the edge, short of the other parent's ancestors."""
    other, top = parents[edge // 2, 1 - edge % 2], parents[edge // 2, edge % 2]
    for v in range(len(order)):
        above_other[v] = v == other
    for at in range(2 * len(order) - 1, 1, -1):
        v = order[at // 2]
        if above_other[v] and parents[v, at % 2] >= 0:
            above_other[parents[v, at % 2]] = 1
    for _ in range(longest):
        if above_other[top] or parents[top, 1] >= 0:
            break
        count = _listed(moves, count, signed(REVERSE), edge, 2 * top)
        top = parents[top, 0]
    return count


@inner
def _listed(moves: np.ndarray, count: int, kind: int, edge: int, onto: int) -> int:
    """Add a move, unless it would put an edge onto itself, and return the new count."""
    if count < len(moves):
        moves[count, 1], moves[count, 2], moves[count, 3] = kind, edge, onto
    return count + (onto != edge)
