"""Evenly spaced SNPs of single samples, put aside while a pass adds up the populations."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from bayesmix._genotypes.rows import Thinned
from bayesmix._values.panel import GAP, MOST_INDIVIDUALS, Panel, packed

_CELLS, _FEWEST_SNPS, _MOST_SNPS = 5 * 2**20, 2**14, 2**17
_GOLDEN = (5**0.5 - 1) / 2


class Columns(NamedTuple):
    """A file's samples: each one's population and full name, and the name that users see."""

    file: str
    ids: tuple[tuple[str, str], ...]
    names: tuple[str, ...]


class KeptRows(NamedTuple):
    """SNPs by samples: a panel's two cells from reads, and else the reference and all alleles."""

    columns: Columns
    first: np.ndarray
    second: np.ndarray
    depths: np.ndarray | None


class Kept:
    """The rank of a file's k-th SNP is the fractional part of k times the golden ratio.

    That spreads the SNPs evenly at any limit, and with no period that the file could share. Files
    may add theirs from several threads.
    """

    def __init__(self) -> None:
        self._sample, self._lock = Thinned(_MOST_SNPS), Lock()
        self._read: Counter[str] = Counter()

    def add(self, columns: Columns, snps: int, take: Callable[[np.ndarray], Iterable[Any]]) -> None:
        """The file's next ``snps``. ``take`` copies the given rows, as the arrays of `KeptRows`."""
        n = len(columns.ids)
        with self._lock:
            most = max(_CELLS // n, _FEWEST_SNPS) if n <= MOST_INDIVIDUALS else 0
            self._sample.most = min(self._sample.most, most)
            ranks = (self._read[columns.file] + np.arange(1, snps + 1)) * _GOLDEN % 1
            self._read[columns.file] += snps
            self._sample.add(ranks, lambda rows: KeptRows(columns, *take(rows)))

    def panel(
        self, populations: Sequence[str], haploid: Collection[tuple[str, str]], from_reads: bool
    ) -> Panel | None:
        """This uses the SNPs up."""
        pieces = sorted(self._sample.take(), key=lambda piece: piece.columns.file)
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
        snps = end = self._sample.size
        cells, depths = np.full((2, len(rows), snps), GAP, np.int16), np.zeros((2, len(rows)))
        while pieces:
            columns, first, second, reads = pieces.pop()
            own, start = places[columns], end - len(first)
            if not from_reads:
                codes = (first.astype(np.uint8).astype(np.uint16) << 8 | second.astype(np.uint8)).T
                first, second = (table.take(np.ascontiguousarray(codes)).T for table in _of_calls())
            cells[0, own, start:end], cells[1, own, start:end], end = first.T, second.T, start
            if reads is not None:
                depths[:, own] += reads.clip(0).sum(0), (reads > 0).sum(0)
        cells[1, [sample in haploid for sample, _ in rows]] = GAP
        # Cells of unknown depth are taken to be like the others that have data.
        seen = np.array([np.count_nonzero(row != GAP) for row in cells[0]]) / snps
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
