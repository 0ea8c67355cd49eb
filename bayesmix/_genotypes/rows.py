"""Tables with a row for each SNP: cutting and joining them, and keeping a bounded sample.

A table is an array, or a named tuple of tables. Its other fields hold for every row.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numpy as np

_Table = TypeVar("_Table")
_THINNING = 0.7


def taken(table: _Table, rows: int | slice | np.ndarray) -> _Table:
    parts: Any = table
    if hasattr(table, "_fields"):
        return parts._make(taken(part, rows) for part in parts)
    return parts[rows] if isinstance(table, np.ndarray) else table


def in_pieces(table: _Table, rows: int, size: int) -> Iterator[_Table]:
    """The first ``rows`` rows, ``size`` at a time."""
    return (taken(table, slice(at, at + size)) for at in range(0, rows, size))


def end_to_end(tables: Sequence[_Table]) -> _Table:
    """A field that is None in any of them is None in the whole."""
    parts: Any = tables
    if len(tables) == 1:
        return tables[0]
    if any(part is None for part in parts):
        return cast(_Table, None)
    if hasattr(parts[0], "_fields"):
        return parts[0]._make(map(end_to_end, zip(*parts, strict=True)))
    return cast(_Table, np.concatenate(parts)) if isinstance(parts[0], np.ndarray) else tables[0]


class Thinned:
    """The rows whose rank is below a limit, which falls whenever there are more than ``most``.

    What is left does not depend on the order in which they came.
    """

    def __init__(self, most: int) -> None:
        self.most, self.size, self._limit = most, 0, 1.0
        self.pieces: list[tuple[np.ndarray, Any]] = []

    def add(self, ranks: np.ndarray, take: Callable[[np.ndarray], Any]) -> None:
        """Rows with ``ranks`` between 0 and 1. ``take`` makes a table of those it is given."""
        if len(rows := np.flatnonzero(ranks < self._limit)) and self.most:
            self.pieces.append((ranks[rows], take(rows)))
            self.size += len(rows)
        while self.size > self.most:
            self._limit *= _THINNING
            for k, (ranks, table) in enumerate(self.pieces):
                self.pieces[k] = ranks[ranks < self._limit], taken(table, ranks < self._limit)
            self.pieces = [piece for piece in self.pieces if len(piece[0])]
            self.size = sum(len(ranks) for ranks, _ in self.pieces)

    def take(self) -> list[Any]:
        """The tables, in the order in which they came. This uses them up."""
        pieces, self.pieces = self.pieces, []
        return [table for _, table in pieces]
