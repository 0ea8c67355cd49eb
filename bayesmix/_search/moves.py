"""The neighbours of a graph, listed as edits without being built."""

from collections.abc import Iterator

import numpy as np

from bayesmix._search.edits import HEAD, REMOVE, REVERSE, TAIL
from bayesmix._search.state import State, clade_hashes, scramble
from bayesmix._support.compiling import compiled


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
