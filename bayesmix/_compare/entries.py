"""The graphs to compare: named, read, checked, fitted, and grouped where they are one model."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._fit.fitted import Fit, FittedGraph, fit_graph
from bayesmix._graph_files.api import load_graph
from bayesmix._support.errors import InputError, located
from bayesmix._support.files import StrPath
from bayesmix._support.views import unwrap
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph, numbered_repeats
from bayesmix._values.noise import span
from bayesmix._values.pruning import Pruning
from bayesmix._values.rooting import rooted_on

Given = Graph | Fit | FittedGraph | StrPath
Graphs = Mapping[str, Given] | Iterable[Given]

# Mean squared distances between two covariances, in standard errors. Fits to independent data
# differ by about 1.
_SAME_FIT = 1e-6
_SAME_DATA = 0.05


@dataclass(frozen=True, eq=False)
class Entry:
    """A fitted graph. One that came already fitted to these data is taken to be ``searched``."""

    name: str
    fit: FittedGraph
    searched: bool
    note: str = ""

    @classmethod
    def of(cls, name: str, given: Graph | FittedGraph, data: Dataset) -> "Entry":
        if isinstance(given, FittedGraph) and given.data is data:
            return cls(name, given, True)
        design = Design.of(_graph_of(given), data.populations)
        fit = fit_graph(data, design.graph)
        brought = design.covariance(design.drift, design.weight)
        return cls(name, fit, _distance(fit, brought) < _SAME_DATA)


def named_graphs(graphs: Graphs) -> tuple[dict[str, Graph | FittedGraph], tuple[str, ...]]:
    """Each graph under its key, its file's name, or its number; and the files' warnings."""
    if isinstance(graphs, Graph | Fit | FittedGraph | str | os.PathLike):
        graphs = [graphs]
    if isinstance(graphs, Mapping):
        names, given = [str(key) for key in graphs], list(graphs.values())
    else:
        given = list(graphs)
        names = _default_names(given)
    if not given:
        raise InputError("There is no graph to compare.")
    read, warnings = zip(*map(_read, given), strict=True)
    return dict(zip(numbered_repeats(names), read, strict=True)), sum(warnings, ())


def matched_graphs(
    graphs: Mapping[str, Graph | FittedGraph], populations: Sequence[str]
) -> tuple[dict[str, Graph | FittedGraph], list[str]]:
    """The graphs pruned to these populations, with warnings. One that lacks any is refused."""
    matched, warnings = {}, list[str]()
    for name, given in graphs.items():
        with located(name):
            pruning = Pruning.exactly(_graph_of(given), populations)
        matched[name] = pruning.graph if pruning.populations else given
        warnings += (f"{name}: {text}" for text in pruning.warnings)
    return matched, warnings


def rooted(graphs: Mapping[str, Graph | FittedGraph], outgroup: Sequence[str]) -> dict[str, Graph]:
    """Those of the graphs that can be rooted on the outgroup without changing their fit, rooted."""
    result = {}
    for name, graph in graphs.items():
        with suppress(InputError):
            result[name] = rooted_on(_graph_of(graph), outgroup)
    return result


def group_models(entries: Sequence[Entry]) -> list[list[Entry]]:
    """The entries of each distinct model, led by the simplest, each with a note on its leader."""
    groups: list[list[Entry]] = []
    # The best fit of a shape comes first, should its starting values have led to several optima.
    for entry in sorted(entries, key=lambda entry: -round(entry.fit.log_likelihood, 2)):
        for group in groups:
            if any(_one_model(entry.fit, other.fit) for other in group):
                group.append(entry)
                break
        else:
            groups.append([entry])
    noted = []
    for group in groups:
        leader, *others = sorted(group, key=lambda entry: len(entry.fit.graph.migrations))
        noted.append([leader, *(replace(e, note=_relation(e.fit, leader)) for e in others)])
    return noted


def _default_names(given: Sequence[Given]) -> list[str]:
    """Files go by their names, or by their paths as given where two have the same name."""
    paths = {k: Path(g) for k, g in enumerate(given) if isinstance(g, str | os.PathLike)}
    clash = len({path.name for path in paths.values()}) < len(set(paths.values()))
    names = {k: str(path) if clash else path.name for k, path in paths.items()}
    return [names.get(k, f"graph {k + 1}") for k in range(len(given))]


def _read(given: Given) -> tuple[Graph | FittedGraph, tuple[str, ...]]:
    if isinstance(given, Graph | Fit | FittedGraph):
        return unwrap(given) if isinstance(given, Fit) else given, ()
    if isinstance(given, str | os.PathLike):
        return load_graph(given)
    raise TypeError(f"Each graph must be a Graph, a Fit or a path, not {type(given).__name__}.")


def _graph_of(given: Graph | FittedGraph) -> Graph:
    return given.graph if isinstance(given, FittedGraph) else given


def _distance(fit: FittedGraph, covariance: np.ndarray) -> float:
    return float(np.mean(fit.data.moments.standardise(fit.expected - covariance) ** 2))


def _one_model(a: FittedGraph, b: FittedGraph) -> bool:
    return _distance(a, b.expected) < _SAME_FIT or _same_shape(a.graph, b.graph)


def _relation(fit: FittedGraph, leader: Entry) -> str:
    if _same_shape(fit.graph, leader.fit.graph):
        return f"the same graph as '{leader.name}'"
    if _same_freedom(fit, leader.fit):
        return f"equivalent to '{leader.name}': more data would not tell them apart"
    return f"gives the same fit as '{leader.name}' on these data"


def _same_shape(a: Graph, b: Graph) -> bool:
    """Whether two graphs in standard form differ only in their numbers and inner nodes' names."""
    import networkx as nx

    shapes = [a.to_networkx(), b.to_networkx()]
    for shape in shapes:
        # Labelling each node by the leaves that it reaches leaves the matcher no search to do.
        for node in reversed(list(nx.topological_sort(shape))):
            below = [shape.nodes[child]["leaves"] for child in shape[node]]
            shape.nodes[node]["leaves"] = frozenset().union(*below) or frozenset([node])
    return bool(nx.vf2pp_is_isomorphic(*shapes, node_label="leaves"))


def _same_freedom(a: FittedGraph, b: FittedGraph) -> bool:
    """Whether two fits that agree can also move in the same directions, so agree on other data."""
    slopes = [
        a.data.moments.standardise(design.slopes(design.drift, design.weight))
        for design in (a.design, b.design)
    ]
    first, second = map(span, slopes)
    return len(first) == len(second) and len(first) - ((first @ second.T) ** 2).sum() < 1e-3
