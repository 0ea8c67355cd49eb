"""Writing a fit as TreeMix's seven files."""

import gzip
import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from itertools import accumulate
from pathlib import Path

import numpy as np

from bayesmix._fit.fitted import FittedGraph
from bayesmix._fit.uncertainty import wald_test
from bayesmix._graph_files.newick import newick_name
from bayesmix._graph_files.treemix_reader import NAMES_SUFFIX, names_text, safe_names
from bayesmix._graph_files.treemix_tree import CannotHold, Tree, Vertex, as_tree
from bayesmix._support.files import StrPath, replacing
from bayesmix._support.process import signals_held
from bayesmix._values.moments import f2_matrix

SUFFIXES = (
    *(f".{kind}.gz" for kind in ("cov", "covse", "modelcov", "treeout", "vertices", "edges")),
    ".llik",
    NAMES_SUFFIX,
)


def write_treemix_files(
    fit: FittedGraph, stem: StrPath, *, start: FittedGraph | None = None
) -> str | None:
    """Write the files, or return a warning that says why they cannot hold this graph.

    Either way no file of an earlier run stays at ``stem``, where it would pass for this graph.
    """
    try:
        tree = as_tree(fit.graph)
    except CannotHold as fault:
        write_texts({}, stem)
        return (
            f"TreeMix's files were not written, since they cannot hold this graph: {fault}. "
            "graph.tsv has the whole graph. 'bayesmix treemix' searches only among graphs that "
            "those files can hold."
        )
    left_out = fit.jackknife.weights if tree.arrows else None
    write_texts(treemix_texts(fit, tree, start or fit, left_out), stem)
    return None


def treemix_texts(
    fit: FittedGraph,
    tree: Tree,
    start: FittedGraph,
    left_out: np.ndarray | None,
    noise: Mapping[str, float] | None = None,
) -> dict[str, str]:
    """The text for each suffix.

    ``left_out`` holds the weights with each block left out, or is None for no errors. ``noise``
    asks for the layout that ``-noss`` gives.
    """
    moments, safe = fit.data.moments, safe_names(fit.data.populations)
    text, names = TreeText(tree, fit.design.weight, safe), [safe[p] for p in fit.data.populations]
    # The three matrices must be on one scale, and where f2 is fitted the errors are those of f2.
    scaled = f2_matrix if moments.on_f2 else np.asarray
    return {
        ".cov.gz": matrix_text(names, scaled(moments.covariance)),
        ".covse.gz": matrix_text(names, moments.standard_errors),
        ".modelcov.gz": matrix_text(names, scaled(fit.expected)),
        ".treeout.gz": text.treeout(_tests(fit, tree, left_out), noise),
        ".vertices.gz": text.vertices(),
        ".edges.gz": text.edges(bounds=noise is None),
        ".llik": _likelihood_line("Starting", start) + _likelihood_line("Exiting", fit),
        NAMES_SUFFIX: names_text(safe),
    }


def write_texts(texts: Mapping[str, str], stem: StrPath) -> None:
    """Put the files in place only once all are written, and remove those without a text."""
    with signals_held(), ExitStack() as stack:
        for suffix in filter(texts.get, SUFFIXES):
            content = texts[suffix].encode()
            scratch = stack.enter_context(replacing(f"{stem}{suffix}"))
            scratch.write_bytes(gzip.compress(content, mtime=0) if ".gz" in suffix else content)
    for suffix in SUFFIXES:
        if not texts.get(suffix):
            Path(f"{stem}{suffix}").unlink(missing_ok=True)


def _likelihood_line(word: str, fit: FittedGraph) -> str:
    count = len(fit.graph.migrations)
    return f"{word} ln(likelihood) with {count} migration events: {fit.log_likelihood:g} \n"


def _tests(fit: FittedGraph, tree: Tree, left_out: np.ndarray | None) -> np.ndarray:
    """(arrows, 3): the jackknife's mean, its standard error and the p-value."""
    if left_out is None or not tree.arrows:
        return np.full((len(tree.arrows), 3), np.nan)
    known = fit.identified[len(fit.design.drift) :]
    identified = np.array([all(known[k] for k, _ in arrow.factors) for arrow in tree.arrows])
    estimates = np.column_stack([arrow.weight(left_out) for arrow in tree.arrows])
    ridge_se = np.where(fit.by_bounds, fit.jackknife.weight_se, 0)
    least = [max((ridge_se[k] for k, _ in arrow.factors), default=0) for arrow in tree.arrows]
    mean, error, _, p_value = wald_test(estimates, identified, np.array(least))
    return np.column_stack([mean, error, p_value])


def matrix_text(names: Sequence[str], matrix: np.ndarray) -> str:
    rows = (
        " ".join([name, *(f"{value:g}" for value in row)])
        for name, row in zip(names, matrix.tolist(), strict=True)
    )
    return _lines([" ".join(names) + " ", *rows])


class TreeText:
    """One tree's files. ``names`` gives the name to write for each population."""

    def __init__(self, tree: Tree, weights: np.ndarray, names: Mapping[str, str]) -> None:
        self._tree, self._names, self._root = tree, names, tree.vertices[-1]
        self._weights = [float(arrow.weight(weights)) for arrow in tree.arrows]
        self._ids = {vertex: k for k, vertex in enumerate(reversed(tree.vertices))}
        self._parents = {child: vertex for vertex in tree.vertices for child in vertex.children}
        self._points = {
            (arrow.source, arrow.point): k for k, arrow in enumerate(tree.arrows, len(self._ids))
        }
        self._newick = self._subtrees({})

    def vertices(self) -> str:
        tips: dict[Vertex, int] = {}
        for vertex in self._tree.vertices:
            tips[vertex] = sum(tips[child] for child in vertex.children) or 1
        lines = []
        for vertex, number in self._ids.items():
            children = " ".join(f"{self._ids[child]} {tips[child]}" for child in vertex.children)
            lines.append(
                f"{number} {self._names.get(vertex.population or '', 'NA')} "
                f"{'ROOT' if vertex is self._root else 'NOT_ROOT'} NOT_MIG "
                f"{'NOT_TIP' if children else 'TIP'} "
                f"{self._ids[self._parents.get(vertex, vertex)]} "
                f"{children or 'NA NA NA NA'} {self._newick[vertex]}"
            )
        for (vertex, _), number in self._points.items():
            ends = f"{self._ids[self._parents[vertex]]} {self._ids[vertex]}"
            lines.append(f"{number} NA NOT_ROOT MIG NOT_TIP {ends} NA NA NA NA")
        return _lines(lines)

    def edges(self, *, bounds: bool) -> str:
        """``bounds`` adds the seventh field, which nothing reads."""
        rows, fraction = [], dict[int, float]()
        for vertex, foot in list(self._ids.items())[1:]:
            points = [self._points[vertex, k] for k in range(len(vertex.pieces) - 1)]
            fraction |= dict(zip(points, _fractions(vertex.pieces), strict=True))
            ends = [self._ids[self._parents[vertex]], *points, foot]
            for top, end, length in zip(ends, ends[1:], vertex.pieces, strict=False):
                share = vertex.share if end == foot else 1
                rows.append((top, end, length, share, "NOT_MIG", share**2))
        for arrow, weight in zip(self._tree.arrows, self._weights, strict=True):
            point = self._points[arrow.source, arrow.point]
            rows.append((point, self._ids[arrow.target], 0, weight, "MIG", 0))
        return _lines(
            [
                f"{top} {end} {length:g} {weight:g} {kind} {fraction.get(top, 0):g}"
                + (f" {bound:g}" if bounds else "")
                for top, end, length, weight, kind, bound in rows
            ]
        )

    def treeout(self, tests: np.ndarray, noise: Mapping[str, float] | None) -> str:
        """``tests`` has each arrow's jackknife weight, error and p-value; NaN is written NA.

        With ``noise``, a second tree has that much drift taken off each tip.
        """
        lines = [self._newick[self._root]]
        if noise is not None:
            lines.append(self._subtrees(noise)[self._root])
        for arrow, weight, test in zip(self._tree.arrows, self._weights, tests, strict=True):
            mean, error, p_value = ("NA" if math.isnan(value) else f"{value:g}" for value in test)
            if test[2] < sys.float_info.min:
                p_value = f"<{sys.float_info.min:g}"
            ends = f"{self._newick[arrow.source]} {self._newick[arrow.target]}"
            lines.append(f"{weight:g} {mean} {error} {p_value} {ends}")
        return _lines(lines)

    def _subtrees(self, noise: Mapping[str, float]) -> dict[Vertex, str]:
        texts: dict[Vertex, str] = {}
        for vertex in self._tree.vertices:
            length = sum(vertex.pieces)
            if vertex.population is None:
                text = f"({','.join(texts[child] for child in vertex.children)})"
            else:
                text = newick_name(self._names[vertex.population])
                length = max(length - noise.get(vertex.population, 0), 0)
            texts[vertex] = f"{text};" if vertex is self._root else f"{text}:{length:g}"
        return texts


def _fractions(pieces: list[float]) -> list[float]:
    """How far along its branch each point lies; evenly spaced on a branch of no length."""
    sums = list(accumulate(pieces if sum(pieces) else [1.0] * len(pieces)))
    return [part / sums[-1] for part in sums[:-1]]


def _lines(lines: list[str]) -> str:
    return "\n".join([*lines, ""])
