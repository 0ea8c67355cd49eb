"""One qpAdm model: a target as a mixture of sources, judged against references."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from bayesmix._qpadm.matrix import F4Matrix
from bayesmix._qpadm.panel import JointCovariance
from bayesmix._qpadm.rank import SPARE_FREEDOM, RankTest, descend, fit_rank
from bayesmix._support.errors import InputError
from bayesmix._values.noise import jackknife_error

LEVEL = 0.05
# Sources that differ less clearly than this give weights whose errors cannot be trusted.
_DISTINCT = 0.01


@dataclass(frozen=True, eq=False)
class Mixture:
    """The weights w add up to 1 and bring w' f4(target, sources; references) nearest to zero."""

    panel: JointCovariance
    target: str
    sources: tuple[str, ...]
    references: tuple[str, ...]

    @cached_property
    def matrix(self) -> F4Matrix:
        return self.panel.matrix((self.target, *self.sources), self.references)

    @property
    def test(self) -> RankTest:
        return self._fit[0]

    @property
    def weights(self) -> np.ndarray:
        return self._fit[1][0] / self._fit[1].sum()

    @property
    def feasible(self) -> bool:
        return bool((self.weights >= 0).all())

    @cached_property
    def standard_errors(self) -> np.ndarray:
        """By refitting without each block, with the covariance of the f4 held fixed.

        That covariance is itself an estimate, which both adds to the weights' variance and hides
        some of it from the jackknife. The last factor puts that back.
        """
        values = self.matrix.leaving_out_each_block()
        nulls = descend(self.matrix, values, np.tile(self._fit[1], (len(values), 1, 1)))[1][:, 0]
        variance = jackknife_error(nulls / nulls.sum(1, keepdims=True)) ** 2
        freedom, degrees = self.matrix.freedom, self.test.degrees_of_freedom
        left = freedom - degrees
        return np.sqrt(variance * freedom * (freedom - 1) / (left * (left - 1)))

    @cached_property
    def alike(self) -> tuple[str, ...]:
        """The fewest sources of which the references see one as a copy or mixture of the rest."""
        if len(self.sources) < 2 or self._p_alike(self.sources) < _DISTINCT:
            return ()
        for size in range(2, len(self.sources)):
            p_value, names = max((self._p_alike(c), c) for c in combinations(self.sources, size))
            if p_value >= _DISTINCT:
                return names
        return self.sources

    def record(self) -> dict[str, Any]:
        """The model and its results as plain values."""
        rows = zip(self.sources, self.weights, self.standard_errors, strict=True)
        return {
            "sources": self.sources,
            "p_value": self.test.p_value,
            "chi_squared": self.test.chi_squared,
            "degrees_of_freedom": self.test.degrees_of_freedom,
            "feasible": self.feasible,
            "identified": not self.alike,
            "weights": [
                {"source": source, "weight": weight, "standard_error": error}
                for source, weight, error in rows
            ],
        }

    @cached_property
    def _fit(self) -> tuple[RankTest, np.ndarray]:
        return fit_rank(self.matrix, len(self.sources) - 1)

    def _p_alike(self, sources: Sequence[str]) -> float:
        return fit_rank(self.panel.matrix(sources, self.references), len(sources) - 2)[0].p_value


def require_testable(matrix: F4Matrix) -> None:
    columns = max(matrix.values.shape)
    if columns + SPARE_FREEDOM > matrix.freedom:
        raise InputError(
            f"There are too few blocks to weigh {columns + 1} populations on one side: the data "
            f"are worth {matrix.freedom + 1:.0f} equal blocks, and at least "
            f"{columns + SPARE_FREEDOM + 1} are needed. Use fewer populations, or smaller blocks "
            "(--block-size or --block-length)."
        )
    matrix.require_distinct()


def flattened(records: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Records of models as the rows of a table, with weight_1 for the first source, and so on."""
    width = max((len(record["weights"]) for record in records), default=0)
    rows = []
    for record in records:
        row = {key: value for key, value in record.items() if key != "weights"}
        for k in range(width):
            entry = record["weights"][k] if k < len(record["weights"]) else {}
            row |= {
                f"{key}_{k + 1}": entry.get(key, np.nan) for key in ("weight", "standard_error")
            }
        rows.append(row)
    return rows
