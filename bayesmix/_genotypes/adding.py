"""The compiled loops that add up calls and depths, population by population.

In both, ``samples`` lists the columns in that order, and each population stops at its ``ends``.
Their plain twins are `grouping.add_calls`, and a histogram in tests/inputs/test_kernels.py.
"""

from functools import partial

import numpy as np

from bayesmix._support.compiling import compiled, signed, unsigned

# Greater depths are counted as this one.
DEEP = 20
# What a call of x in n alleles adds to the four sums, 16 bits for each, at the index 16 n + x.
_N, _X = np.divmod(np.arange(256, dtype=np.uint64), 16)
_TERMS = _X | _N << 16 | _X * (_N - _X) << 32 | _N * (_N - 1) << 48


def add_small_calls(
    reference: np.ndarray, called: np.ndarray, samples: np.ndarray, ends: np.ndarray
) -> np.ndarray | None:
    """As `grouping.add_calls`, or None if a call might not fit in 4 bits, or a sum in 16."""
    most = int(called.max())
    if called.itemsize > 1 or most > 15 or most**2 * np.diff(ends, prepend=0).max() >= 2**16:
        return None
    codes = np.ascontiguousarray(called * 16 | reference)
    sums = np.empty((4, len(ends), len(codes)), np.int32)
    _add_codes(codes, samples.astype(np.uint32), ends, sums)
    return sums.transpose(0, 2, 1)


@partial(compiled, _nrt=False, nogil=True)
def _add_codes(codes: np.ndarray, samples: np.ndarray, ends: np.ndarray, sums: np.ndarray) -> None:
    """One addition for each call makes all four sums, since none of them carries into the next."""
    start = 0
    for population, end in enumerate(ends):
        for row in range(len(codes)):
            total = unsigned(0)
            for k in range(unsigned(start), unsigned(end)):
                total += _TERMS[codes[row, samples[k]]]
            for term in range(4):
                sums[term, population, row] = signed(total) >> 16 * term & 0xFFFF
        start = end


def count_depths(
    depths: np.ndarray, called: np.ndarray, samples: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Populations, by cells without and with a call, by depth: how many there are.

    The columns are the depths from 0 to `DEEP`, the sum of all depths, and the unknown ones.
    """
    counts = np.zeros((len(ends), 2, DEEP + 3), np.int64)
    has_call = called if called.dtype == np.uint8 else (called > 0).view(np.uint8)
    depths, has_call = (np.require(x, None, ["C", "W"]) for x in (depths, has_call))
    _count_depths(depths, has_call, samples.astype(np.uint32), ends, counts)
    return counts


@partial(compiled, _nrt=False, nogil=True)
def _count_depths(
    depths: np.ndarray,
    called: np.ndarray,
    samples: np.ndarray,
    ends: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Adds each cell to one count. The sum of all depths stands with the calls."""
    for row in range(len(depths)):
        start = 0
        for population, end in enumerate(ends):
            total = 0
            for k in range(unsigned(start), unsigned(end)):
                depth, has_call = signed(depths[row, samples[k]]), called[row, samples[k]] > 0
                place = min(depth, DEEP) if depth >= 0 else DEEP + 2
                counts[population, unsigned(has_call), unsigned(place)] += 1
                total += max(depth, 0)
            counts[population, 1, DEEP + 1] += total
            start = end
