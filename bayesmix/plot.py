"""Figures of results. Each draws into ``ax``, or into a new figure that fits, and returns the axes.

>>> ax = drift_tree(bayesmix.fit(data, graph), colors={"Lake": "teal"})
>>> save(ax, "graph.pdf")
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bayesmix._compare.choice import MigrationChoice
from bayesmix._compare.comparison import Comparison
from bayesmix._compare.support import Replicates
from bayesmix._fit.fitted import FittedGraph
from bayesmix._graph_posterior.result import GraphDraws, GraphPosterior
from bayesmix._plots import charts as _charts
from bayesmix._plots import f_branch as _f_branch
from bayesmix._plots import files as _files
from bayesmix._plots import graphs as _graphs
from bayesmix._plots import heat_maps as _heat_maps
from bayesmix._plots import lettering as _lettering
from bayesmix._plots import pca as _pca
from bayesmix._plots.scene import Scene, Skeleton, scene_of, summary_scene
from bayesmix._plots.sheet import Colors, checked_colors
from bayesmix._posterior.result import FitDraws
from bayesmix._search.found import FoundGraphs
from bayesmix._support import errors as _errors
from bayesmix._support.files import StrPath
from bayesmix._support.files import replacing as _replacing
from bayesmix._support.views import View, unwrap
from bayesmix._values.graph import Graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayesmix._compare.support import Support
    from bayesmix._plots.sheet import Target

__all__ = [
    "chain_agreement",
    "comparison",
    "drift_tree",
    "f_branch",
    "layered_graph",
    "migration_choice",
    "migration_map",
    "pca",
    "residuals",
    "save",
    "weights",
]


def drift_tree(
    result: Any,
    *,
    support: "Support | None" = None,
    order: Iterable[str] | None = None,
    colors: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The tree on an axis of drift, with migrations as arrows coloured by weight.

    Lengths are the maximum-likelihood ones. Each arrow shows the posterior mean and 95% interval,
    or else the estimate and its jackknife error; both are conditional on the graph. What the data
    do not determine is dashed. The scale bar is ten mean standard errors of the covariance.

    Parameters
    ----------
    result : Analysis, Posterior, Search, Fit, Graph or GraphPosterior
        The last gives its summary graph, with probabilities and intervals over all graphs.
    support
        From `bootstrap`, to write on forks and arrows. An `Analysis` brings its own.
    order
        Populations from the top down. Forks are turned to follow it as far as the tree allows.
    colors
        A matplotlib colour for any of the populations.
    ax
        The text shrinks where this is too small for it. Its x values will be drift.
    """
    drawn = _Subject.of(result, support).arranged(order, colors)
    return _graphs.draw_drift_tree(_target(ax), *drawn)


def layered_graph(
    result: Any,
    *,
    support: "Support | None" = None,
    order: Iterable[str] | None = None,
    colors: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The graph in layers, not to scale, with each drift written on its edge.

    Every edge runs from left to right, so the order of events shows even where branches are
    short. The parameters are those of `drift_tree`.
    """
    drawn = _Subject.of(result, support).arranged(order, colors)
    return _graphs.draw_layered(_target(ax), *drawn)


def residuals(
    result: Any,
    *,
    order: Iterable[str] | None = None,
    colors: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A heat map of ``z`` from `checks.residuals`: red pairs are more alike than the graph says.

    Parameters
    ----------
    result : Analysis, Posterior, Search or Fit
    order
        Populations from the top down. Those left out follow in the order of `drift_tree`.
    colors
        A matplotlib colour for the name of any of the populations.
    ax
    """
    fit = _Subject.of(result).fitted()
    colors, order = checked_colors(colors, fit.graph.populations), _in_order(fit.graph, order)
    return _heat_maps.draw_residuals(_target(ax), fit, order, colors)


def weights(result: Any, *, support: "Support | None" = None, ax: "Axes | None" = None) -> "Axes":
    """Each weight's posterior and prior, above its maximum-likelihood and jackknife interval.

    Parameters
    ----------
    result : Analysis, Posterior, Search or Fit
        Without a posterior, only the intervals are drawn. A tree is refused.
    support
        From `bootstrap`, for the only interval that is not conditional on the graph.
    ax
    """
    subject = _Subject.of(result, support)
    fit, scene = subject.fitted(), subject._replace(over_graphs=None).scene()
    if not scene.weights:
        raise _errors.InputError("This graph has no migration, so there is no weight to draw.")
    return _charts.draw_weights(_target(ax), fit, scene, subject.posterior, subject.support)


def comparison(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """How far each graph's held-out score is behind the best, and which graphs are tied.

    Parameters
    ----------
    result : Comparison or Analysis
    ax
    """
    remedy = "That takes a search with two candidates or more, on five blocks or more."
    part = _part_of(result, Comparison, "comparison", remedy)
    return _charts.draw_comparison(_target(ax), part)


def migration_choice(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """The held-out score against the number of migrations, with the chosen number ringed.

    Parameters
    ----------
    result : MigrationChoice or Analysis
    ax
    """
    part = _part_of(result, MigrationChoice, "choice", 'Run it with migrations="auto".')
    return _charts.draw_choice(_target(ax), part)


def migration_map(
    result: Any, *, order: Iterable[str] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The probability of a migration from each population's side into each other, over graphs.

    Parameters
    ----------
    result : GraphPosterior or Analysis
    order
        As for `residuals`.
    ax
    """
    found = _over_graphs(result)
    order = _in_order(found.fit.graph, order)
    return _heat_maps.draw_migration_map(_target(ax), found, order)


def chain_agreement(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Each claim's probability in one chain over graphs against that in the other.

    Parameters
    ----------
    result : GraphPosterior or Analysis
    ax
    """
    return _charts.draw_chain_agreement(_target(ax), _over_graphs(result))


def f_branch(
    result: Any,
    *,
    marks: Mapping[str, Iterable[tuple[str, str]]] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The f-branch heat map, with the tree along its side and its top.

    Parameters
    ----------
    result : Trios
        From `trios` with a tree.
    marks
        For each label, the cells to outline, as a branch and a population: ``{"A pulse": [("b9",
        "Lake")]}``. The labels are numbered in the cells, and listed below them.
    ax
        The figure shrinks where this is too small for it.
    """
    if not hasattr(trios := unwrap(result), "branches"):
        raise TypeError(f"f_branch draws the result of trios, not {type(result).__name__}.")
    if trios.branches is None:
        raise _errors.InputError("f-branch needs a tree. Give one to trios as graph.")
    _errors.warn(_lettering.font_warnings(trios.branches.tree.populations))
    return _f_branch.draw_f_branch(_target(ax), trios.branches, marks)


def pca(result: Any, *, components: tuple[int, int] = (1, 2), ax: "Axes | None" = None) -> "Axes":
    """The individuals on two principal components. Those with a finding are ringed and named.

    Parameters
    ----------
    result : Samples or Analysis
    components
        Which two, from 1 to 4.
    ax
    """
    found = unwrap(result.samples if hasattr(result, "graph_posterior") else result)
    if found is None:
        raise _errors.InputError("These data have no individuals. Read the genotypes.")
    if not hasattr(found, "survey"):
        raise TypeError(f"pca draws the result of samples or run, not {type(result).__name__}.")
    if len(components) != 2 or not set(components) <= {1, 2, 3, 4}:
        raise _errors.InputError(f"components must be two of 1 to 4, not {components!r}.")
    _errors.warn(_pca.pca_warnings(found.survey))
    return _pca.draw_pca(_target(ax), found.survey, components)


def save(ax: "Axes", path: StrPath) -> None:
    """Write the figure that holds ``ax`` as .svg or .pdf with editable text, or as .png."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in _files.FORMATS:
        raise _errors.InputError(f"{path}: a figure's name must end in .svg, .pdf or .png.")
    with _replacing(path) as scratch:
        scratch.write_bytes(_files.rendered(ax.figure.figure, kind, bbox_inches="tight"))


class _Subject(NamedTuple):
    graph: Graph
    fit: FittedGraph | None
    posterior: FitDraws | None
    support: Replicates | None
    over_graphs: GraphDraws | None = None

    @classmethod
    def of(cls, result: Any, support: Any = None) -> "_Subject":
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

    def arranged(self, order: Iterable[str] | None, colors: Any) -> tuple[Scene, Skeleton, Colors]:
        scene, skeleton = self.scene(), Skeleton(self.graph, order)
        colors = checked_colors(colors, self.graph.populations)
        _errors.warn(_lettering.font_warnings(self.graph.populations))
        return scene, skeleton, colors


def _part_of(result: Any, kind: type[View], attribute: str, remedy: str) -> Any:
    """The value behind a view of this kind, or behind that part of an Analysis."""
    if isinstance(result, kind):
        return unwrap(result)
    if not hasattr(result, attribute):
        raise TypeError(
            f"This figure takes a {kind.__name__} or an Analysis, not {type(result).__name__}."
        )
    if getattr(result, attribute) is None:
        raise _errors.InputError(f"This analysis has no {attribute} to draw. {remedy}")
    return unwrap(getattr(result, attribute))


def _in_order(graph: Graph, order: Iterable[str] | None) -> list[str]:
    names = Skeleton(graph).completed(() if order is None else order)
    _errors.warn(_lettering.font_warnings(names))
    return names


def _over_graphs(result: Any) -> GraphDraws:
    remedy = "That takes a run that searches, on data with blocks."
    return _part_of(result, GraphPosterior, "graph_posterior", remedy)


def _target(ax: "Axes | None") -> "Target":
    """A new figure is pyplot's, so that a notebook or ``pyplot.show`` displays it."""
    from matplotlib import pyplot

    if ax is not None and not isinstance(ax, pyplot.Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return pyplot.figure if ax is None else ax
