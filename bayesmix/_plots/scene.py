"""What a figure shows of a result: the graph, and what is known of each weight and length."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from bayesmix._fit.fitted import NEGLIGIBLE_WEIGHT, FittedGraph
from bayesmix._plots.style import decimals, percent, probability
from bayesmix._support.errors import InputError
from bayesmix._values.claims import SURE
from bayesmix._values.graph import Graph

if TYPE_CHECKING:
    from bayesmix._compare.support import Replicates
    from bayesmix._graph_posterior.result import GraphDraws
    from bayesmix._posterior.result import FitDraws

NOT_DETERMINED = "not determined"
NOT_CONVERGED = "The chains have NOT converged, so these probabilities cannot be trusted."
_LEAST_SHADED = 0.03
UNCALIBRATED = "The posterior intervals are not calibrated, and may be much too narrow."
# Columns of a table of migrations that are True where an estimate alone would mislead.
_CAUTIONS = {
    "by_bounds": "rests on zero branches",
    "prior_dominated": "mostly prior",
    "two_modes": "two modes",
    "straddles_half": "either side of 0.5",
}


@dataclass(frozen=True)
class Weight:
    """One migration's weight: a posterior mean and interval, or an estimate and its error."""

    value: float | None
    determined: bool = True
    error: float | None = None
    interval: tuple[float, float] | None = None
    cautions: tuple[str, ...] = ()
    support: float | None = None
    probability: float | None = None

    @property
    def doubtful(self) -> bool:
        return self.probability is not None and self.probability <= SURE

    @classmethod
    def of_row(cls, row: dict[str, Any]) -> "Weight":
        """From a row of a table of migrations, with or without the posterior's columns."""
        row = {k: v for k, v in row.items() if not (isinstance(v, float) and math.isnan(v))}
        cautions = tuple(words for column, words in _CAUTIONS.items() if row.get(column))
        determined, support = bool(row["identified"]), row.get("support")
        if row.get("mean") is not None:
            interval = (row["lower"], row["upper"])
            return cls(row["mean"], determined, row["sd"], interval, cautions, support)
        if row["weight_ml"] < NEGLIGIBLE_WEIGHT:
            return cls(0.0, support=support)
        return cls(row["weight_ml"], determined, row.get("jackknife_se"), None, cautions, support)

    @property
    def estimate(self) -> str:
        """'0.23 (0.19–0.27)' or '0.23 ± 0.02', and no number where the data give none."""
        if not self.determined:
            return NOT_DETERMINED
        if self.value is None:
            return "weight unknown"
        places = decimals(self.value, self.error)
        text = f"{self.value:.{places}f}"
        if self.interval:
            return f"{text} ({self.interval[0]:.{places}f}–{self.interval[1]:.{places}f})"
        return text if self.error is None else f"{text} ± {self.error:.{places}f}"

    @property
    def remarks(self) -> tuple[str, ...]:
        support = () if self.support is None else (f"support {percent(self.support)}%",)
        return (*(self.cautions if self.determined else ()), *support)


class Shade(NamedTuple):
    """The probability that an event's donor, or recipient, is the branch above this group."""

    event: str
    group: tuple[str, ...]
    is_recipient: bool
    probability: float


@dataclass(frozen=True)
class Scene:
    """A graph with all that is drawn on it.

    Attributes
    ----------
    weights
        In the order of ``graph.migrations``.
    undetermined
        The nodes below the branches whose lengths the data do not determine.
    error
        The mean standard error of the covariance; None for a graph without data.
    uncalibrated
        The posterior is that of the plain composite likelihood.
    converged
        Of the posterior over graphs, if ``clade_support`` holds its probabilities; else None.
    tags
        The short name of each migration, if not the usual one.
    shades
        Where the ends of sure events may lie, if those are not sure.
    """

    graph: Graph
    weights: tuple[Weight, ...]
    undetermined: frozenset[str] = frozenset()
    error: float | None = None
    clade_support: dict[tuple[str, ...], float] = field(default_factory=dict)
    replicates: int = 0
    uncalibrated: bool = False
    converged: bool | None = None
    tags: tuple[str, ...] = ()
    shades: tuple[Shade, ...] = ()

    def tag(self, number: int) -> str:
        return self.tags[number] if self.tags else tag(number)

    def percent(self, share: float) -> str:
        if self.converged is None:
            return percent(share)
        return probability(share) + "?" * (not self.converged)


def tag(number: int, letter: str = "M") -> str:
    """The short name of a migration in figures and in the report, by its place in the graph's."""
    return f"{letter}{number + 1}"


def summary_tag(number: int, row: dict[str, Any]) -> str:
    """A migration of the summary graph is called after its event, if it is part of one."""
    return row["event"] or tag(number, "S")


def scene_of(
    result: Graph | FittedGraph,
    posterior: "FitDraws | None" = None,
    support: "Replicates | None" = None,
) -> Scene:
    if isinstance(result, Graph):
        scene = Scene(result, tuple(Weight(migration.weight) for migration in result.migrations))
    else:
        rows = posterior.migrations.to_dict("records") if posterior else _fitted_rows(result)
        error = float(result.data.moments.standard_errors.mean())
        weights = tuple(map(Weight.of_row, rows))
        scene = Scene(result.graph, weights, _undetermined(result, posterior), error)
    if posterior and posterior.settings["likelihood"] == "composite":
        scene = replace(scene, uncalibrated=True)
    return scene if support is None else _supported(scene, support)


def summary_scene(found: "GraphDraws") -> Scene:
    """The summary graph, in which each arrow stands for its event."""
    graph, events = found.fit.graph, {row["label"]: row for row in found.event_rows}
    clades, migrations = found.answers.of_graph(graph)
    support = {row["populations"]: row["probability"] for row in clades}
    scene = replace(scene_of(found.fit), clade_support=support, converged=found.converged)

    recipients = found.answers.central_recipients()

    def weight(row: dict[str, Any], fitted: Weight) -> Weight:
        event = events.get(row["event"], row)
        remarks = [f"probability {scene.percent(event['probability'])}%"]
        if row["probability"] <= SURE * event["probability"]:
            remarks.append(f"with these ends {scene.percent(row['probability'])}%")
        if recipient := recipients.get(row["event"]):
            row = next(each for each in event["recipients"] if each["populations"] == recipient)
        if row["mean"] is None:
            return replace(fitted, cautions=(*remarks,), probability=event["probability"])
        interval = (row["lower"], row["upper"])
        error = (interval[1] - interval[0]) / 4
        return Weight(row["mean"], True, error, interval, (*remarks,), None, event["probability"])

    sure = (event for event in events.values() if event["probability"] > SURE)
    return replace(
        scene,
        weights=tuple(map(weight, migrations, scene.weights)),
        tags=tuple(summary_tag(k, row) for k, row in enumerate(migrations)),
        shades=tuple(shade for event in sure for shade in _shades(event, graph)),
    )


def _shades(event: dict[str, Any], graph: Graph) -> Iterator[Shade]:
    """An end that this graph has no branch for goes to the branch that is most like it."""
    groups = [*((name,) for name in graph.populations), *graph.clades]

    def nearest(names: tuple[str, ...]) -> tuple[str, ...]:
        return max(groups, key=lambda group: len({*group} & {*names}) / len({*group, *names}))

    for end in ("source", "target"):
        chances: dict[tuple[str, ...], float] = defaultdict(float)
        for each in event["alternatives"]:
            chances[nearest(each[end])] += each["probability"]
        if max(chances.values()) <= SURE:
            for group, chance in chances.items():
                if chance >= _LEAST_SHADED:
                    yield Shade(event["label"], group, end == "target", chance)


def _fitted_rows(fit: FittedGraph) -> Iterator[dict[str, Any]]:
    identified = fit.identified[len(fit.design.drift) :]
    columns = fit.design.weight, fit.jackknife.weight_se, identified, fit.by_bounds
    for row in zip(*columns, strict=True):
        yield dict(zip(("weight_ml", "jackknife_se", "identified", "by_bounds"), row, strict=True))


def _undetermined(fit: FittedGraph, posterior: "FitDraws | None") -> frozenset[str]:
    design = fit.design
    identified = posterior.drifts["identified"].to_numpy() if posterior else fit.identified
    nodes = set(design.branches[~identified[: len(design.drift)]])
    if nodes.intersection(design.root_children):
        nodes.update(v for v in design.root_children if v not in design.admixed)
    return frozenset(design.names[node] for node in nodes)


def _supported(scene: Scene, support: "Replicates") -> Scene:
    def shape(graph: Graph) -> tuple[Any, ...]:
        return graph.populations, graph.clades, [migration[:2] for migration in graph.migrations]

    if shape(support.graph) != shape(scene.graph):
        raise InputError(
            "These support values belong to another graph. Draw the best graph of the search that "
            "was given to bootstrap."
        )
    shares = (row["support"] for row in support.migration_rows)
    weights = tuple(replace(w, support=s) for w, s in zip(scene.weights, shares, strict=True))
    return replace(
        scene, weights=weights, clade_support=support.clade_support, replicates=support.replicates
    )
