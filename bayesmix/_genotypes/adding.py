"""The compiled loops that add up calls and depths, population by population.

In both, ``samples`` lists the columns in that order, and each population stops at its ``ends``.
Their plain twins are `variants.add_calls`, and a histogram in tests/inputs/test_kernels.py.
"""

from functools import partial
from typing import Any

import numpy as np

from bayesmix._genotypes.variants import add_calls
from bayesmix._support.compiling import compiled, signed, unsigned

# Greater depths are counted as this one.
DEEP = 20
# So many rows of calls stay in the fastest cache while each population takes its own.
_TILE = 64

# A call of x in n alleles has the code 11 n + x, plus 128 if its sample is pseudo-haploid. Its
# entry holds what it adds to the four sums, in 16 bits each, and in the top bit its surprise.
_HAPLOID, _CALL = np.divmod(np.arange(256)[None], 128)
_SUMS, _SURPRISES = add_calls(_CALL % 11, _CALL // 11, _HAPLOID[0] > 0, np.arange(1, 257))
_TERMS = (_SUMS[:, 0].astype(np.uint64).T << np.arange(0, 64, 16, dtype=np.uint64)).sum(1)
_TERMS |= _SURPRISES[0].astype(np.uint64) << 63


def add_small_calls(
    x: np.ndarray, n: np.ndarray, samples: np.ndarray, haploid: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, Any] | None:
    """As `add_calls`, or None if a call might have no code, or a sum not fit in 15 bits."""
    most = int(n.max())
    if n.itemsize > 1 or most > 10 or most**2 * np.diff(ends, prepend=0).max() >= 2**15:
        return None
    codes = np.ascontiguousarray(n.view(np.uint8) * 11 + x.view(np.uint8))
    if haploid.any():
        codes += np.isin(np.arange(n.shape[1]), samples[haploid]) * np.uint8(128)
    sums = np.empty((4, len(ends), len(codes)), np.int32)
    return sums.transpose(0, 2, 1), _add_codes(codes, samples.astype(np.uint32), ends, sums)


@partial(compiled, _nrt=False, nogil=True)
def _add_codes(codes: np.ndarray, samples: np.ndarray, ends: np.ndarray, sums: np.ndarray) -> bool:
    """One addition for each call makes all four sums, since none of them carries into the next.

    The result is whether any call was a surprise.
    """
    seen = unsigned(0)
    for first in range(0, len(codes), _TILE):
        start = 0
        for population, end in enumerate(ends):
            for row in range(unsigned(first), unsigned(min(first + _TILE, len(codes)))):
                total = unsigned(0)
                for k in range(unsigned(start), unsigned(end)):
                    terms = _TERMS[codes[row, samples[k]]]
                    total, seen = total + terms, seen | terms
                for term in range(4):
                    sums[term, population, row] = signed(total) >> 16 * term & 0x7FFF
            start = end
    return signed(seen) < 0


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
