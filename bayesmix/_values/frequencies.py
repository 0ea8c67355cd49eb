"""The SNPs behind a data set, for the statistics that sums over pairs cannot give."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bayesmix._support.errors import InputError
from bayesmix._values.moments import Moments


class Frequencies(NamedTuple):
    """Consecutive SNPs (rows) in populations (columns). All are 0 in a missing cell.

    ``noise`` is the t to subtract, and ``blocks`` the number of each SNP's block. Values from
    reads are corrected for errors, which can take them just outside 0 to 1.
    """

    values: np.ndarray
    noise: np.ndarray
    seen: np.ndarray
    blocks: np.ndarray


class InputGoneError(InputError):
    """The input cannot be read again, or is not what it was."""


class Snps(Protocol):
    """Reads the input again: every SNP, also those that were set aside for their gaps.

    Both methods may raise `InputGoneError`, and `read` only after its last chunk.
    """

    n_blocks: int
    complete: bool

    def read(self, names: Sequence[str]) -> Iterator[Frequencies]: ...

    def shared(self, names: Sequence[str]) -> Moments | None:
        """The moments over the SNPs that all of these have; None if under two blocks have one."""
