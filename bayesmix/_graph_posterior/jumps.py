"""Jumps: one part of the graph is replaced by what another draw had in its place.

Graphs that fit alike often differ by several edits, and all graphs between them fit badly. A patch
holds both versions of such a part, so a chain that finds one in its graph can try the other in one
move. The way back is the same patch, so the patches change how fast the chains mix, and not what
they sample. Nodes are named by what lies below them, so a patch fits whatever the rest is like.

Jumps have no plain twin: the tests hold a chain with them to the plain one without.
"""

import math
from random import random
from typing import NamedTuple

import numpy as np

from bayesmix._graph_posterior.model import Limits
from bayesmix._graph_posterior.walker import SLOTS, Walker, copy_graph, name_nodes, survey
from bayesmix._support.compiling import inner, signed, unsigned

MOST_ADDED = 3  # migrations, by one patch


class Patches(NamedTuple):
    """Patch p has the sides 2p and 2p + 1. Side s is the rows from ``starts[s]`` to the next start.

    A row of ``names`` is a node and its two parents, with 0 for none. For an admixed node,
    ``shares`` has the centre and scale of a distribution for the second parent's share.
    ``slots`` has two entries of `Walker.present` that each side needs: a quick first test.
    """

    starts: np.ndarray
    names: np.ndarray
    shares: np.ndarray
    slots: np.ndarray


NO_PATCHES = Patches(
    np.zeros(1, np.int64), np.zeros((0, 3), np.int64), np.zeros((0, 2)), np.zeros((0, 2), np.uint16)
)


@inner
def next_side(patches: Patches, now: Walker, first: int, last: int) -> int:
    """The first side in this range that the graph may have, or ``last``."""
    for side in range(unsigned(first), unsigned(last)):
        if now.present[patches.slots[side, 0]] & now.present[patches.slots[side, 1]]:
            found = True
            for row in range(patches.starts[side], patches.starts[side + 1]):
                names = patches.names[row]
                found &= now.present[(names[0] + 3 * (names[1] + names[2])) & (SLOTS - 1)]
            if found:
                return signed(side)
    return last


@inner
def jump(patches: Patches, side: int, limits: Limits, now: Walker, new: Walker) -> float:
    """Make ``new`` the surveyed graph with the patch's other side, and give the log Hastings ratio.

    It is minus infinity where the jump, or the one back, cannot be made.
    """
    n, back = len(limits.marks), _log_density(patches, side, now)
    if back == -np.inf or not _replace(patches, side, now, new, n):
        return -np.inf
    if not (survey(limits, new) and name_nodes(new, n)):
        return -np.inf
    forth = _log_density(patches, side ^ 1, new)
    return back - forth if forth > -np.inf else forth


@inner
def added_by(patches: Patches, side: int) -> int:
    """How many more migrations the other side has. Each brings two nodes."""
    starts, other = patches.starts, side ^ 1
    return (starts[other + 1] - starts[other] - starts[side + 1] + starts[side]) // 2


@inner
def _log_density(patches: Patches, side: int, walker: Walker) -> float:
    """That of the walker's weights in this side; minus infinity if its graph lacks the side."""
    density = 1.0
    for row in range(patches.starts[side], patches.starts[side + 1]):
        v, first = _named(walker, patches.names[row, 0]), _named(walker, patches.names[row, 1])
        if v < 0 or first < 0 or first not in (walker.parents[v, 0], walker.parents[v, 1]):
            return -np.inf
        if patches.names[row, 2]:
            k, second = int(walker.parents[v, 0] == first), _named(walker, patches.names[row, 2])
            if second < 0 or walker.parents[v, k] != second:
                return -np.inf
            share = walker.weight[v] if k else 1 - walker.weight[v]
            centre, scale = patches.shares[row, 0], patches.shares[row, 1]
            density *= (2 + ((share - centre) / scale) ** 2) ** -1.5 / scale
    return math.log(density)


@inner
def _replace(patches: Patches, side: int, now: Walker, new: Walker, n: int) -> bool:
    """Put the other side in place of this one, which the graph has, and draw its weights.

    The nodes are left with the names that they must turn out to have, for the way back to exist.
    """
    copy_graph(now, new)
    names, size = patches.names, len(now.names)
    given = range(patches.starts[side], patches.starts[side + 1])
    taken = range(patches.starts[side ^ 1], patches.starts[(side ^ 1) + 1])
    for v in range(size):
        new.names[v] = now.names[v]
    for row in given:
        gone = _named(now, names[row, 0])
        new.names[gone], new.weight[gone], new.changed[gone] = 0, 0.0, True
        new.parents[gone, 0] = new.parents[gone, 1] = -1
    for row in taken:
        if _named(new, names[row, 0]) >= 0:  # The name is in use outside the patch.
            return False
        kept = _named(now, names[row, 0])
        if kept >= 0:
            new.names[kept], new.changed[kept] = names[row, 0], False
    spare = n
    for row in taken:
        if _named(now, names[row, 0]) < 0:
            while new.names[spare] != 0:
                spare += 1
            new.names[spare], new.changed[spare] = names[row, 0], True
    for row in taken:
        v = _named(new, names[row, 0])
        new.parents[v, 0] = _named(new, names[row, 1])
        if names[row, 2]:
            luck = random()  # for Student's t with 2 degrees of freedom
            step = (2 * luck - 1) / math.sqrt(2 * luck * (1 - luck))
            new.weight[v] = patches.shares[row, 0] + patches.shares[row, 1] * step
            new.parents[v, 1] = _named(new, names[row, 2])
            if not 0 < new.weight[v] < 1:
                return False
    return True


@inner
def _named(walker: Walker, name: int) -> int:
    """The node with this name; -1 if there is none, or several."""
    count = total = 0
    for v in range(len(walker.names)):
        count += walker.names[v] == name
        total += v * (walker.names[v] == name)
    return total if count == 1 else -1
