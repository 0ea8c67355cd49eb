"""How a search spends its effort."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayesmix._search.settings import Settings
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph
from bayesmix._values.moments import Moments

# At an effort of 1: the number of starts, and the fits allowed to each. Fits of few populations
# are cheap, so small problems get at least as many as take about a quarter of a second.
_STARTS = 4
_FITS_PER_POPULATION_AND_LEVEL = 3
_LEAST_FITS_TIMES_POPULATIONS = 24_000
_MOST_FITS = 1500
# The run-off's patience grows with the number of local optima. Its limit falls beyond so many
# populations, as fits become dear.
_PATIENCE_PER_POPULATION_AND_SQUARED_MIGRATIONS = 40
_MOST_PATIENCE, _FEW_POPULATIONS = 20_000, 20
# From this many populations times levels, the search outlasts the start-up of workers.
_LONG = 250


@dataclass(frozen=True)
class Plan:
    """The problem, with populations sorted by name so that their order changes nothing."""

    populations: tuple[str, ...]
    moments: Moments
    settings: Settings
    migrations: int
    also: tuple[Graph, ...] = ()  # Binary graphs that the first start takes up beside its own.

    @classmethod
    def of(
        cls, data: Dataset, settings: Settings, migrations: int, also: Iterable[Graph] = ()
    ) -> "Plan":
        order = np.argsort(data.populations)
        populations = tuple(data.populations[k] for k in order)
        return cls(populations, reordered(data.moments, order), settings, migrations, tuple(also))

    @property
    def starts(self) -> int:
        """Above an effort of 1, the extra goes equally to more starts and to longer ones."""
        effort = self.settings.effort
        return max(1, round(_STARTS * min(effort, effort**0.5))) if self.settings.rearrange else 1

    @property
    def allowance(self) -> float:
        """The number of fits after which a start takes up no more runners-up."""
        n = len(self.populations)
        least = _LEAST_FITS_TIMES_POPULATIONS / max(n, 10)
        fits = max(_FITS_PER_POPULATION_AND_LEVEL * n * (self.migrations + 2), least)
        return min(fits, _MOST_FITS) * _STARTS * self.settings.effort / self.starts

    @property
    def patience(self) -> float:
        """The number of fits without a better graph after which the run-off ends."""
        n = len(self.populations)
        fits = _PATIENCE_PER_POPULATION_AND_SQUARED_MIGRATIONS * n * self.migrations**2
        return min(fits, _MOST_PATIENCE * min(_FEW_POPULATIONS / n, 1) ** 3) * self.settings.effort

    @property
    def is_long(self) -> bool:
        return len(self.populations) * (self.migrations + 1) * self.settings.effort >= _LONG


def reordered(moments: Moments, order: np.ndarray) -> Moments:
    """Unlike `Moments.subset`, this keeps the errors, which merged blocks cannot give back."""
    square = np.ix_(order, order)
    blocks = None if moments.blocks is None else moments.blocks.subset(order)
    return Moments(
        moments.covariance[square], moments.standard_errors[square], blocks, moments.on_f2
    )
