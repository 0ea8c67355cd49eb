"""Each population's depth, and whether it is too low for calls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmix._genotypes.source import Log

# A caller's prior decides a genotype about as often as a heterozygote's reads all agree. This
# share is passed below a Poisson depth of about 9; beside much deeper populations, below 10.5.
_SHALLOW, _UNEVEN = 0.02, 0.01
_NAMED = 6


class Depths(NamedTuple):
    """For each population.

    Attributes
    ----------
    mean
        Reads for each individual and SNP, gaps included; NaN where the file tells none.
    shallow
        Its calls rest on too few reads.
    uncalled
        Most of its cells with reads have no call.
    gapless
        Its reads are few, and yet hardly any cell is without them.
    """

    mean: np.ndarray
    shallow: np.ndarray
    uncalled: np.ndarray
    gapless: np.ndarray

    @classmethod
    def of(cls, log: Log, n: int) -> "Depths":
        """Cells of unknown depth are taken to be like the others that have data."""
        if not np.ndim(log.depths):
            return cls(np.full(n, np.nan), *np.zeros((3, n), bool))
        known, (total, unknown) = log.depths[..., 1:-2], log.depths[..., -2:].sum(1).T
        agree = known @ 0.5 ** np.arange(known.shape[2])
        uncalled, called = known.sum(2).T
        read, empty = called + uncalled, log.depths[..., 0].sum(1)
        share = (read + unknown) / np.maximum(read + unknown + empty, 1)
        mean = np.where(read > 0, share * total / np.maximum(read, 1), np.nan)
        # A few stray depths among calls without any say nothing of those.
        doubt = agree[:, 1] / np.maximum(called + unknown / 2, 1)
        limit = min(_SHALLOW, doubt.min(initial=1, where=called > 0) + _UNEVEN)
        gapless = (agree.sum(1) > 0.4 * read + 100) & (share > 0.99)
        return cls(mean, doubt > limit, uncalled > called + unknown, gapless)

    def listed(self, names: Sequence[str], chosen: np.ndarray) -> str:
        """The ``chosen`` populations with their depths, from the lowest."""
        order = [k for k in np.argsort(self.mean, kind="stable") if chosen[k]]
        rest = f" and {len(order) - _NAMED:,} more" * (len(order) > _NAMED)
        return ", ".join(f"'{names[k]}' ({self.mean[k]:.1f}x)" for k in order[:_NAMED]) + rest
