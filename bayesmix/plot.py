"""Figures of results. Each draws into ``ax``, or into a new figure that fits, and returns the axes.

>>> ax = drift_tree(bayesmix.fit(data, graph), colors={"Lake": "teal"})
>>> save(ax, "graph.pdf")
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesmix._compare.choice import MigrationChoice
from bayesmix._compare.comparison import Comparison
from bayesmix._graph_posterior.result import GraphDraws, GraphPosterior
from bayesmix._plots import claims as _claims
from bayesmix._plots import drift_tree as _drift_tree
from bayesmix._plots import f_branch as _f_branch
from bayesmix._plots import files as _files
from bayesmix._plots import heat_map as _heat_map
from bayesmix._plots import layered as _layered
from bayesmix._plots import lettering as _lettering
from bayesmix._plots import pca as _pca
from bayesmix._plots import scores as _scores
from bayesmix._plots import subjects as _subjects
from bayesmix._plots import weights as _weights
from bayesmix._support import errors as _errors
from bayesmix._support.files import StrPath
from bayesmix._support.files import replacing as _replacing
from bayesmix._support.views import unwrap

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
    subject = _subjects.Subject.of(result, support)
    scene, (skeleton, colors) = subject.scene(), subject.arranged(order, colors)
    _errors.warn(_lettering.font_warnings(subject.graph.populations))
    return _drift_tree.draw_drift_tree(_target(ax), scene, skeleton, colors)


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
    subject = _subjects.Subject.of(result, support)
    scene, (skeleton, colors) = subject.scene(), subject.arranged(order, colors)
    _errors.warn(_lettering.font_warnings(subject.graph.populations))
    return _layered.draw_layered(_target(ax), scene, skeleton, colors)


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
    subject = _subjects.Subject.of(result)
    fit, (skeleton, colors) = subject.fitted(), subject.arranged(None, colors)
    order = skeleton.completed(() if order is None else order)
    _errors.warn(_lettering.font_warnings(order))
    return _heat_map.draw_residuals(_target(ax), fit, order, colors)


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
    subject = _subjects.Subject.of(result, support)
    fit, scene = subject.fitted(), subject._replace(over_graphs=None).scene()
    if not scene.weights:
        raise _errors.InputError("This graph has no migration, so there is no weight to draw.")
    return _weights.draw_weights(_target(ax), fit, scene, subject.posterior, subject.support)


def comparison(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """How far each graph's held-out score is behind the best, and which graphs are tied.

    Parameters
    ----------
    result : Comparison or Analysis
    ax
    """
    remedy = "That takes a search with two candidates or more, on five blocks or more."
    part = _subjects.part_of(result, Comparison, "comparison", remedy)
    return _scores.draw_comparison(_target(ax), part)


def migration_choice(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """The held-out score against the number of migrations, with the chosen number ringed.

    Parameters
    ----------
    result : MigrationChoice or Analysis
    ax
    """
    part = _subjects.part_of(result, MigrationChoice, "choice", 'Run it with migrations="auto".')
    return _scores.draw_choice(_target(ax), part)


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
    order = _subjects.Subject.of(found).arranged(None, None)[0].completed(order or ())
    _errors.warn(_lettering.font_warnings(order))
    return _claims.draw_migration_map(_target(ax), found, order)


def chain_agreement(result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Each claim's probability in one chain over graphs against that in the other.

    Parameters
    ----------
    result : GraphPosterior or Analysis
    ax
    """
    return _claims.draw_chain_agreement(_target(ax), _over_graphs(result))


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
        scratch.write_bytes(_files.rendered(ax, kind, bbox_inches="tight"))


def _over_graphs(result: Any) -> GraphDraws:
    remedy = "That takes a run that searches, on data with blocks."
    return _subjects.part_of(result, GraphPosterior, "graph_posterior", remedy)


def _target(ax: "Axes | None") -> "Target":
    """A new figure is pyplot's, so that a notebook or ``pyplot.show`` displays it."""
    from matplotlib import pyplot

    if ax is not None and not isinstance(ax, pyplot.Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return pyplot.figure if ax is None else ax
