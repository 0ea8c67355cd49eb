"""From draws to the probability of each claim and event, and the one draw that sums them up."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesmix._graph_posterior.noise import LearntNoise
from bayesmix._graph_posterior.sentences import Wording
from bayesmix._graph_posterior.trace import RootedDraw
from bayesmix._values import claims as said
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.claims import (
    ADMIXED,
    CLADE,
    MIGRATION,
    SURE,
    Claim,
    Claims,
    Event,
    Group,
    Lineages,
    Migration,
    Turned,
    named,
)
from bayesmix._values.graph import Graph, group_label, migration_label

Row = dict[str, Any]

LEAST_LISTED = 0.01

_EXAMPLES = 3


class Answers:
    """Each row also says how far the chains differ on it, and whether they converged at all."""

    def __init__(
        self,
        chains: Sequence[Sequence[RootedDraw]],
        populations: Sequence[str],
        outgroup: Group,
        noise: LearntNoise,
        converged: bool,
    ) -> None:
        self._populations, self._outgroup, self._converged = populations, outgroup, converged
        self.samples = [sample for chain in chains for sample in chain]
        self._chains, self._claims = len(chains), [sample.claims for sample in self.samples]
        self._turned = said.reversed_admixtures(self._claims)
        self.by_chain = said.probabilities([[sample.claims for sample in c] for c in chains])
        self.signals = Signals(self.samples, self._turned, noise)
        self.events = said.events_of(self._claims, self.signals)
        self._weights: dict[Any, list[float]] = defaultdict(list)
        for claims in self._claims:
            for ends, weight in said.migrations_of(claims, self._turned).items():
                self._weights[ends].append(weight)

    @property
    def outgroup(self) -> tuple[str, ...]:
        return self.names(self._outgroup)

    def rows(self, kind: str) -> list[Row]:
        """The claims of one kind, the most probable first."""
        rows = (self._row(claim) for claim in sorted(c for c in self.by_chain if c[0] == kind))
        listed = (row for row in rows if row["probability"] >= LEAST_LISTED)
        return sorted(listed, key=lambda row: -row["probability"])

    def event_rows(self) -> list[Row]:
        clades = (g for kind, g in self.by_chain if kind == CLADE and self.chance((kind, g)) > 0.5)
        wording = Wording(self.names, self._claims, clades, self._outgroup)  # type: ignore[arg-type]
        return [self._event_row(k, event, wording) for k, event in enumerate(self.events)]

    def counts(self) -> list[float]:
        counts = np.bincount([len(claims.admixtures) for claims in self._claims])
        return (counts / counts.sum()).tolist()

    def chance(self, claim: Claim) -> float:
        return float(np.mean(self.by_chain.get(claim, 0.0)))

    @cached_property
    def central(self) -> int:
        """Of the draws with most sure events, the nearest to the probabilities."""
        costs = {claim: 1 - 2 * self.chance(claim) for claim in self.by_chain}
        sure = [event for event in self.events if event.probability > SURE]

        def loss(place: int) -> tuple[float, ...]:
            claims = said.listed(self._claims[place], self._turned)
            total = sum(costs[claim] * count for claim, count in claims.items())
            total += sum(1 - 2 * e.probability for e in self.events if place in e.drawn)
            lacking = sum(place not in event.drawn for event in sure)
            return lacking, round(total, 9), -self.samples[place].log_likelihood

        return min(range(len(self.samples)), key=loss)

    def central_recipients(self) -> dict[str, tuple[str, ...]]:
        """Each event's recipient in the central draw, unless it is a main edge there."""
        drawn = {event_tag(k): e.drawn.get(self.central) for k, e in enumerate(self.events)}
        return {tag: self.names(a.target) for tag, a in drawn.items() if a and a.weight <= 0.5}

    def of_graph(self, graph: Graph) -> tuple[list[Row], list[Row]]:
        """A row for each clade and each migration of the central draw, which has been refitted."""
        lineages, number = Lineages.of(graph)
        own = {each.node: each for each in lineages.claims().admixtures}
        names = self.samples[self.central].state.names(self._populations)
        events = {
            names[event.drawn[self.central].node]: event_tag(k)
            for k, event in enumerate(self.events)
            if self.central in event.drawn
        }
        migrations = []
        for migration in graph.migrations:
            each = own[number[migration.child]]
            row = self._row((MIGRATION, (said.named(each, self._turned).source, each.target)))
            if each[:3] in self._turned and row["mean"] is not None:
                row.update(mean=1 - row["mean"], lower=1 - row["upper"], upper=1 - row["lower"])
            row |= {"label": migration.label, "source": migration.source}
            row |= {"target": migration.target, "event": events.get(migration.child)}
            migrations.append(row | {"target_admixed": self.chance((ADMIXED, each.target))})
        return [self._row((CLADE, self._group(clade))) for clade in graph.clades], migrations

    def names(self, group: Group) -> tuple[str, ...]:
        return tuple(name for k, name in enumerate(self._populations) if group >> k & 1)

    def flow(self) -> np.ndarray:
        """The probability that a migration runs from population i's side into j or its ancestor."""
        n = len(self._populations)
        total = np.zeros((n, n))
        sets = Counter(frozenset(said.migrations_of(each, self._turned)) for each in self._claims)
        for migrations, count in sets.items():
            has = np.zeros((n, n), bool)
            for source, target in migrations:
                donors, recipients = (
                    [g >> k & 1 for k in range(n)] for g in (source & ~target, target)
                )
                has |= np.outer(donors, recipients) > 0
            total += has * count
        return total / len(self.samples)

    def _group(self, names: Iterable[str]) -> Group:
        return sum(1 << self._populations.index(name) for name in names)

    def _ends(self, migration: said.Migration) -> Row:
        source, target = map(self.names, migration)
        return {"label": migration_label(source, target), "source": source, "target": target}

    def _row(self, claim: Claim) -> Row:
        chance, what = {"probability": self.chance(claim)}, claim[1]
        if isinstance(what, tuple):
            row = self._ends(what) | chance | _interval(self._weights.get(what, ()))
        else:
            row = {"label": group_label(self.names(what)), "populations": self.names(what)} | chance
        apart = float(np.ptp(self.by_chain.get(claim, 0.0)))
        return row | {"disagreement": apart, "converged": self._converged}

    def _event_row(self, number: int, event: Event, wording: Wording) -> Row:
        length = len(self.samples) // self._chains
        by_chain = np.bincount([place // length for place in event.drawn], minlength=self._chains)
        return {
            "label": event_tag(number),
            "probability": event.probability,
            "sentence": wording.sentence(event),
            "alternatives": [
                self._ends(migration) | {"probability": chance}
                for migration, chance in event.alternatives.items()
            ],
            "recipients": [
                {"populations": self.names(target), "probability": chance}
                | _interval([each.share for each in event.drawn.values() if each.target == target])
                for target, chance in event.shares(lambda each: each.target).items()
            ],
            "disagreement": float(np.ptp(by_chain) / length),
            "converged": self._converged,
        }


def event_tag(number: int) -> str:
    return f"E{number + 1}"


def commonest(claims: Sequence[Claims]) -> list[list[int]]:
    """The places of the draws that make the same claims, the largest group first."""
    turned, groups = said.reversed_admixtures(claims), defaultdict(list)
    for place, each in enumerate(claims):
        groups[frozenset(said.listed(each, turned))].append(place)
    return sorted(groups.values(), key=len, reverse=True)


def _interval(weights: Sequence[float]) -> Row:
    if not weights:
        return dict.fromkeys(("mean", "lower", "upper"))
    lower, upper = np.quantile(weights, [0.025, 0.975]).tolist()
    return {"mean": float(np.mean(weights)), "lower": lower, "upper": upper}


class Signals:
    """Each is a row, in units of the noise, from each of a few draws that have the migration."""

    def __init__(self, samples: Sequence[RootedDraw], turned: Turned, noise: LearntNoise) -> None:
        self._noise = noise
        self._places: dict[Migration, list[tuple[ArrayGraph, int]]] = defaultdict(list)
        self._known: dict[Migration, np.ndarray] = {}
        for sample in samples:
            for each in (named(admixture, turned) for admixture in sample.claims.admixtures):
                self._places[each.source, each.target].append((sample.state, each.node))

    def __call__(self, migration: Migration) -> np.ndarray:
        """The examples, scaled to a length of 1."""
        rows = self._examples(migration)
        return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-100)

    def size(self, migration: Migration) -> float:
        """About twice the ln L that the migration gains, without the factor for misfit."""
        return float(np.median((self._examples(migration) ** 2).sum(1)))

    def _examples(self, migration: Migration) -> np.ndarray:
        if migration not in self._known:
            places = self._places[migration]
            chosen = np.unique(np.linspace(0, len(places) - 1, _EXAMPLES).astype(int))
            self._known[migration] = np.array([self._lost(*places[k]) for k in chosen])
        return self._known[migration]

    def _lost(self, state: ArrayGraph, node: int) -> np.ndarray:
        """The covariance, less its best fit by the drifts of the graph without the minor edge."""
        from scipy.optimize import nnls

        metric, weight = self._noise.metric, state.weight.copy()
        weight[node] = round(weight[node])
        has_drift = (state.parents[:, 0] >= 0) & (state.parents[:, 1] < 0)
        whole, cut = (
            state._replace(weight=each).shares()[has_drift, : len(metric.leaves)] @ metric.leaves
            for each in (state.weight, weight)
        )
        columns = metric.products(cut, cut)
        expected = state.drift[has_drift] @ metric.products(whole, whole)
        columns = self._noise.weighed(columns[columns.any(1)], -0.5)
        expected = self._noise.weighed(expected, -0.5)
        columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-100
        root = np.linalg.cholesky(columns @ columns.T + 1e-9 * np.eye(len(columns)))
        drift = nnls(root.T, np.linalg.solve(root, columns @ expected), maxiter=100 * len(root))[0]
        return expected - drift @ columns
