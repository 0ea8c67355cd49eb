"""The search's edits as reversible moves, and blind proposals of them.

The plain twins are the proposals of tests/support/plain_chain.py.
"""

import math
from random import gauss, random
from typing import NamedTuple

import numpy as np

from bayesmix._graph_posterior.walker import Walker, copy_graph, share_of
from bayesmix._search.edits import ADD, HEAD, REMOVE, REVERSE, ROOT, TAIL, edit_in_place
from bayesmix._support.compiling import inner, signed

WEIGHT = 6  # no edit: the edge's share changes
NONE = -1

# Shares of the blind moves. Deaths are as common as births, and the rest change a migration.
_BIRTHS, _REGRAFTS, _ROOTINGS = 0.1, 0.2, 0.01
_OF_MIGRATIONS = (TAIL, TAIL, HEAD, HEAD, REVERSE, WEIGHT)
_LEAST_SHARE = 1e-9
_FAR = 0.15  # the chance that an end goes to any edge, not to a near one
_LONGEST_WALK = 5


class Move(NamedTuple):
    """An edit, and then the share of the edge that it moved or made; NaN leaves that as it is."""

    kind: int
    edge: int
    onto: int
    share: float


@inner
def is_possible(now: Walker, n: int, move: Move) -> bool:
    """Whether the edit can be made. Its result may still have a cycle, or break a rule."""
    kind, edge, onto, parents = move.kind, move.edge, move.onto, now.parents
    if kind == NONE or onto < 0 or move.share < _LEAST_SHARE or 1 - move.share < _LEAST_SHARE:
        return False
    head, tail = edge >> 1, parents[edge >> 1, edge & 1]
    splits, mixes = tail != n and parents[tail, 1] < 0, parents[head, 1] >= 0
    if kind == TAIL:
        return (
            splits and onto != edge and onto >> 1 != tail and parents[onto >> 1, onto & 1] != tail
        )
    if kind == HEAD:
        return mixes and onto >> 1 != head and onto != now.around[head, 2]
    if kind in (REVERSE, ROOT):
        top = onto >> 1 if kind == REVERSE else n
        while tail != top and tail != n and parents[tail, 1] < 0:
            tail = parents[tail, 0]
        return splits and tail == top and parents[top, 1] < 0 and mixes == (top != n)
    if kind == ADD:
        return edge != onto
    return mixes and (splits or kind == WEIGHT)


@inner
def make(now: Walker, new: Walker, n: int, move: Move) -> None:
    """Make a possible move on a copy of the graph."""
    copy_graph(now, new)
    kind, edge, tail, head = move.kind, move.edge, signed(0), signed(0)
    if kind == ADD:
        for v in range(n + 1, len(now.weight)):
            if now.parents[v, 0] < 0 and tail == 0:
                tail, head = head, v
    if kind != WEIGHT:
        edit_in_place(new.parents, new.drift[0], new.weight, kind, edge, move.onto, (tail, head))
    edge = 2 * head + 1 if kind == ADD else move.onto | 1 if kind == REVERSE else edge
    if not math.isnan(move.share):
        new.weight[edge >> 1] = move.share if edge & 1 else 1 - move.share


@inner
def blind_move(now: Walker, n: int, m: int) -> tuple[Move, float]:
    """A move, and its log Hastings ratio.

    A birth picks one of E² pairs of edges and a share with the density 1 / (2√w), and its death one
    of the 2 (m + 1) edges into admixed nodes. Every other move is as likely as its reverse.
    """
    edges, luck = 2 * n - 2 + 3 * m, random()
    if luck < _BIRTHS:
        share = random() ** 2
        move = Move(ADD, _any_edge(now), _any_edge(now), share)
        return move, math.log(edges**2 * math.sqrt(share) / (m + 1))
    if luck > 1 - _ROOTINGS:
        return Move(ROOT, _any_edge(now), 0, np.nan), 0.0
    if luck > 1 - _ROOTINGS - _REGRAFTS:
        kind, edge = TAIL, _any_edge(now)
    elif m == 0:
        return Move(NONE, 0, 0, np.nan), 0.0
    else:
        kind = _OF_MIGRATIONS[int(len(_OF_MIGRATIONS) * random())]
        edge = _edge_into_admixed(now, m)
    share, tail = share_of(now, edge), now.parents[edge >> 1, edge & 1]
    if luck < 2 * _BIRTHS:
        return Move(REMOVE, edge, 0, np.nan), -math.log((edges - 3) ** 2 * math.sqrt(share) / m)
    if kind == WEIGHT:
        return Move(WEIGHT, edge, 0, _nudged(share)), 0.0
    if kind == REVERSE:
        while random() < 0.6 and tail != n:
            tail = now.parents[tail, 0]
        return Move(REVERSE, edge, 2 * tail, random()), 0.0
    stays = now.parents[edge >> 1, 1] < 0 or random() < 0.3
    share = np.nan if stays else _nudged(share)
    if random() < _FAR:
        return Move(kind, edge, _any_edge(now), share), 0.0
    return Move(kind, edge, _near_edge(now, tail if kind == TAIL else edge >> 1, edge), share), 0.0


@inner
def _any_edge(now: Walker) -> int:
    while True:
        edge = int(random() * 2 * len(now.weight))
        if now.parents[edge >> 1, edge & 1] >= 0:
            return edge


@inner
def _edge_into_admixed(now: Walker, m: int) -> int:
    choice, v = int(random() * 2 * m), -1
    for _ in range(choice // 2 + 1):
        v += 1
        while now.parents[v, 1] < 0:
            v += 1
    return 2 * v + choice % 2


@inner
def _near_edge(now: Walker, start: int, moved: int) -> int:
    """The end of a walk that never turns back, so that the way home is as likely; or -1."""
    node, edge, visited = start, moved, 0
    for step in range(_LONGEST_WALK):
        here = 0 if now.around[node, 0] == edge else 1 if now.around[node, 1] == edge else 2
        edge = now.around[node, (here + 1 + (random() < 0.5)) % 3]
        if edge < 0 or edge == moved:
            return -1
        if step > 0 and random() < 0.6:
            # A walk round a cycle would have no mirror image.
            for earlier in range(step):
                if (visited >> (12 * earlier)) & 4095 == edge:
                    return -1
            return edge
        visited |= edge << (12 * step)
        node = now.parents[edge >> 1, edge & 1] if edge >> 1 == node else edge >> 1
        if node == start:
            return -1
    return -1


@inner
def _nudged(share: float) -> float:
    """A symmetric step of any size, reflected into the unit interval."""
    share = (share + gauss(0.0, 1.0) * math.exp(-5.3 * random())) % 2
    return min(share, 2 - share)
