"""Sums of f2 terms over runs of SNPs, by matrix products."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesmix._genotypes.source import Sites

_ENTRIES_AT_ONCE = 2**16


class Cells(NamedTuple):
    """For a chunk, frequencies and their sampling noise t, which are zero in missing cells.

    ``seen`` is 1 in the cells with data, or None if all have.
    """

    values: np.ndarray
    noise: np.ndarray
    seen: np.ndarray | None
    sites: Sites | None


class SnpTerms(NamedTuple):
    """For a chunk, arrays of SNPs by populations that are zero in missing cells.

    f2(i, j) at one SNP is squares_i + squares_j - 2 values_i values_j, where squares holds
    values² - t. Adding ``within`` of both, p(1-p) + t, gives p_i(1-p_j) + p_j(1-p_i).
    """

    values: np.ndarray
    squares: np.ndarray
    within: np.ndarray
    seen: np.ndarray | None
    sites: Sites | None

    @classmethod
    def of(cls, cells: Cells, corrected: bool = True) -> "SnpTerms":
        p, seen = cells.values, cells.seen
        # f2 ignores a shift of all populations, and centred values lose less to rounding.
        if seen is None:
            values = p - p.mean(1, keepdims=True)
        else:
            values = (p - (p.sum(1) / np.maximum(seen.sum(1), 1))[:, None]) * seen
        squares, within = values * values, p - p * p
        if corrected:
            squares -= cells.noise
            within += cells.noise
        return cls(values, squares, within, seen, cells.sites)


class Runs(NamedTuple):
    """For runs of SNPs: the sum and number of f2 terms of each pair i < j, and the run's SNPs.

    ``between`` is as in `Blocks`.
    ``firsts`` and ``lasts`` hold the chromosome and position at each end, or no columns.
    """

    sums: np.ndarray
    between: np.ndarray
    counts: np.ndarray
    sizes: np.ndarray
    firsts: np.ndarray
    lasts: np.ndarray

    def rows(self, chosen: slice) -> "Runs":
        return Runs(*(part[chosen] for part in self))

    def merged(self, starts: np.ndarray) -> "Runs":
        """Neighbours added up, with a new run at each of the indices ``starts``."""
        sums, between, counts, sizes = (np.add.reduceat(part, starts) for part in self[:4])
        lasts = self.lasts[np.roll(starts, -1) - 1]
        return Runs(sums, between, counts, sizes, self.firsts[starts], lasts)


def joined(parts: list[Runs]) -> Runs:
    """Runs end to end. Counts have one column for as long as no cell is missing."""
    width = max(part.counts.shape[1] for part in parts)
    ends = min(part.firsts.shape[1] for part in parts)
    return Runs(
        np.concatenate([part.sums for part in parts]),
        np.concatenate([part.between for part in parts]),
        np.concatenate([np.broadcast_to(part.counts, (len(part.sizes), width)) for part in parts]),
        np.concatenate([part.sizes for part in parts]),
        np.concatenate([part.firsts[:, :ends] for part in parts]),
        np.concatenate([part.lasts[:, :ends] for part in parts]),
    )


def run_sums(terms: SnpTerms, starts: np.ndarray) -> Iterator[Runs]:
    """The runs that begin at the rows ``starts``. Neighbours of one size share a product."""
    rows, n = terms.values.shape
    i, j = np.triu_indices(n, 1)
    upper, lower = i * n + j, j * n + i
    sizes = np.diff(starts, append=rows)
    firsts, lasts = (_places(terms.sites, at) for at in (starts, starts + sizes - 1))
    new_batch = np.diff(sizes, prepend=0) != 0
    new_batch[:: max(1, _ENTRIES_AT_ONCE // n**2)] = True
    edges = np.append(np.flatnonzero(new_batch), len(starts))
    for first, last in zip(edges[:-1], edges[1:], strict=True):
        shape = (last - first, sizes[first], n)
        span = slice(starts[first], starts[last - 1] + sizes[first])
        values = terms.values[span].reshape(shape)
        own = [part[span].reshape(shape) for part in (terms.squares, terms.within)]
        if terms.seen is None:
            totals = (part.sum(1) for part in own)
            sums, between = (total.take(i, 1) + total.take(j, 1) for total in totals)
            counts = sizes[first:last, None].astype(float)
        else:
            seen = terms.seen[span].reshape(shape)
            totals = (_products(part, seen) for part in own)
            sums, between = (total.take(upper, 1) + total.take(lower, 1) for total in totals)
            counts = _products(seen, seen).take(upper, 1)
        sums -= 2 * _products(values, values).take(upper, 1)
        between += sums
        yield Runs(sums, between, counts, sizes[first:last], firsts[first:last], lasts[first:last])


def _places(sites: Sites | None, rows: np.ndarray) -> np.ndarray:
    if sites is None:
        return np.empty((len(rows), 0), object)
    return np.column_stack([sites.chromosomes[rows].astype(object), sites.positions[rows]])


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left' right for each run, flattened."""
    left = left.transpose(0, 2, 1)
    return (left * right if right.shape[1] == 1 else left @ right).reshape(len(left), -1)
