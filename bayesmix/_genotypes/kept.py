"""Evenly spaced SNPs of single samples, put aside while a pass adds up the populations."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import cache
from threading import Lock
from typing import NamedTuple

import numpy as np

from bayesmix._values.panel import GAP, MOST_INDIVIDUALS, Panel, packed

_CELLS, _FEWEST_SNPS, _MOST_SNPS = 5 * 2**20, 2**14, 2**17
_GOLDEN, _THINNING = (5**0.5 - 1) / 2, 0.7

# Two arrays of SNPs by samples, and the depths, which may have no columns.
Cells = tuple[np.ndarray, ...]


class Columns(NamedTuple):
    """A file's samples: each one's population and full name, and the name that users see."""

    file: str
    ids: tuple[tuple[str, str], ...]
    names: tuple[str, ...]


class _Piece(NamedTuple):
    columns: Columns
    ranks: np.ndarray
    cells: Cells


class Kept:
    """The SNPs whose rank is below a limit, which falls whenever they become too many.

    The rank of a file's k-th SNP is the fractional part of k times the golden ratio. That spreads
    them evenly at any limit, and with no period that the file could share. Files may add theirs
    from several threads; what is left does not depend on the order.
    """

    def __init__(self) -> None:
        self._pieces: list[_Piece] = []
        self._limit, self._snps, self._most = 1.0, 0, _MOST_SNPS
        self._read: Counter[str] = Counter()
        self._lock = Lock()

    def add(self, columns: Columns, snps: int, take: Callable[[np.ndarray], Cells]) -> None:
        """The file's next ``snps``, of which ``take`` copies the rows that it is given."""
        n = len(columns.ids)
        with self._lock:
            most = max(_CELLS // n, _FEWEST_SNPS) if n <= MOST_INDIVIDUALS else 0
            self._most = min(self._most, most)
            first = self._read[columns.file] + 1
            self._read[columns.file] += snps
            ranks = np.arange(first, first + snps) * _GOLDEN % 1
            rows = np.flatnonzero(ranks < self._limit)
            if len(rows) and self._most:
                self._pieces.append(_Piece(columns, ranks[rows], take(rows)))
                self._snps += len(rows)
            while self._snps > self._most:
                self._thin()

    def _thin(self) -> None:
        self._limit *= _THINNING
        for k, (columns, ranks, cells) in enumerate(self._pieces):
            left = ranks < self._limit
            self._pieces[k] = _Piece(columns, ranks[left], tuple(part[left] for part in cells))
        self._pieces = [piece for piece in self._pieces if len(piece.ranks)]
        self._snps = sum(len(piece.ranks) for piece in self._pieces)

    def panel(
        self, populations: Sequence[str], haploid: Collection[tuple[str, str]], from_reads: bool
    ) -> Panel | None:
        """This uses the SNPs up. From reads the cells are a panel's, and else counts of alleles."""
        pieces, self._pieces = sorted(self._pieces, key=lambda piece: piece.columns.file), []
        if not pieces:
            return None
        rows: dict[tuple[tuple[str, str], int], int] = {}
        names, places = {}, {}
        for columns in dict.fromkeys(piece.columns for piece in pieces):
            repeats: Counter[tuple[str, str]] = Counter()
            order = []
            for sample, name in zip(columns.ids, columns.names, strict=True):
                repeats[sample] += 1
                order.append(rows.setdefault((sample, repeats[sample]), len(rows)))
                names[order[-1]] = name
            places[columns] = np.array(order)
        cells = np.full((2, len(rows), self._snps), GAP, np.int16)
        depths, end = np.zeros((2, len(rows))), self._snps
        while pieces:
            columns, ranks, (first, second, reads) = pieces.pop()
            own, start = places[columns], end - len(ranks)
            if not from_reads:
                codes = np.ascontiguousarray((first.astype(np.uint16) << 8 | second).T)
                first, second = (table.take(codes).T for table in _of_calls())
            cells[0, own, start:end], cells[1, own, start:end], end = first.T, second.T, start
            if reads.size:
                depths[:, own] += reads.clip(0).sum(0), (reads > 0).sum(0)
        cells[1, [sample in haploid for sample, _ in rows]] = GAP
        # Cells of unknown depth are taken to be like the others that have data.
        seen = np.array([np.count_nonzero(row != GAP) for row in cells[0]]) / self._snps
        mean = np.where(depths[1] > 0, seen * depths[0] / np.maximum(depths[1], 1), np.nan)
        labels = np.array([populations.index(population) for (population, _), _ in rows])
        shown = tuple(names[row] for row in range(len(rows)))
        return Panel(shown, tuple(populations), labels, cells[0], cells[1], mean, from_reads)


@cache
def _of_calls() -> tuple[np.ndarray, np.ndarray]:
    """A panel's two cells for x of n alleles, at the index 256 x + n."""
    x, n = np.divmod(np.arange(2**16), 256)
    shares, mixed = x / np.maximum(n, 1), 2 * x * (n - x) / np.maximum(n * (n - 1), 1)
    return packed(np.where(n > 0, shares, np.nan)), packed(np.where(n > 1, mixed, np.nan))
