"""From a stream of SNPs to the sums of f2 terms in blocks, in bounded memory.

Blocks are cut by number, by distance, or into about 200. Their sums come from matrix products.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesmix._blocks.options import parse_length
from bayesmix._genotypes.rows import end_to_end, taken
from bayesmix._genotypes.source import Sites
from bayesmix._support.errors import InputError
from bayesmix._values.moments import covariance_from_pairs

DEFAULT_BLOCKS = 200

_STORED_SUMS = 4_000_000
_ENTRIES_AT_ONCE = 2**16
_pairs = lru_cache(1)(np.triu_indices)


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
    ``firsts`` and ``lasts`` are the `Sites` at each end, or None.
    """

    sums: np.ndarray
    between: np.ndarray
    counts: np.ndarray
    sizes: np.ndarray
    firsts: Sites | None
    lasts: Sites | None

    def merged(self, starts: np.ndarray) -> "Runs":
        """Neighbours added up, with a new run at each of the indices ``starts``."""
        sums, between, counts, sizes = (np.add.reduceat(part, starts) for part in self[:4])
        ends = taken(self.firsts, starts), taken(self.lasts, np.roll(starts, -1) - 1)
        return Runs(sums, between, counts, sizes, *ends)


def joined(parts: list[Runs]) -> Runs:
    """Runs end to end. Counts have one column for as long as no cell is missing."""
    width = max(part.counts.shape[1] for part in parts)
    wide = (np.broadcast_to(part.counts, (len(part.sizes), width)) for part in parts)
    return end_to_end([x._replace(counts=counts) for x, counts in zip(parts, wide, strict=True)])


def run_sums(terms: SnpTerms, starts: np.ndarray) -> Iterator[Runs]:
    """The runs that begin at the rows ``starts``. Neighbours of one size share a product."""
    rows, n = terms.values.shape
    i, j = _pairs(n, 1)
    upper, lower = i * n + j, j * n + i
    sizes = np.diff(starts, append=rows)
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
        at, these = starts[first:last], sizes[first:last]
        ends = taken(terms.sites, at), taken(terms.sites, at + these - 1)
        yield Runs(sums, between, counts, these, *ends)


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left' right for each run, flattened."""
    left = left.transpose(0, 2, 1)
    return (left * right if right.shape[1] == 1 else left @ right).reshape(len(left), -1)


def blocks_of_size(stream: Iterable[SnpTerms], size: int, short_block: bool) -> Iterator[Runs]:
    """Blocks of ``size`` consecutive SNPs, and with ``short_block`` one for those left over."""

    def starts(terms: SnpTerms, before: int) -> np.ndarray:
        return np.arange(-before % size, len(terms.values), size)

    for blocks in _whole_blocks(stream, starts):
        if short_block or blocks.sizes[-1] == size:
            yield blocks


def blocks_of_length(stream: Iterable[SnpTerms], length: str, source: str) -> Iterator[Runs]:
    """One block for each window of a chromosome that holds a SNP."""
    width, genetic = parse_length(length)
    chromosomes = _Chromosomes()
    previous, mapped = 0.0, False

    def starts(terms: SnpTerms, before: int) -> np.ndarray:
        nonlocal previous, mapped
        if (sites := terms.sites) is None:
            raise InputError(
                f"{source}: has no positions, so blocks cannot be cut by length. Use --block-size."
            )
        places = sites.centimorgans if genetic else sites.positions
        mapped = mapped or bool((places > 0).any())
        if not mapped or np.isnan(places).any():
            raise InputError(
                f"{source}: has no {'genetic map' if genetic else 'positions'}, so blocks of "
                f"{length} cannot be cut. Use {'a length in Mb or ' * genetic}--block-size."
            )
        windows, new = places // width, chromosomes.starts(sites)
        steps, previous = np.diff(windows, prepend=previous), windows[-1]
        if (backwards := (steps < 0) & ~new).any():
            row = backwards.argmax()
            raise InputError(
                f"{source}: position {sites.positions[row]:.0f} on chromosome "
                f"'{sites.chromosomes[row]}' is out of order. Blocks by length need sorted SNPs."
            )
        return np.flatnonzero(new | (steps > 0))

    return _whole_blocks(stream, starts)


def _whole_blocks(
    stream: Iterable[SnpTerms], find_starts: Callable[[SnpTerms, int], np.ndarray]
) -> Iterator[Runs]:
    """Holds back each chunk's last block, which the next chunk may continue."""
    held, before = None, 0
    for terms in stream:
        starts = find_starts(terms, before)
        before += len(terms.values)
        continued = len(starts) == 0 or starts[0] > 0
        for runs in run_sums(terms, np.append(0, starts) if continued else starts):
            if held is not None and continued:
                runs = joined([held, runs]).merged(np.delete(np.arange(len(runs.sizes) + 1), 1))
            elif held is not None:
                yield held
            if len(runs.sizes) > 1:
                yield taken(runs, slice(-1))
            held, continued = taken(runs, slice(-1, None)), False
    if held is not None:
        yield held


class _Chromosomes:
    def __init__(self) -> None:
        self._last: object = None

    def starts(self, sites: Sites) -> np.ndarray:
        """True at each SNP that lies on another chromosome than the one before."""
        names = sites.chromosomes
        new = np.append(names[0] != self._last, names[1:] != names[:-1])
        self._last = names[-1]
        return new


def most_cells(n: int) -> int:
    """How finely `default_blocks` can place the ends of blocks, for n populations."""
    return int(np.clip(2 * _STORED_SUMS // n**2, 2 * DEFAULT_BLOCKS, 8 * DEFAULT_BLOCKS))


def default_blocks(stream: Iterable[SnpTerms], n: int) -> Iterator[Runs]:
    """About 200 blocks in one pass, though the number of SNPs is not known until its end.

    SNPs are summed into cells, several to a final block, whose size doubles whenever there are
    too many. Cells also end where a chromosome does, unless it is shorter than a cell.
    """
    most = most_cells(n)
    chromosomes, all_breaks = _Chromosomes(), np.zeros(1, int)
    breaks = all_breaks
    cells: list[Runs] = []
    size, total, merged_at = 1, 0, 0
    for terms in stream:
        before, total = total, total + len(terms.values)
        while total > size * most:
            size *= 2
        if terms.sites is not None:
            found = before + np.flatnonzero(chromosomes.starts(terms.sites))
            all_breaks = np.append(all_breaks, found[found > 0])
            breaks = _around_long(all_breaks, size)
        rows = np.arange(before, total)
        starts = rows % size == 0
        starts[0] = starts[breaks[breaks >= before] - before] = True
        if cells and size > merged_at:
            cells = [_merged_cells(joined(cells), size, breaks)]
        cells.extend(run_sums(terms, np.flatnonzero(starts)))
        merged_at = size
    if cells:
        whole = _merged_cells(joined(cells), size, breaks)
        yield whole.merged(_block_starts(whole.sizes, all_breaks))


def _around_long(breaks: np.ndarray, length: float) -> np.ndarray:
    """The first and last break, and those at either end of a chromosome of at least ``length``."""
    long = np.diff(breaks) >= length
    return breaks[np.append(True, long) | np.append(long, True)]


def _merged_cells(cells: Runs, size: int, breaks: np.ndarray) -> Runs:
    starts = np.cumsum(cells.sizes) - cells.sizes
    return cells.merged(np.flatnonzero((starts % size == 0) | np.isin(starts, breaks)))


def _block_starts(sizes: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """The cells that begin blocks: each stretch between breaks is cut into equal parts."""
    ends = np.cumsum(sizes)
    target = ends[-1] / DEFAULT_BLOCKS
    edges = _around_long(np.append(breaks, ends[-1]), target)
    cuts = [
        np.linspace(start, end, max(1, round((end - start) / target)), endpoint=False)
        for start, end in zip(edges[:-1], edges[1:], strict=True)
    ]
    nearest = np.searchsorted(ends - sizes / 2, np.concatenate(cuts))
    return np.unique(nearest[nearest < len(sizes)])


class Spread:
    """The standard errors of `Blocks.standard_errors`, from blocks that pass by once.

    A block's term is (sum - count f2) / mean count. With equal counts any f2 gives the same
    spread; with unequal ones, f2 and the mean counts must come from an earlier pass.
    """

    def __init__(self, n: int, f2: np.ndarray | float, mean_counts: np.ndarray | float) -> None:
        self._n, self._f2, self._mean_counts = n, f2, mean_counts
        self._sum, self._squares = np.zeros((2, n, n))
        self.n_blocks = 0

    def add(self, blocks: Runs) -> None:
        terms = (blocks.sums - blocks.counts * self._f2) / self._mean_counts
        covariances = covariance_from_pairs(terms, self._n)
        self._sum += covariances.sum(0)
        self._squares += np.einsum("bij,bij->ij", covariances, covariances)
        self.n_blocks += len(covariances)

    def standard_errors(self) -> np.ndarray:
        scatter = np.maximum(self._squares - self._sum**2 / self.n_blocks, 0)
        return np.sqrt((scatter + scatter.T) / 2 / (self.n_blocks * (self.n_blocks - 1)))


def collect(stream: Iterable[Runs], most: int) -> tuple[Runs | None, int]:
    """The blocks and their number. Past ``most``, they come in at most half as many groups."""
    parts: list[Runs] = []
    firsts: list[np.ndarray] = []
    total, group, stored = 0, 1, 0

    def regroup() -> None:
        first = np.concatenate(firsts)
        starts = np.flatnonzero(first % group == 0)
        parts[:], firsts[:] = [joined(parts).merged(starts)], [first[starts]]

    for blocks in stream:
        first = np.arange(total, total := total + len(blocks.sizes))
        while total > most and total > group * (most // 2):
            group *= 2
        if group > 1:
            starts = np.flatnonzero((first % group == 0) | (first == first[0]))
            blocks, first = blocks.merged(starts), first[starts]
        parts.append(blocks)
        firsts.append(first)
        if (stored := stored + len(first)) > most:
            regroup()
            stored = len(firsts[0])
    if not parts:
        return None, 0
    regroup()
    return parts[0], total
