"""What a user can set for the posterior over graphs."""

import math
from dataclasses import dataclass
from numbers import Real

from bayesmix._support.errors import InputError

ODDS = 0.25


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
