"""Finding patches: the parts in which two draws differ. See `jumps` for their use."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bayesmix._graph_posterior.chain import Draw
from bayesmix._graph_posterior.jumps import MOST_ADDED, NO_PATCHES, Patches
from bayesmix._graph_posterior.walker import SLOTS

Row = tuple[int, int, int]  # the names of a node and of its parents, the greater first
Rows = dict[Row, float]  # a graph's rows, each with the second parent's share

_MOST_ROWS = 70
_MOST_PATCHES = 30_000
_MOST_DRAWS = 4000
_FEW_PARTS = 3
_SMALL_CHANGE = 8  # rows
_OTHER_WEIGHT = 0.06  # a difference that makes an admixed node part of a patch
_USUAL_SPREAD = 0.04  # of a weight near 0.5, given the graph


class _Side:
    """Rows, and the sums from which the distribution of their shares follows."""

    def __init__(self, rows: tuple[Row, ...]) -> None:
        self.admixed = [(k, row) for k, row in enumerate(rows) if row[2]]
        self.table = np.zeros((len(rows), 6))
        self.table[:, :3] = rows

    def count(self, graph: Rows) -> None:
        for k, row in self.admixed:
            self.table[k, 3:] += (1, graph[row], graph[row] ** 2)


class Library:
    """The latest patches of all chains."""

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._graphs: list[Rows] = []
        self._sides: dict[tuple[Row, ...], _Side] = {}
        self._pairs: dict[tuple[_Side, _Side], None] = {}

    def learn(self, draws: list[Draw], comparisons: int) -> None:
        """Compare some of these draws with each other and with earlier ones."""
        graphs = self._graphs
        graphs += map(_rows, draws)
        fresh = len(graphs) - 1 - self._rng.integers(len(draws), size=comparisons)
        for i, j in zip(fresh, self._rng.integers(len(graphs), size=comparisons), strict=True):
            for old, new in _differences(graphs[i], graphs[j]):
                pair = self._side(old, graphs[i]), self._side(new, graphs[j])
                pair = pair if old < new else (pair[1], pair[0])
                self._pairs.pop(pair, None)
                self._pairs[pair] = None
        if len(graphs) > _MOST_DRAWS:  # Early draws stay among them, as they come from more starts.
            del graphs[: len(graphs) // 2 : 2]
        if (surplus := len(self._pairs) - _MOST_PATCHES) > 0:
            self._pairs = dict.fromkeys(islice(self._pairs, surplus, None))
            used = {side for pair in self._pairs for side in pair}
            self._sides = {rows: side for rows, side in self._sides.items() if side in used}

    def patches(self) -> Patches:
        if not (pairs := list(self._pairs)):
            return NO_PATCHES
        sides = [side.table for k in self._rng.permutation(len(pairs)) for side in pairs[k]]
        starts, table = np.cumsum([0, *map(len, sides)]), np.concatenate(sides)
        names, count = table[:, :3].astype(np.int64), np.maximum(table[:, 3], 1)
        centre = table[:, 4] / count
        usual = _USUAL_SPREAD**2 * (4 * centre * (1 - centre) + 0.01)
        scale = 0.8 * np.sqrt((np.maximum(table[:, 5] - count * centre**2, 0) + usual) / count)
        slots = (names[:, 0] + 3 * (names[:, 1] + names[:, 2])) & (SLOTS - 1)
        rarest = np.minimum.reduceat(np.bincount(slots)[slots] * SLOTS + slots, starts[:-1]) % SLOTS
        quick = np.column_stack([rarest, slots[starts[1:] - 1]]).astype(np.uint16)
        return Patches(starts, names, np.column_stack([centre, scale]), quick)

    def _side(self, rows: tuple[Row, ...], graph: Rows) -> _Side:
        side = self._sides.get(rows) or self._sides.setdefault(rows, _Side(rows))
        side.count(graph)
        return side


def _rows(draw: Draw) -> Rows:
    names, weight = draw.nodes[:, 4].astype(np.int64), draw.nodes[:, 3]
    parents = np.append(names, 0)[draw.nodes[:, :2].astype(np.int64)]
    shares = np.where(parents[:, 0] > parents[:, 1], weight, 1 - weight)
    rows = zip(names.tolist(), parents.max(1).tolist(), parents.min(1).tolist(), strict=True)
    return dict(zip(rows, shares.tolist(), strict=True))


def _differences(first: Rows, second: Rows) -> Iterator[tuple[tuple[Row, ...], tuple[Row, ...]]]:
    """Each connected part in which the graphs differ; and, as parts can interact, some together."""
    shifted = [r for r in first if r[2] and abs(first[r] - second.get(r, first[r])) > _OTHER_WEIGHT]
    differing = sorted([*(first.keys() ^ second.keys()), *shifted])
    parts = _connected(differing)
    mixing = [rows for rows in parts if any(row[2] for row in rows)]
    unions = [sum(mixing, [])] if len(mixing) > 1 else []
    if len(mixing) > 2:
        unions.append(mixing[0] + mixing[-1])
    if len(mixing) < len(parts) and 1 < len(parts) <= _FEW_PARTS:
        unions.append(differing)
    # Blind moves do as well for small changes of the tree.
    trees = [rows for rows in parts if len(rows) > _SMALL_CHANGE and rows not in mixing]
    for rows in (*mixing, *trees, *unions):
        rows.sort()
        old, new = (tuple(filter(graph.__contains__, rows)) for graph in (first, second))
        if old != new and len(rows) <= _MOST_ROWS and abs(len(old) - len(new)) <= 2 * MOST_ADDED:
            yield old, new


def _connected(rows: list[Row]) -> list[list[Row]]:
    """The rows, in groups that share no name."""
    groups: dict[int, list[int]] = {}  # by name, all those that are joined to it
    for name, first, second in rows:
        ours = groups.setdefault(name, [name])
        for parent in (first, second) if second else (first,):
            if (theirs := groups.get(parent)) is None:
                ours.append(parent)
                groups[parent] = ours
            elif theirs is not ours:
                ours, theirs = (ours, theirs) if len(ours) > len(theirs) else (theirs, ours)
                ours += theirs
                for member in theirs:
                    groups[member] = ours
    parts: dict[int, list[Row]] = {}
    for row in rows:
        parts.setdefault(groups[row[0]][0], []).append(row)
    return list(parts.values())
