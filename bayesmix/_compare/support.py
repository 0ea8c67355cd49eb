"""How often the features of a graph recur in searches on resampled blocks."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmix._compare.features import INTERVAL, Features, Flow
from bayesmix._graph_files.newick import to_newick
from bayesmix._support.tables import frame, html_card
from bayesmix._support.views import View, forwarded
from bayesmix._values.claims import Migration
from bayesmix._values.graph import Graph, group_label, migration_label, numbered_repeats

if TYPE_CHECKING:
    import pandas as pd

_RAREST_ALTERNATIVE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Replicates:
    """A graph, and the best graph of each bootstrap replicate."""

    graph: Graph
    graphs: tuple[Graph, ...]
    seed: int
    warnings: tuple[str, ...] = ()
    resumed: int = 0

    @property
    def replicates(self) -> int:
        return len(self.graphs)

    @property
    def migrations(self) -> "pd.DataFrame":
        """The share of replicates that have each migration, and a 95% interval for its weight.

        The interval runs over all replicates, so it includes the uncertainty of the search. One
        that lacks the migration gives the weight of a similar edge into the target, or else 0.
        """
        columns = ["source", "target", "support", "bootstrap_lower", "bootstrap_upper"]
        return frame(self.migration_rows, "label", columns).rename_axis("migration")

    @property
    def clades(self) -> "pd.DataFrame":
        """The share of replicates that have each clade of the tree of main edges."""
        return frame(self._clade_rows, "label", ["populations", "support"]).rename_axis("clade")

    @property
    def alternatives(self) -> "pd.DataFrame":
        """Migrations that the graph lacks and at least 5% of the replicates have."""
        columns = ["source", "target", "support"]
        return frame(self._alternative_rows, "label", columns).rename_axis("migration")

    def to_newick(self) -> str:
        """The tree of main edges, with each clade's support (0 to 1) as the label of its node."""
        return to_newick(self.graph, extended=False, support=self.clade_support)

    def __repr__(self) -> str:
        return f"<Support: {self.headline}>"

    def html(self) -> str:
        migrations = self.migrations.drop(columns=["source", "target"])
        title = f"Bootstrap support: {self.headline}"
        clades = html_card("Clades", self.clades[["support"]], self.warnings)
        return html_card(title, migrations) + clades

    @property
    def headline(self) -> str:
        clades = list(self.clade_support.values())
        migrations = [row["support"] for row in self.migration_rows]
        counts = [f"{sum(x > 0.9 for x in each)} of {len(each)}" for each in (clades, migrations)]
        return (
            f"{counts[0]} clades and {counts[1]} migrations above 0.9 in "
            f"{self.replicates} replicates"
        )

    @cached_property
    def _features(self) -> list[Features]:
        return [Features.of(graph) for graph in self.graphs]

    @cached_property
    def _own(self) -> Features:
        return Features.of(self.graph, least_weight=0)

    @cached_property
    def clade_support(self) -> dict[tuple[str, ...], float]:
        return {
            clade: sum(each.count(clade) for each in self._features) / self.replicates
            for clade in self.graph.clades
        }

    @cached_property
    def _clade_rows(self) -> list[dict[str, Any]]:
        labels = numbered_repeats(map(group_label, self.clade_support))
        return [
            {"label": label, "populations": list(clade), "support": support}
            for label, (clade, support) in zip(labels, self.clade_support.items(), strict=True)
        ]

    @cached_property
    def migration_rows(self) -> list[dict[str, Any]]:
        found = Counter(k for each in self._features for k in self._own.matches(each))
        weights = [self._own.weights_in(each) for each in self._features]
        rows = []
        for k, flow in self._own.flows.items():
            # This rule has the right coverage for any number of replicates that can reach it.
            lower, upper = np.quantile([each[k] for each in weights], INTERVAL, method="weibull")
            interval = {"bootstrap_lower": float(lower), "bootstrap_upper": float(upper)}
            rows.append(self._row(flow.migration.label, flow, found[k]) | interval)
        return rows

    @cached_property
    def _alternative_rows(self) -> list[dict[str, Any]]:
        seen: dict[object, list[Flow]] = {}
        for each in self._features:
            taken = {match.position for match in self._own.matches(each).values()}
            others = {flow.ends: flow for k, flow in each.flows.items() if k not in taken}
            for ends, flow in others.items():
                seen.setdefault(ends, []).append(flow)
        least = _RAREST_ALTERNATIVE * self.replicates
        common = sorted((f for f in seen.values() if len(f) >= least), key=len, reverse=True)
        labels = numbered_repeats(migration_label(*flows[0].migration[:2]) for flows in common)
        return [self._row(label, f[0], len(f)) for label, f in zip(labels, common, strict=True)]

    def share_with(self, migrations: Collection[Migration]) -> float:
        """The share of replicates that have any of these, such as an event's alternatives."""
        return sum(each.has_any(migrations) for each in self._features) / self.replicates

    def _row(self, label: str, flow: Flow, count: int) -> dict[str, Any]:
        return {
            "label": label,
            "source": list(flow.migration.source),
            "target": list(flow.migration.target),
            "support": count / self.replicates,
        }

    def summary(self) -> dict[str, Any]:
        return {
            "replicates": self.replicates,
            "resumed": self.resumed,
            "migrations": self.migration_rows,
            "clades": self._clade_rows,
            "alternatives": self._alternative_rows,
        }


class Support(View[Replicates]):
    """Bootstrap support for a graph's clades and migrations. Made by `bootstrap`.

    Attributes
    ----------
    graph : Graph
        The best graph on the full data.
    graphs : tuple of Graph
        The best graph of each replicate.
    seed : int
    warnings : tuple of str
    """

    graph: Graph
    graphs: tuple[Graph, ...]
    seed: int
    warnings: tuple[str, ...]
    replicates: int
    migrations: "pd.DataFrame"
    clades: "pd.DataFrame"
    alternatives: "pd.DataFrame"
    to_newick = forwarded(Replicates.to_newick)
