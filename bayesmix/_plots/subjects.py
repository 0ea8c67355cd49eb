"""The parts of whichever result a user hands to a figure."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from bayesmix._compare.support import Replicates
from bayesmix._fit.fitted import FittedGraph
from bayesmix._plots.scene import Scene, scene_of, summary_scene
from bayesmix._plots.skeleton import Skeleton
from bayesmix._plots.style import Colors, checked_colors
from bayesmix._search.found import FoundGraphs
from bayesmix._support.errors import InputError
from bayesmix._support.views import View, unwrap
from bayesmix._values.graph import Graph

if TYPE_CHECKING:
    from bayesmix._graph_posterior.result import GraphDraws
    from bayesmix._posterior.result import FitDraws


class Subject(NamedTuple):
    graph: Graph
    fit: FittedGraph | None
    posterior: "FitDraws | None"
    support: Replicates | None
    over_graphs: "GraphDraws | None" = None

    @classmethod
    def of(cls, result: Any, support: Any = None) -> "Subject":
        """From a Graph, Support, Fit, Search, Posterior, GraphPosterior or Analysis."""
        value, replicates = unwrap(result), unwrap(support)
        if support is not None and not isinstance(replicates, Replicates):
            raise TypeError(f"support must come from bootstrap, not be a {type(support).__name__}.")
        if isinstance(value, Graph):
            return cls(value, None, None, replicates)
        if isinstance(value, Replicates):
            return cls(value.graph, None, None, value)
        fit = value.best if isinstance(value, FoundGraphs) else getattr(value, "fit", value)
        if not isinstance(fit, FittedGraph):
            raise TypeError(
                "This figure takes an Analysis, a Posterior, a Search or a Fit, not "
                f"{type(result).__name__}."
            )
        if hasattr(value, "answers"):
            return cls(fit.graph, fit, None, None, value)
        posterior = value if hasattr(value, "weight") else getattr(value, "posterior", None)
        return cls(fit.graph, fit, posterior, replicates or getattr(value, "support", None))

    def scene(self) -> Scene:
        if self.over_graphs is not None:
            return summary_scene(self.over_graphs)
        return scene_of(self.fit or self.graph, self.posterior, self.support)

    def fitted(self) -> FittedGraph:
        if self.fit is None:
            raise TypeError("This figure needs data. Give it `bayesmix.fit(data, graph)`.")
        return self.fit

    def arranged(
        self, order: Iterable[str] | None, colors: Colors | None
    ) -> tuple[Skeleton, Colors]:
        return Skeleton(self.graph, order), checked_colors(colors, self.graph.populations)


def part_of(result: Any, kind: type[View], attribute: str, remedy: str) -> Any:
    """The value behind a view of this kind, or behind that part of an Analysis."""
    if isinstance(result, kind):
        return unwrap(result)
    if not hasattr(result, attribute):
        raise TypeError(
            f"This figure takes a {kind.__name__} or an Analysis, not {type(result).__name__}."
        )
    if getattr(result, attribute) is None:
        raise InputError(f"This analysis has no {attribute} to draw. {remedy}")
    return unwrap(getattr(result, attribute))
