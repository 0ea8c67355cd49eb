"""The maximum-likelihood fit of one graph."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesmix._fit.descent import maximise, maximise_with_restarts
from bayesmix._fit.design import Design
from bayesmix._fit.uncertainty import NEGLIGIBLE_WEIGHT, Identifiability, Jackknife, jackknife
from bayesmix._support.errors import quoted, warn
from bayesmix._support.tables import html_card
from bayesmix._support.views import View, unwrap, wrap
from bayesmix._values.dataset import Data, Dataset
from bayesmix._values.graph import Graph
from bayesmix._values.pruning import Pruning

if TYPE_CHECKING:
    import pandas as pd

_RIVALS_NAMED = 4


@dataclass(frozen=True, eq=False, repr=False)
class FittedGraph:
    """A graph at its maximum-likelihood drifts and weights on some data."""

    data: Dataset
    design: Design
    # Graphs that fit exactly as well with other recipients; None if none were looked for.
    equivalents: tuple[Graph, ...] | None = None

    @property
    def graph(self) -> Graph:
        """The graph, carrying the fitted values."""
        return self.design.graph

    @cached_property
    def log_likelihood(self) -> float:
        """The composite ln L, constants included. It overstates differences between graphs."""
        return self.data.moments.log_likelihood(self.expected)

    @cached_property
    def variance_explained(self) -> float:
        """1 - var(observed - expected) / var(observed), over pairs of populations."""
        pairs = np.triu_indices(len(self.expected), 1)
        observed = self.data.moments.covariance[pairs]
        spread = observed.var()
        return float(1 - (observed - self.expected[pairs]).var() / spread) if spread else 1.0

    @property
    def expected_covariance(self) -> "pd.DataFrame":
        """The centred covariance that the fitted graph implies."""
        return self.data.labelled(self.expected)

    @property
    def migrations(self) -> "pd.DataFrame":
        """Each migration's ends, its weight, and the jackknife's Wald test that it is above 0.

        The one-sided ``p_value`` is optimistic for an edge that a search chose on the same data.
        Where ``identified`` is False, other weights fit exactly as well and no error is given.
        Where ``by_bounds`` is True, only the rule that no drift is negative determines the weight.
        """
        import pandas as pd

        migrations, errors = self.graph.migrations, self.jackknife
        columns = {
            "source": [migration.source for migration in migrations],
            "target": [migration.target for migration in migrations],
            "weight_ml": self.design.weight,
            "jackknife_weight": errors.weight,
            "jackknife_se": errors.weight_se,
            "z": errors.z,
            "p_value": errors.p_value,
            "identified": self.identified[len(self.design.drift) :],
            "by_bounds": self.by_bounds,
        }
        return pd.DataFrame(columns, pd.Index(self.design.weight_labels, name="migration"))

    @property
    def drifts(self) -> "pd.DataFrame":
        """Each branch's drift in units of f2. The root's two branches count as one."""
        import pandas as pd

        columns = {
            "drift_ml": self.design.drift,
            "jackknife_se": self.jackknife.drift_se,
            "identified": self.identified[: len(self.design.drift)],
        }
        return pd.DataFrame(columns, pd.Index(self.design.drift_labels, name="branch"))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What needs care in this fit. The data keep their own warnings."""
        return (*_weight_warnings(self), *_equivalence_warnings(self))

    def __repr__(self) -> str:
        return f"<Fit: {self.headline}>"

    def html(self) -> str:
        notes = self.warnings
        if self.graph.migrations:
            notes = ("P-values are optimistic for edges that a search chose.", *notes)
        table = self.migrations.drop(columns=["source", "target"])
        return html_card(f"Maximum-likelihood fit: {self.headline}", table, notes)

    @property
    def headline(self) -> str:
        return (
            f"{len(self.data.populations)} populations, m = {len(self.graph.migrations)}, "
            f"ln L = {self.log_likelihood:.2f}, {self.variance_explained:.2%} of variance explained"
        )

    @cached_property
    def expected(self) -> np.ndarray:
        return self.design.covariance(self.design.drift, self.design.weight)

    @cached_property
    def identifiability(self) -> Identifiability:
        return Identifiability.of(self.design, self.data.moments)

    @property
    def identified(self) -> np.ndarray:
        return self.identifiability.identified

    @property
    def by_bounds(self) -> np.ndarray:
        ridges, count = self.identifiability.ridges, len(self.design.weight)
        return np.array([k in ridges and ridges[k].is_narrow for k in range(count)], bool)

    @cached_property
    def jackknife(self) -> Jackknife:
        return jackknife(self.design, self.data.moments, self.identifiability)


class Fit(View[FittedGraph]):
    """A graph with its maximum-likelihood drifts and weights. Made by `fit` or `search`.

    Attributes
    ----------
    data : Data
    """

    data: Data
    graph: Graph
    log_likelihood: float
    variance_explained: float
    expected_covariance: "pd.DataFrame"
    migrations: "pd.DataFrame"
    drifts: "pd.DataFrame"
    warnings: tuple[str, ...]


def fit(data: Data, graph: Graph) -> Fit:
    """Fit a graph's drifts and weights by maximum likelihood, leaving its shape as it is.

    The likelihood treats each entry of the covariance as an independent Gaussian with its block
    standard error (Pickrell and Pritchard 2012). The graph's own numbers serve only as a start.

    Parameters
    ----------
    data
        From `read_data`.
    graph
        It must have all the data's populations. Other leaves are pruned, with a warning.
    """
    pruning = Pruning.exactly(graph, data.populations)
    result = fit_graph(unwrap(data), pruning.graph)
    warn(pruning.warnings + result.warnings)
    return wrap(result)


def fit_graph(data: Dataset, graph: Graph, *, restarts: bool = True) -> FittedGraph:
    """`fit`, issuing no warning. Without ``restarts``, the optimum nearest to the start."""
    design = Design.of(graph, data.populations)
    values = (maximise_with_restarts if restarts else maximise)(design, data.moments)
    return FittedGraph(data, Design(design.graph_with(*values), data.populations))


def _weight_warnings(fit: FittedGraph) -> Iterator[str]:
    labels = np.array(fit.design.weight_labels, dtype=object)
    for k, ridge in fit.identifiability.ridges.items():
        if ridge.is_narrow:
            yield (
                f"The weight of '{labels[k]}' rests on branches of no length, or nearly none, as "
                "for recent hybrids of the sampled populations. Other values would need a negative "
                "drift. A wrong sample-size correction (--correction) would shift it."
            )
        else:
            yield (
                f"The data do not determine the weight of '{labels[k]}': shares from "
                f"{ridge.lowest:.2f} to {ridge.highest:.2f} fit exactly as well, with other branch "
                "lengths. Do not report this number. A sampled population close to the source or "
                "the recipient would help."
            )
    if (unused := fit.design.weight < NEGLIGIBLE_WEIGHT).any():
        yield (
            f"The weight of {quoted(labels[unused])} is fitted as zero: the graph fits as well "
            "without it."
        )


def _equivalence_warnings(fit: FittedGraph) -> Iterator[str]:
    if fit.equivalents:
        yield (
            "Other graphs fit exactly as well with another recipient or direction: "
            f"{swaps(fit.graph, fit.equivalents)}. These data cannot choose between them, "
            "whatever a support value says. A sampled relative of the recipient would help, or "
            "ruling a recipient out with --unadmixed."
        )


def swaps(graph: Graph, others: Sequence[Graph]) -> str:
    """In words, the migrations in which the first few of the others differ from the graph."""
    own = [m.label for m in graph.migrations if (m.weight or 0) >= NEGLIGIBLE_WEIGHT]
    phrases = []
    for other in others[:_RIVALS_NAMED]:
        theirs = [m.label for m in other.migrations]
        gained, lost = [x for x in theirs if x not in own], [x for x in own if x not in theirs]
        phrases.append(f"{quoted(gained)} in place of {quoted(lost)}")
    if more := len(others) - len(phrases):
        phrases.append(f"and {more} more")
    return "; ".join(phrases)
