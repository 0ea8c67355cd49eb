"""Single individuals at a bounded sample of the SNPs, for the checks that populations hide."""

from dataclasses import dataclass

import numpy as np

# Cells are whole numbers of this unit, which holds the shares of most ploidies exactly.
UNIT, GAP = 1200, -(2**15)
MOST_INDIVIDUALS = 8000


@dataclass(frozen=True, eq=False)
class Panel:
    """Individuals (rows) at evenly spaced SNPs (columns), in the genome's order.

    Attributes
    ----------
    labels
        Each individual's index in ``populations``.
    shares
        Of reference alleles. From reads it is an unbiased estimate.
    mixed
        The chance that two of its alleles differ; a gap where it shows only one.
    depths
        Each one's mean number of reads, gaps included; NaN if the input does not tell.
    """

    names: tuple[str, ...]
    populations: tuple[str, ...]
    labels: np.ndarray
    shares: np.ndarray
    mixed: np.ndarray
    depths: np.ndarray
    from_reads: bool

    @property
    def n_snps(self) -> int:
        return int(self.shares.shape[1])

    def population(self, individual: int) -> str:
        return self.populations[int(self.labels[individual])]


def packed(numbers: np.ndarray) -> np.ndarray:
    """Numbers with NaN for gaps, as cells."""
    cells = np.rint(numbers * UNIT).clip(GAP + 1, -GAP - 1)
    return np.where(np.isnan(cells), GAP, cells).astype(np.int16)


def unpacked(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, with 0 for gaps, and 1 where there is a number."""
    seen = (cells != GAP).astype(np.float32)
    numbers = cells.astype(np.float32)
    numbers *= seen
    numbers /= UNIT
    return numbers, seen
