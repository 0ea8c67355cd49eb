"""Whether the chains have run long enough for their probabilities to be believed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmix._values.claims import Claims, probabilities

AGREE = 0.1
# Two chains can also agree by chance, so each must be steady: this bounds the Monte Carlo error.
STEADY = 0.05
_BATCHES = 5


class Agreement(NamedTuple):
    """The largest difference between chains, and the largest standard error, of any claim."""

    disagreement: float
    error: float

    @classmethod
    def of(cls, chains: Sequence[Sequence[Claims]]) -> "Agreement":
        """The chains are equally long."""
        size, edges = len(chains[0]), np.linspace(0, len(chains[0]), _BATCHES + 1).astype(int)
        batches = [chain[a:b] for chain in chains for a, b in zip(edges, edges[1:], strict=False)]
        shares = np.array(list(probabilities(batches).values()))
        means = shares.reshape(len(shares), len(chains), _BATCHES) @ np.diff(edges) / size
        error = shares.std(1, ddof=1).max() / np.sqrt(len(batches))
        return cls(float(np.ptp(means, axis=1).max()), float(error))

    def within(self, share: float = 1.0) -> bool:
        """With a ``share`` of 1, whether the chains count as converged. Less asks for a margin."""
        return self.disagreement <= share * AGREE and self.error <= share**2 * STEADY
