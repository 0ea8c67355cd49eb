"""Cutting a stream of SNPs into blocks: by number, by distance, or into about 200."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from bayesmix._blocks.options import parse_length
from bayesmix._blocks.terms import Runs, SnpTerms, joined, run_sums
from bayesmix._genotypes.source import Sites
from bayesmix._support.errors import InputError

DEFAULT_BLOCKS = 200

_STORED_SUMS = 4_000_000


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
                yield runs.rows(slice(-1))
            held, continued = runs.rows(slice(-1, None)), False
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
        starts = (rows % size == 0) | np.isin(rows, breaks) | (rows == before)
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
