"""The loops that add up calls and depths. They stand apart so that counts files need no numba."""

from functools import partial

import numpy as np

from bayesmix._support.compiling import compiled, signed, unsigned

# Greater depths are counted as this one.
DEEP = 20


@partial(compiled, _nrt=False, nogil=True)
def add_calls(
    reference: np.ndarray,
    called: np.ndarray,
    samples: np.ndarray,
    ends: np.ndarray,
    haploid: np.ndarray,
    sums: np.ndarray,
) -> np.int64:
    """Fills ``sums`` with a `Chunk`'s counts, totals, mixed and paired.

    ``samples`` lists the columns population by population, each of which stops at its ``ends``.
    Those that are ``haploid`` count once where homozygous. The result is 0 if they always are.
    """
    surprises = np.int64(0)
    for row in range(len(reference)):
        start = 0
        for population, end in enumerate(ends):
            counts = totals = mixed = paired = np.int64(0)
            for k in range(np.uint64(start), np.uint64(end)):
                x, n = np.int64(reference[row, samples[k]]), np.int64(called[row, samples[k]])
                unlike = x * (n - x)
                if haploid[k]:
                    surprises += unlike
                    if not unlike:
                        x, n = np.int64(x > 0), np.int64(n > 0)
                counts += x
                totals += n
                mixed += unlike
                paired += n * (n - 1)
            sums[0, row, population], sums[1, row, population] = counts, totals
            sums[2, row, population], sums[3, row, population] = mixed, paired
            start = end
    return surprises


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
    """The sum of all depths stands with the calls."""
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
