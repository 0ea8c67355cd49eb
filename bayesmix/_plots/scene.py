"""What a figure shows of a result: the graph's tree, and what is known of weights and lengths."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesmix._fit.fitted import NEGLIGIBLE_WEIGHT, FittedGraph
from bayesmix._support.errors import InputError, require_populations
from bayesmix._values.claims import SURE
from bayesmix._values.graph import Edge, Graph, fresh_names, structure

if TYPE_CHECKING:
    from bayesmix._compare.support import Replicates
    from bayesmix._graph_posterior.result import GraphDraws
    from bayesmix._posterior.result import FitDraws

NOT_DETERMINED = "not determined"
NOT_CONVERGED = "The chains have NOT converged, so these probabilities cannot be trusted."
_LEAST_SHADED = 0.03
UNCALIBRATED = "The posterior intervals are not calibrated, and may be much too narrow."
# A fork is turned over only if the arrows' squared lengths, in rows, then fall by this much.
_WORTH_TURNING = 4


class Caveat(NamedTuple):
    """Why a weight's estimate alone would mislead, in the words for each place."""

    figure: str
    terminal: str
    report: str


# By the column of a table of migrations that is True where it holds.
CAVEATS = {
    "by_bounds": Caveat(
        "rests on zero branches",
        "rests on branches of no length",
        "Its weight rests on branches of no length: others would need a negative drift.",
    ),
    "prior_dominated": Caveat(
        "mostly prior",
        "set mostly by the prior",
        "This estimate owes more to the prior than to the data.",
    ),
    "two_modes": Caveat(
        "two modes",
        "two values fit",
        "Its posterior has two peaks, so the mean and the interval describe it badly.",
    ),
    "straddles_half": Caveat(
        "either side of 0.5",
        "may be the larger share",
        "The two sources gave about equal shares, so either could be the migration.",
    ),
}


def caveats(row: dict[str, Any]) -> list[Caveat]:
    return [caveat for column, caveat in CAVEATS.items() if row.get(column)]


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
        cautions = tuple(caveat.figure for caveat in caveats(row))
        determined, support = bool(row["identified"]), row.get("support")
        if row.get("mean") is not None:
            interval = (row["lower"], row["upper"])
            return cls(row["mean"], determined, row["sd"], interval, cautions, support)
        if row["weight_ml"] < NEGLIGIBLE_WEIGHT:
            return cls(0.0, support=support)
        return cls(row["weight_ml"], determined, row.get("jackknife_se"), None, cautions, support)

    @classmethod
    def over_graphs(cls, row: dict[str, Any]) -> "Weight":
        """From a mean and interval of the posterior over graphs."""
        interval = (row["lower"], row["upper"])
        return cls(row["mean"], error=(interval[1] - interval[0]) / 4, interval=interval)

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


def decimals(value: float, error: float | None = None) -> int:
    """Two places for a weight, and more where it or its error would otherwise print as zero."""
    least = min((x for x in (value, error) if x), default=1.0)
    return int(np.clip(np.ceil(-np.log10(least)), 2, 4))


def probability(share: float) -> str:
    """As `percent`, for a share of draws, which cannot show that a claim is certain."""
    return ">99" if share > 0.995 else percent(share)


def percent(share: float) -> str:
    """Whole percent, without the sign. Only all is 100, and only none is 0."""
    return str(round(100 * share) if share in (0, 1) else min(max(round(100 * share), 1), 99))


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
        shown = fitted if row["mean"] is None else Weight.over_graphs(row)
        return replace(shown, cautions=(*remarks,), probability=event["probability"])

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


class Skeleton:
    """Small clades come first, except where turning a fork shortens the arrows or meets ``order``.

    A tip is a population or an unsampled lineage: one that leaves descendants only by migration.
    A migration with drift of its own starts from such a lineage.

    Attributes
    ----------
    branches
        The main edge above each node but the root, parents first.
    arrows
        The two ends of each of the graph's migrations.
    """

    def __init__(self, graph: Graph, order: Iterable[str] | None = None) -> None:
        self.graph, nodes, into = graph, structure(graph).nodes, structure(graph).into
        self.branches = {node: into[node][0] for node in nodes[1:]}
        self.arrows: list[tuple[str, str]] = []
        fresh = fresh_names(nodes)
        for migration in graph.migrations:
            source, drift = migration.parent, into[migration.child][1].drift
            if drift:
                source = next(fresh)
                self.branches[source] = Edge(migration.parent, source, drift)
            self.arrows.append((source, migration.child))
        self.children: dict[str, list[str]] = {v: [] for v in (graph.root, *self.branches)}
        for node in sorted(self.branches, key=lambda v: (len(self.below(v)), self.below(v))):
            self.children[self.branches[node].parent].append(node)
        self._shorten_arrows()
        if order is not None:
            self._follow(self.completed(order))

    def below(self, node: str) -> tuple[str, ...]:
        return structure(self.graph).below.get(node, ())

    @property
    def tips(self) -> list[str]:
        """From the top row down."""
        return [node for node in self._walk() if not self.children[node]]

    @property
    def populations(self) -> list[str]:
        return [tip for tip in self.tips if self.below(tip)]

    def completed(self, order: Iterable[str]) -> list[str]:
        """The user's order, followed by the populations that it leaves out."""
        if isinstance(order, str):
            raise TypeError("order must be a list of populations, not one string.")
        order = list(order)
        require_populations(order, self.graph.populations, "ordered population")
        if len(set(order)) < len(order):
            raise InputError(f"The order has '{max(order, key=order.count)}' more than once.")
        return order + [name for name in self.populations if name not in order]

    def rows(self) -> dict[str, float]:
        """Tips lie on whole rows, and each fork on the half row between two of its clades.

        So no branch runs to the right of a tip or of a fork, which leaves room for their labels.
        """
        first, rows, count = {}, {}, 0
        for node in self._walk():
            first[node] = count
            count += not self.children[node]
        for node, children in reversed(self.children.items()):
            if len(children) > 1:
                rows[node] = first[children[len(children) // 2]] - 0.5
            else:
                rows[node] = rows[children[0]] if children else first[node]
        return rows

    @cached_property
    def has_lengths(self) -> bool:
        return any(edge.drift for edge in self.branches.values())

    def _walk(self) -> Iterator[str]:
        stack = [self.graph.root]
        while stack:
            yield (node := stack.pop())
            stack += reversed(self.children[node])

    def _shorten_arrows(self) -> None:
        def length() -> float:
            rows = self.rows()
            return sum((rows[source] - rows[target]) ** 2 for source, target in self.arrows)

        above = {node for ends in self.arrows for node in ends}
        for node in reversed(self.branches):
            if node in above:
                above.add(self.branches[node].parent)
        forks = [self.children[v] for v in self.branches if v in above and self.children[v][1:]]
        shortest, before = length(), None
        while shortest != before:
            before = shortest
            for children in forks:
                children.reverse()
                if (turned := length()) <= shortest - _WORTH_TURNING:
                    shortest = turned
                else:
                    children.reverse()

    def _follow(self, order: Sequence[str]) -> None:
        rank = {name: k for k, name in enumerate(order)}

        def place(node: str) -> float:
            return min((rank[name] for name in self.below(node)), default=-1)

        for children in self.children.values():
            children.sort(key=place)
