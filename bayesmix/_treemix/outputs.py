"""Writing a fit as TreeMix's seven files."""

import gzip
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from bayesmix._fit.fitted import FittedGraph
from bayesmix._fit.jackknife import wald_test
from bayesmix._graph_files.treemix_names import NAMES_SUFFIX, names_text, safe_names
from bayesmix._graph_files.treemix_tree import CannotHold, Tree, as_tree
from bayesmix._graph_files.treemix_writer import TreeText, matrix_text
from bayesmix._support.files import StrPath, replacing
from bayesmix._support.signals import signals_held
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
