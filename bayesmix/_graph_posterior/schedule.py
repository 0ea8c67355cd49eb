"""How long the chains run, and when they agree.

Nothing here depends on the clock, so a seed reproduces a run.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from bayesmix._support.errors import InputError
from bayesmix._values.claims import Claims, probabilities

ODDS = 0.25

SWEEP = 100  # blind moves
SCOUTS, SCOUT_ROUNDS, SCOUT_DRAWS = 5, 4, 40
CHAINS, ROUND_DRAWS = 2, 128
# The noise is learnt in a chain's first rounds, which are among those left out. When it has the
# most rounds, every other draw is dropped, and later rounds are twice as long.
LEARNING_ROUNDS, LEAST_ROUNDS, _MOST_ROUNDS = 2, 8, 16
MOST_STRANDS = 8  # of one chain
_DENSE_ROUNDS, _FEW_POPULATIONS = 64, 8
_SECONDS = 330  # for one chain, at most, on the machine of `_step_seconds`
_STEPS_FOR_A_COMPARISON, _MOST_COMPARISONS = 150, 3000

AGREE = 0.1
# Two chains can also agree by chance, so each must be steady: this bounds the Monte Carlo error.
STEADY = 0.05
_BATCHES = 5


@dataclass(frozen=True)
class ChainOptions:
    effort: float = 1.0
    odds: float = ODDS

    def __post_init__(self) -> None:
        if not (isinstance(self.effort, Real) and 0 < self.effort < math.inf):
            raise InputError(
                f"The effort (--graph-effort) must be above 0, such as 4, not {self.effort}."
            )
        if not (isinstance(self.odds, Real) and 0 < self.odds < math.inf):
            raise InputError(
                "The prior odds of one more migration (--migration-odds) must be a number above 0, "
                f"such as {ODDS}, not {self.odds}."
            )


class Schedule(NamedTuple):
    """``sweeps`` lie between two draws at first, and a chain makes ``most_sweeps`` in all."""

    populations: int
    sweeps: int
    most_sweeps: int
    effort: float

    @classmethod
    def of(cls, n: int, effort: float) -> "Schedule":
        sweeps = max(round(n * effort / 10), 1)
        most = min(_SECONDS / _step_seconds(n) / SWEEP, 3000 * n**1.5)
        least = LEAST_ROUNDS * ROUND_DRAWS * sweeps
        most = max(most, 400 * n) * effort
        return cls(n, sweeps, max(int(most), least), effort)

    def verdict(
        self, agreement: "Agreement", sweeps: int, rounds: int, migrations: float
    ) -> tuple[bool, bool]:
        """Whether chains of this length may end, and whether their draws are to be thinned."""
        margin, least = self.margin(sweeps), self.least_sweeps(migrations)
        ends = (agreement.within(margin) and sweeps >= least) or sweeps >= self.most_sweeps
        # Draws cost too, so those that would later be thinned out are not made at all.
        is_far = 2 * sweeps <= (self.most_sweeps if agreement.is_far(margin) else least)
        return ends, rounds == _MOST_ROUNDS or (rounds == LEAST_ROUNDS and is_far)

    def margin(self, sweeps: int) -> float:
        """For `Agreement.within`. Chains that agree early can afford to agree more closely."""
        early = 0.75 / max(self.effort, 1) ** 0.25
        return early + (1 - early) * min(6 * sweeps / self.most_sweeps, 1)

    def least_sweeps(self, migrations: float) -> int:
        """Where migrations are dense, far-apart graphs fit alike, and both chains can agree for
        thousands of sweeps before either finds the other kind. Few populations have few kinds."""
        n = self.populations
        is_dense = n > _FEW_POPULATIONS and migrations >= max(3, n / 4)
        rounds = _DENSE_ROUNDS if is_dense else LEAST_ROUNDS
        return min(rounds * ROUND_DRAWS * self.sweeps, self.most_sweeps)

    def strands(self, sweeps: int) -> int:
        """Into how many a chain forks, which share its draws, so that more cores can work.

        Each strand must still cross between the modes many times, so the number and the length of
        the strands grow alike. It does not depend on the workers, so neither does the result.
        """
        seconds = max(2 * self.seconds_for(ROUND_DRAWS * sweeps), 1)
        return min(2 ** int(math.log(seconds, 4)), MOST_STRANDS)

    @property
    def seconds(self) -> tuple[float, float]:
        """About the least and the most CPU time."""
        scouting = SCOUTS * SCOUT_ROUNDS * SCOUT_DRAWS * self.sweeps
        least = LEAST_ROUNDS * ROUND_DRAWS * self.sweeps
        first, last = (scouting + CHAINS * sweeps for sweeps in (least, self.most_sweeps))
        return self.seconds_for(first), self.seconds_for(last)

    def seconds_for(self, sweeps: float) -> float:
        return sweeps * SWEEP * _step_seconds(self.populations)


def comparisons(sweeps: int) -> int:
    """How many pairs of draws to look for patches in, after this many sweeps of all chains."""
    return min(sweeps * SWEEP // _STEPS_FOR_A_COMPARISON, _MOST_COMPARISONS)


def _step_seconds(n: int) -> float:
    """A blind move and its share of the jumps, on one core of a recent machine."""
    return (4 + 0.35 * n + 0.001 * n**2) * 1e-6


class Agreement(NamedTuple):
    """The largest difference between chains, and the largest standard error, of any claim."""

    disagreement: float
    error: float

    @classmethod
    def of(cls, chains: Sequence[Sequence[Claims]], strands: Sequence[int] = ()) -> "Agreement":
        """The chains are equally long, and ``strands`` says to which each of their draws belongs.

        The error is the larger of that between stretches of time and that between strands.
        """
        size = len(chains[0])
        strand = np.array(strands or [0] * size)
        cell = np.arange(size) * _BATCHES // size * (width := strand.max() + 1) + strand
        places = [np.flatnonzero(cell == k).tolist() for k in range(_BATCHES * width)]
        cells = [[chain[k] for k in own] for chain in chains for own in places]
        counts: np.ndarray = np.reshape([*map(len, places)], (_BATCHES, width))
        sums = (
            np.reshape([*probabilities(cells).values()], (-1, len(chains), *counts.shape)) * counts
        )
        errors = []
        for axis in (-1, -2) if width > 1 else (-1,):
            batches = (sums.sum(axis) / counts.sum(axis)).reshape(len(sums), -1)
            errors.append(batches.std(1, ddof=1).max() / np.sqrt(batches.shape[1]))
        return cls(float(np.ptp(sums.sum((-1, -2)), axis=1).max() / size), float(max(errors)))

    def is_far(self, share: float) -> bool:
        """Whether the chains will need over twice their length to come `within` this share."""
        return self.error > 1.5 * share**2 * STEADY

    def within(self, share: float = 1.0) -> bool:
        """With a ``share`` of 1, whether the chains count as converged. Less asks for a margin."""
        return self.disagreement <= share * AGREE and self.error <= share**2 * STEADY
