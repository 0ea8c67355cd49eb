"""Single changes to a graph: how each is made, and which ones a graph has.

Each gives a new, unfitted graph, which may be invalid. Drifts are carried over only roughly, since
they just tell the next fit which branches are likely to be zero.
"""

from collections.abc import Iterator

import numpy as np

from bayesmix._search.state import State, clade_hashes, scramble
from bayesmix._support.compiling import compiled, inner, kernel

# The kinds of edit, each of an ``edge`` and another edge ``onto``:
TAIL = 0  # the edge leaves from a point on the other instead
HEAD = 1  # the edge, which enters an admixed node, flows into the other instead
REVERSE = 2  # the path from the foot of the other down through the edge is turned round
ADD = 3  # a new migration flows from the other into the edge
REMOVE = 4  # the edge, which enters an admixed node, is deleted
ROOT = 5  # the root moves onto the edge, above which there is no admixture


def edited(state: State, kind: int, edge: int, onto: int = 0, share: float = 0.0) -> State:
    """The changed state; ``share`` is the weight of a new migration."""
    size = len(state.drift) + 2 * (kind == ADD)
    parents, drift, weight = np.empty((size, 2), np.int64), np.empty(size), np.empty(size)
    _edit(state.parents, state.drift, state.weight, kind, edge, onto, share, parents, drift, weight)
    if kind == REMOVE:
        return State(parents[:-2], drift[:-2], weight[:-2])
    return State(parents, drift, weight)


@kernel
def _edit(
    old_parents: np.ndarray,
    old_drift: np.ndarray,
    old_weight: np.ndarray,
    kind: int,
    edge: int,
    onto: int,
    share: float,
    parents: np.ndarray,
    drift: np.ndarray,
    weight: np.ndarray,
) -> None:
    old = len(old_drift)
    for v in range(len(drift)):
        for k in range(2):
            parents[v, k] = old_parents[v, k] if v < old else -1
        drift[v], weight[v] = (old_drift[v], old_weight[v]) if v < old else (0.0, 0.0)
    head, tail = edge // 2, parents[edge // 2, edge % 2]
    edit_in_place(parents, drift, weight, kind, edge, onto, (old, old + 1))
    if kind == ADD:
        weight[old + 1] = share
    if kind == REMOVE:
        size = 0
        for v in range(old):
            if v != head and v != tail:
                for k in range(2):
                    parent = parents[v, k]
                    parents[size, k] = parent - (parent > head) - (parent > tail)
                drift[size], weight[size] = drift[v], weight[v]
                size += 1


@inner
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
    if kind == ADD:
        _insert(parents, drift, 2 * spare[0], onto)
        _insert(parents, drift, 2 * spare[1], edge)
        parents[spare[1], 1] = spare[0]
    if kind in (TAIL, REMOVE):
        _lift(parents, drift, 2 * tail, edge)
    if kind in (HEAD, REMOVE):
        _lift(parents, drift, edge ^ 1, edge)
    if kind in (TAIL, HEAD):
        _insert(parents, drift, 2 * tail if kind == TAIL else edge ^ 1, onto)
    if kind == REMOVE:
        parents[head, 0] = parents[head, 1] = parents[tail, 0] = -1
        weight[head] = 0.0
    if kind == REVERSE:  # the admixed node becomes a split, and the top of the path is admixed
        top = onto // 2
        weight[top] = min(max(weight[head] if edge % 2 else 1 - weight[head], 0.1), 0.7)
        parents[head, 0], parents[head, 1], weight[head] = parents[head, 1 - edge % 2], -1, 0.0
        while tail != top:
            drift[head] = max(drift[head], drift[tail])
            parents[tail, 0], head, tail = head, tail, parents[tail, 0]
        parents[top, 1] = head
    if kind == ROOT:
        _slide_root(parents, drift, head)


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


def local_moves(state: State, n: int, *, far: bool = True) -> np.ndarray:
    """Slide any tail or head past one node, and re-orient each admixture's cycle.

    Each row is (key, kind, edge, onto). The key names the move by the clades that it touches,
    and so means the same in similar graphs. Unless ``far``, only short paths are turned round.
    """
    parents = state.parents
    clades, longest = clade_hashes(parents, state.weight, n), len(parents) if far else 1
    return _local_moves(parents, state.order(), clades, longest)


def regrafts(state: State, n: int) -> np.ndarray:
    """[edge, onto]: whether moving the edge's tail there is possible and changes anything."""
    tails = state.parents.ravel()
    heads, movable = np.arange(len(tails)) // 2, (tails != n) & (state.parents[tails, 1] < 0)
    return movable[:, None] & (tails[:, None] != heads) & (tails[:, None] != tails)


def far_apart(state: State, moves: list[list[int]]) -> list[list[int]]:
    """Those moves of tails that share no node with an earlier one, and so can be made together."""
    parents, used, kept = state.parents, set[int](), []
    for move in moves:
        edge, onto = move[2:]
        tail = parents.flat[edge]
        nodes = {edge // 2, tail, parents[tail, 0], onto // 2, parents.flat[onto]}
        if used.isdisjoint(nodes):
            used |= nodes
            kept.append(move)
    return kept


def removals(state: State, n: int) -> Iterator[tuple[int, int]]:
    """The edits that take out either edge into an admixed node."""
    for node in state.admixed():
        for edge in (2 * node, 2 * node + 1):
            if _is_split(state, n, state.parents.flat[edge]):
                yield REMOVE, edge


def _is_split(state: State, n: int, node: int) -> bool:
    return node != n and state.parents[node, 1] < 0


@compiled
def _local_moves(
    parents: np.ndarray, order: np.ndarray, clades: np.ndarray, longest: int
) -> np.ndarray:
    size, root = len(order), order[0]
    # The edges that meet at each node: those out of it from the left, those into it from the right.
    meeting, outs = np.empty((size, 3), np.int64), np.empty(size, np.int64)
    names = np.empty(size, np.int64)
    for v in range(size):
        meeting[v, 0], meeting[v, 1], meeting[v, 2] = -1, -1, 2 * v
        outs[v], names[v] = 0, clades[v]
    for edge in range(2 * size):
        v, tail = edge // 2, parents[edge // 2, edge % 2]
        if tail >= 0:
            meeting[tail, outs[tail]] = edge
            outs[tail] += 1
            names[tail] += scramble(clades[v])
            if edge % 2:
                meeting[v, 1] = edge

    edges = 0
    for v in range(size):
        edges += outs[v]
    moves = np.empty((12 * edges + 2 * (edges - size + 1) * size, 4), np.int64)
    above_other = np.empty(size, np.bool_)
    count = 0
    for edge in range(2 * size):
        head, tail = edge // 2, parents[edge // 2, edge % 2]
        if tail < 0:
            continue
        first = count
        for kind in (TAIL, HEAD):
            if parents[head, 1] < 0 if kind == HEAD else tail == root or outs[tail] < 2:
                continue
            node = tail if kind == TAIL else head
            for side in range(3):  # leave the node by either of its two other edges
                via = meeting[node, side]
                if via == edge:
                    continue
                beyond = parents[via // 2, via % 2] if via // 2 == node else via // 2
                if kind == TAIL and via // 2 == node and beyond != root and outs[beyond] == 2:
                    continue  # the same interchanges as those of the edge beside, moving down
                if beyond == root:  # the root's two branches are one
                    via = meeting[root, 0] + meeting[root, 1] - via
                    beyond = via // 2
                    moves[count, 1], moves[count, 3] = kind, via
                    count += via != edge
                for k in range(3):
                    onto = meeting[beyond, k]
                    moves[count, 1], moves[count, 3] = kind, onto
                    count += onto >= 0 and onto != via and onto != edge
        if parents[head, 1] >= 0:
            for v in range(size):
                above_other[v] = v == parents[head, 1 - edge % 2]
            for at in range(size - 1, 0, -1):
                for k in range(2):
                    if above_other[order[at]] and parents[order[at], k] >= 0:
                        above_other[parents[order[at], k]] = True
            top = tail
            for _ in range(longest):
                if above_other[top] or parents[top, 1] >= 0:
                    break
                moves[count, 1], moves[count, 3] = REVERSE, 2 * top
                count += 1
                top = parents[top, 0]
        for row in range(first, count):
            moves[row, 2], key = edge, moves[row, 1]
            for e in (edge, moves[row, 3]):
                v = e // 2
                key = scramble(
                    key + clades[v] + 3 * names[parents[v, e % 2]] + (parents[v, 1] >= 0)
                )
            moves[row, 0] = key
    return moves[:count]
