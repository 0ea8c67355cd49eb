"""What an individual's reads say at a SNP, as one number for each cell.

A cell holds its kind and two values. For `READS` they are the reads of each allele. For
`LIKELIHOODS` they are how much less likely each homozygote is than the heterozygote, in phred,
plus `EVEN`. A cell of 0 has neither. Beside the cells go depths: 0 where there are no data, and
`UNKNOWN` where there are some but their depth is not told.
"""

from typing import Any

import numpy as np

READS, LIKELIHOODS = 1, 2
BITS = 14
MOST = 2**BITS - 1
EVEN = 255
UNKNOWN = -1

# A read halves the heterozygote's likelihood, and counts against the other homozygote by its
# quality, which is less than this.
PHRED_OF_A_READ, BEST_QUALITY = 3.0103, 50
# Just over a half, so that a tie in decimals is rounded alike from text and from binary floats.
ROUNDING = 0.501


def of_reads(reference: Any, other: Any) -> np.ndarray:
    """Depths too great for a cell are scaled down."""
    scale = np.maximum(reference, other) // (MOST + 1) + 1
    return READS << 2 * BITS | reference // scale << BITS | other // scale


def of_likelihoods(phred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells and their depths, from PL along the last axis. Flat ones are 0.

    Where the reads agree, the heterozygote's likelihood tells how many they are.
    """
    first, second = (
        np.floor((phred[..., k] - phred[..., 1]).clip(-EVEN, EVEN) + ROUNDING).astype(np.int32)
        for k in (0, 2)
    )
    low, high = np.minimum(first, second), np.maximum(first, second)
    depths = (0.5 - low / PHRED_OF_A_READ).astype(np.int32)
    agree = (low < -1) & (high - low <= BEST_QUALITY * depths)
    seen = (first != 0) | (second != 0)
    cells = LIKELIHOODS << 2 * BITS | first + EVEN << BITS | second + EVEN
    return cells * seen, np.where(agree, depths, UNKNOWN) * seen
