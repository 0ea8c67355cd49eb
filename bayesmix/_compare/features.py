"""Matching the claims of one fitted graph with those of others, and what tied graphs share.

The claims are those of `_values.claims`. But these graphs may be rooted differently, and data say
nothing of where the root is, so here a group stands for the split between it and the rest.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesmix._fit.fitted import NEGLIGIBLE_WEIGHT, FittedGraph
from bayesmix._values.claims import SURE, Admixture, Group, Lineages
from bayesmix._values.graph import Graph, Migration

INTERVAL = (0.025, 0.975)


class Flow(NamedTuple):
    """``ends`` are the split of the source's branch, and the target."""

    ends: tuple[Group, Group]
    admixture: Admixture
    migration: Migration

    @property
    def weight(self) -> float:
        return self.migration.weight or 0.0


class Match(NamedTuple):
    """A migration's place in another graph. If ``flipped``, the edge has the larger share there."""

    position: int
    flipped: bool = False


@dataclass(frozen=True)
class Features:
    """What a fitted graph asserts. A branch of no length and an edge of no weight assert nothing.

    ``splits`` says how much each counts. ``flows`` is keyed by position in ``graph.migrations``.
    """

    populations: tuple[str, ...]
    splits: dict[Group, float]
    flows: dict[int, Flow]

    @classmethod
    def of(cls, graph: Graph, least_weight: float = NEGLIGIBLE_WEIGHT) -> "Features":
        (lineages, number), n = Lineages.of(graph), len(graph.populations)
        claims, flows = lineages.claims(), {}
        admixtures = {each.node: each for each in claims.admixtures}
        for k, migration in enumerate(graph.migrations):
            if migration.weight is None or migration.weight >= least_weight:
                each = admixtures[number[migration.child]]
                flows[k] = Flow((_split(each.source, n), each.target), each, migration)
        feet = {number[e.child] for e in graph.edges if e.drift != 0} - lineages.minor.keys()
        shown = [lineages.below[v] for v in feet] + [flow.ends[1] for flow in flows.values()]
        hidden = {_split(g, n) for g in lineages.below} - {_split(g, n) for g in shown}
        tips = dict.fromkeys((1 << k for k in range(n)), 1.0)
        counts = sorted({**tips, **claims.clades}.items(), key=lambda item: item[1])
        splits = {_split(g, n): count for g, count in counts if _split(g, n) not in hidden}
        return cls(graph.populations, splits, flows)

    def count(self, clade: tuple[str, ...]) -> float:
        """1 if the graph has this clade, and less if that turns on a mixture of three."""
        group = sum(1 << self.populations.index(name) for name in clade)
        return self.splits.get(_split(group, len(self.populations)), 0.0)

    def has_any(self, migrations: Collection[tuple[Group, Group]]) -> bool:
        """By either of an admixture's parents."""
        admixtures = (flow.admixture for flow in self.flows.values())
        return any((parent, a.target) in migrations for a in admixtures for parent in a[:2])

    def matches(self, other: "Features") -> dict[int, Match]:
        """Where each of these migrations is in ``other``; none there is used twice.

        A migration matches one with the same source and target. It also matches the same
        admixture with its two parents exchanged, which is a weight that has crossed 0.5.
        """
        pairs, n = [], len(self.populations)
        for k, ours in self.flows.items():
            parents = [_split(group, n) for group in ours.admixture[:2]]
            for j, theirs in other.flows.items():
                exchanged = [_split(group, n) for group in theirs.admixture[1::-1]]
                if ours.ends == theirs.ends:
                    pairs.append((False, abs(ours.weight - theirs.weight), k, j))
                elif ours.ends[1] == theirs.ends[1] and parents == exchanged:
                    pairs.append((True, 0.0, k, j))
        found: dict[int, Match] = {}
        for flipped, _, k, j in sorted(pairs):
            if k not in found and all(match.position != j for match in found.values()):
                found[k] = Match(j, flipped)
        return found

    def weights_in(self, other: "Features") -> dict[int, float]:
        """The weight that ``other`` gives to each of these migrations.

        One that has no match takes the weight of an unmatched migration into the same target,
        or else of one that overlaps it at both ends. Failing that, its weight there is 0.
        """
        matches = self.matches(other)
        spare = dict(other.flows)
        weights = dict.fromkeys(self.flows, 0.0)
        for k, (position, flipped) in matches.items():
            weight = spare.pop(position).weight
            weights[k] = 1 - weight if flipped else weight
        near = sorted(
            (_nearness(ours, theirs), k, j)
            for k, ours in self.flows.items()
            for j, theirs in spare.items()
        )
        placed = set(matches)
        for nearness, k, j in reversed(near):
            if nearness > 0 and k not in placed and j in spare:
                placed.add(k)
                weights[k] = spare.pop(j).weight
        return weights


def _split(group: Group, n: int) -> Group:
    """The side that lacks the last population."""
    return min(group, group ^ ((1 << n) - 1))


def _nearness(a: Flow, b: Flow) -> float:
    sources = _overlap(a.admixture.source, b.admixture.source)
    return 1 + sources if a.ends[1] == b.ends[1] else sources * _overlap(a.ends[1], b.ends[1])


def _overlap(a: Group, b: Group) -> float:
    return (a & b).bit_count() / (a | b).bit_count()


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
