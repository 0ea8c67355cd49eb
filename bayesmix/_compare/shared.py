"""What tied graphs have in common, and each shared weight averaged over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmix._compare.features import Features, Match
from bayesmix._fit.fitted import FittedGraph
from bayesmix._values.claims import SURE

INTERVAL = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class Shared:
    """The features of the first fit that all the others have, and all their known equivalents.

    ``weights`` are the models'.
    """

    fits: Sequence[FittedGraph]
    weights: np.ndarray

    @cached_property
    def clades(self) -> tuple[tuple[str, ...], ...]:
        clades = self.fits[0].graph.clades
        return tuple(c for c in clades if all(each.count(c) > SURE for each in self._features))

    def migrations(self, draws: Sequence[np.ndarray] = ()) -> list[dict[str, Any]]:
        """A row for each shared migration. ``draws`` holds each fit's posterior weights."""
        rows = []
        for matches in self._matches:
            migration = self.fits[0].graph.migrations[matches[0].position]
            estimates = _aligned([fit.design.weight for fit in self.fits], matches)
            row = {
                "label": migration.label,
                "source": list(migration.source),
                "target": list(migration.target),
                "weight_ml": float(np.average(estimates, weights=self.weights)),
                "identified": all(
                    fit.identified[len(fit.design.drift) + match.position]
                    for fit, match in zip(self.fits, matches, strict=True)
                ),
            }
            rows.append(row | _mixture(_aligned(draws, matches), self.weights) if draws else row)
        return rows

    @cached_property
    def _features(self) -> list[Features]:
        alike = (graph for fit in self.fits for graph in fit.equivalents or ())
        return [Features.of(graph) for graph in (*(fit.graph for fit in self.fits), *set(alike))]

    @cached_property
    def _matches(self) -> list[list[Match]]:
        """For each shared migration, its place in each fit."""
        first = self._features[0]
        found = [first.matches(other) for other in self._features]
        shared = (k for k in first.flows if all(k in each for each in found))
        return [[each[k] for each in found[: len(self.fits)]] for k in shared]


def _aligned(weights: Sequence[np.ndarray], matches: Sequence[Match]) -> list[np.ndarray]:
    """The values of one edge in each fit, from arrays whose last axis is that fit's migrations."""
    return [
        1 - values[..., position] if flipped else values[..., position]
        for values, (position, flipped) in zip(weights, matches, strict=True)
    ]


def _mixture(draws: Sequence[np.ndarray], weights: np.ndarray) -> dict[str, float]:
    """The mean, sd and 95% interval of a weighted mixture of posteriors."""
    pooled = np.concatenate(draws)
    sizes = [len(each) for each in draws]
    mass = np.repeat(weights / sizes, sizes)
    mean = np.average(pooled, weights=mass)
    sd = np.sqrt(np.average((pooled - mean) ** 2, weights=mass))
    lower, upper = np.quantile(pooled, INTERVAL, weights=mass, method="inverted_cdf")
    return {"mean": float(mean), "sd": float(sd), "lower": float(lower), "upper": float(upper)}
