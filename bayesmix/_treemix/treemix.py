"""The stand-in for ``treemix``: from its flags to its seven files."""

import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from bayesmix._blocks.options import ReadOptions
from bayesmix._fit.design import Design
from bayesmix._fit.fitted import FittedGraph, fit_graph
from bayesmix._graph_files.fields import number, read_migrations, split_names
from bayesmix._graph_files.newick import newick_name, read_newick
from bayesmix._graph_files.treemix_reader import NAMES_SUFFIX, read_treemix, safe_names
from bayesmix._graph_files.treemix_tree import CannotHold, Tree, as_tree
from bayesmix._search.api import search_graphs
from bayesmix._search.found import FoundGraphs
from bayesmix._search.settings import Required, Settings
from bayesmix._support.errors import InputError, located
from bayesmix._support.files import is_input, refuse_inputs, set_aside
from bayesmix._support.progress import showing_progress
from bayesmix._support.tasks import resolve_seed, task_seed
from bayesmix._support.text import read_text
from bayesmix._treemix.flags import Arguments, print_warnings, read_input
from bayesmix._treemix.outputs import SUFFIXES, treemix_texts, write_texts
from bayesmix._values.arrays import require_same_populations
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph, structure
from bayesmix._values.moments import Moments, f2_matrix
from bayesmix._values.rooting import rooted_on

_OF_A_GRAPH = (".vertices.gz", ".edges.gz", ".treeout.gz", NAMES_SUFFIX)

# At a weight of 0 or 1 a branch has no share, and TreeMix's files could not hold its length.
_BOUNDS = (1e-6, 1 - 1e-6)


@dataclass(frozen=True)
class TreemixRequest:
    """``given`` counts the migrations of -g and -cor_mig, and ``added`` those of -m."""

    settings: Settings
    given: int
    added: int

    @classmethod
    def of(cls, arguments: Arguments, populations: Sequence[str]) -> "TreemixRequest":
        outgroup, known = arguments.text("-root"), arguments.text("-cor_mig")
        root = split_names(outgroup, populations, "outgroup") if outgroup else ()
        added, start = arguments.whole("-m", 0) or 0, _start(arguments, populations, root)
        guessed = _root_side(start) if start and "-g" in arguments and not root else ()
        required = read_migrations(known, populations) if known else ()
        # TreeMix allows migration into the outgroup, so its graphs and its users' files have it.
        admixed = {name for _, target, _ in required for name in target}
        admixed |= set(structure(start).admixed_descendants if start else ())
        allowed = "-admix_outgroup" in arguments or len(guessed) > 1
        settings = Settings(
            root=root or guessed,
            start=start,
            required=required,
            admix_outgroup=allowed or bool(admixed.intersection(root or guessed)),
            effort=number(arguments.text("-effort") or "1", "value of -effort"),
            treemix_files=True,
            rearrange=not start or added > 0 or "-global" in arguments or "-climb" in arguments,
        )
        present = [migration[:2] for migration in (start.migrations if start else ())]
        given = len(present) + sum(migration[:2] not in present for migration in settings.required)
        settings.check(populations, given + added)
        return cls(settings, given, added)


def _root_side(graph: Graph) -> tuple[str, ...]:
    """Scripts omit -root after -g, and expect the root to stay where it was."""
    sides = [structure(graph).below[edge.child] for edge in structure(graph).out[graph.root]]
    return min(sides, key=len) if len(sides) == 2 else ()


def _start(arguments: Arguments, populations: Sequence[str], root: Sequence[str]) -> Graph | None:
    if "-g" in arguments:
        path, edges = arguments.values("-g")
        graph = read_treemix(path, edges)
    elif "-tf" in arguments:
        [path] = arguments.values("-tf")
        graph = read_newick(_with_quotes(read_text(path), populations), path, first=True)
        if graph.migrations:
            raise InputError(f"{path}: -tf takes a tree. Give a graph with migrations to -g.")
        # A consensus tree's lengths are supports, so they say nothing of drift.
        graph = Graph(edge[:2] for edge in graph.edges)
    else:
        return None
    original = {new: name for name, new in safe_names(populations).items()}
    tips = {tip: original.get(tip, tip) for tip in graph.populations}
    graph = Graph(edge._replace(child=tips.get(edge.child, edge.child)) for edge in graph.edges)
    with located(path):
        require_same_populations(graph, populations)
        return rooted_on(graph, root) if 0 < len(root) < len(populations) else graph


def _with_quotes(newick: str, populations: Sequence[str]) -> str:
    """TreeMix writes a name with brackets bare, which only the list of names can untangle."""
    odd = sorted((name for name in populations if newick_name(name) != name), key=len, reverse=True)
    if not odd:
        return newick
    bare = f"(?<=[(,])({'|'.join(map(re.escape, odd))})(?=[:,)])"
    return re.sub(bare, lambda match: newick_name(match[0]), newick)


def treemix(arguments: Arguments) -> None:
    _refuse_conflicts(arguments)
    stem, seed = arguments.text("-o") or "TreeMix", resolve_seed(arguments.whole("-seed", 0))
    ask = cache(partial(TreemixRequest.of, arguments))

    def check(populations: tuple[str, ...]) -> None:
        ask(populations)
        _prepare_folder(stem, continued="-g" in arguments or "-tf" in arguments)

    with showing_progress():
        data = _as_fitted(read_input(arguments, check, ReadOptions()), arguments, seed)
        print(f"{data}\nSeed: {seed}", flush=True)
        start, best = _first_and_last(data, ask(data.populations), arguments, seed)

    noise = None
    if "-noss" in arguments:
        noise = dict(zip(data.populations, data.sampling_noise, strict=True))
    texts = treemix_texts(best, _tree(best.graph), start, _left_out(best, arguments), noise)
    write_texts(texts, stem)
    print_warnings([*best.warnings, *_cautions(best, arguments)])
    if texts[NAMES_SUFFIX]:
        print_warnings([f"Some names had to be changed. {stem}{NAMES_SUFFIX} lists them."])
    for migration in best.graph.migrations:
        print(f"Migration {migration.label}: {migration.weight:.4g}")
    print(f"ln(likelihood):{best.log_likelihood:.6f}\nDONE.")


def _refuse_conflicts(arguments: Arguments) -> None:
    if "-g" in arguments and "-tf" in arguments:
        raise InputError("-g and -tf each give a starting graph. Give one of them.")
    if "-givenmat" in arguments and "-f2" not in arguments:
        raise InputError("-givenmat needs -f2 and a matrix of f2. A covariance cannot be read.")


def _prepare_folder(stem: str, continued: bool) -> None:
    """Make the output's folder, and find out before the long work whether it can be written."""
    paths = [Path(f"{stem}{suffix}") for suffix in SUFFIXES]
    if not os.path.split(stem)[1]:
        raise InputError(f"-o {stem} names only a folder. Add a start for the names: {stem}run1")
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=paths[0].parent).close()
        others = [path for path in paths if path.exists() and not path.is_file()]
    except OSError as error:
        raise InputError(f"-o {stem}: the files cannot be written ({error.strerror}).") from None
    if others:
        kind = "a folder" if others[0].is_dir() else "a pipe or a device"
        raise InputError(f"{others[0]}: cannot be written (it is {kind}).")
    for suffix, path in zip(SUFFIXES, paths, strict=True):
        if continued and suffix in _OF_A_GRAPH and is_input(path):
            set_aside(path, f"{stem}.earlier{suffix}")
    refuse_inputs(paths)


def _as_fitted(data: Dataset, arguments: Arguments, seed: int) -> Dataset:
    """The data as the likelihood sees them under -bootstrap and -f2."""
    moments = data.moments
    if "-bootstrap" in arguments:
        count = len(moments.require_blocks("-bootstrap"))
        chosen = np.random.default_rng(task_seed(seed)).integers(count, size=count)
        moments = replace(moments.resample(chosen), merged_from=moments.merged_from)
    if "-f2" in arguments and moments.blocks is not None:
        terms = f2_matrix(moments.blocks.covariances())
        errors = terms.std(0, ddof=1) / np.sqrt(len(terms))
        # Twin populations have an f2 without error, which would take all the weight.
        errors = np.maximum(errors, 1e-3 * errors.mean()) * (1 - np.eye(len(errors)))
        moments = replace(moments, standard_errors=errors, on_f2=True)
    return replace(data, moments=moments)


def _first_and_last(
    data: Dataset, request: TreemixRequest, arguments: Arguments, seed: int
) -> tuple[FittedGraph, FittedGraph]:
    """The graphs behind the two lines of the .llik file."""
    settings, first = request.settings, None
    if "-g" in arguments and settings.start is not None:
        first = _estimate(data, settings.start, arguments, restarts=True)
        if not settings.rearrange and not settings.required:
            return first, first
        settings = replace(settings, start=first.graph)
    found = _search(data, settings, request.given + request.added, seed)
    print_warnings(found.warnings)
    first = first or _estimate(data, found.by_migrations[0].graph, arguments)
    return first, _estimate(data, found.best.graph, arguments)


def _search(data: Dataset, settings: Settings, migrations: int, seed: int) -> FoundGraphs:
    """New migrations come on top of the start's, so the tree is rearranged around those."""
    if settings.start is None or not settings.start.migrations or not settings.rearrange:
        return search_graphs(data, settings, migrations, seed)
    kept = tuple(Required(*migration[:2]) for migration in settings.start.migrations)
    try:
        return search_graphs(
            data, replace(settings, required=settings.required + kept), migrations, seed
        )
    except InputError:
        # Not every migration can be held by the clades at its two ends. Then nothing is moved.
        return search_graphs(data, replace(settings, rearrange=False), migrations, seed)


def _estimate(
    data: Dataset, graph: Graph, arguments: Arguments, *, restarts: bool = False
) -> FittedGraph:
    if "-unweighted" not in arguments:
        return fit_graph(data, graph, restarts=restarts)
    return fit_unweighted(FittedGraph(data, Design.of(graph, data.populations)))


def _tree(graph: Graph) -> Tree:
    """A graph from -g can fit a weight above 0.5, and must then keep the arrows that it had."""
    with suppress(CannotHold):
        return as_tree(graph)
    try:
        tree = as_tree(graph, turning=True)
    except CannotHold as fault:
        raise InputError(
            f"TreeMix's files cannot hold the fitted graph: {fault}. 'bayesmix search' writes "
            "any graph, as graph.tsv."
        ) from None
    print_warnings(["An arrow in the files carries the larger share of its target's ancestry."])
    return tree


def _left_out(fit: FittedGraph, arguments: Arguments) -> np.ndarray | None:
    if "-se" not in arguments or not fit.graph.migrations or not fit.data.n_blocks:
        return None
    if "-unweighted" not in arguments:
        return fit.jackknife.weights
    return leave_one_out(fit)


def _cautions(fit: FittedGraph, arguments: Arguments) -> Iterator[str]:
    if "-cor_mig" in arguments and "-climb" not in arguments:
        yield "The weights in -cor_mig were fitted. TreeMix holds them fixed without -climb."
    if "-se" in arguments and fit.graph.migrations:
        yield (
            "The p-values of -se are optimistic for edges that a search chose on the same data."
            if fit.data.n_blocks
            else "-se needs genomic blocks, and a matrix of f2 has none, so its fields are NA."
        )


def fit_unweighted(fit: FittedGraph) -> FittedGraph:
    """TreeMix's estimator: lengths by unweighted least squares, and weights by the likelihood.

    Its lengths do not maximise the likelihood. It is here to reproduce published numbers, and
    goes to the optimum nearest to the fit's weights.
    """
    problem = _Problem(fit.design, fit.data.moments)
    weight = problem.solve().x if fit.graph.migrations else fit.design.weight
    drift = problem.drift(weight, fit.data.moments.covariance)
    return FittedGraph(fit.data, Design(fit.design.graph_with(drift, weight), fit.data.populations))


def leave_one_out(fit: FittedGraph) -> np.ndarray:
    """(blocks, migrations): the weights without each block, by one Gauss-Newton step."""
    moments = fit.data.moments
    problem = _Problem(fit.design, moments)
    optimum, rests = problem.solve(), moments.require_blocks("-se").noise.leaving_out_each()
    changes = [problem.residuals(optimum.x, rest) - optimum.fun for rest in rests]
    return np.clip(optimum.x - np.array(changes) @ np.linalg.pinv(optimum.jac).T, 0, 1)


class _Problem:
    def __init__(self, design: Design, moments: Moments) -> None:
        self._design, self._moments = design, moments
        self._reduced: tuple[bytes, np.ndarray, np.ndarray] | None = None

    def solve(self) -> Any:
        from scipy.optimize import least_squares

        start = np.clip(self._design.weight, *_BOUNDS)
        observed = self._moments.covariance
        return least_squares(self.residuals, start, bounds=_BOUNDS, args=(observed,), ftol=1e-12)

    def residuals(self, weight: np.ndarray, observed: np.ndarray) -> np.ndarray:
        expected = self._design.covariance(self.drift(weight, observed), weight)
        return self._moments.standardise(observed - expected)

    def drift(self, weight: np.ndarray, observed: np.ndarray) -> np.ndarray:
        from scipy.optimize import nnls

        if self._reduced is None or self._reduced[0] != weight.tobytes():
            a = self._design.ancestry(weight)[self._design.branches]
            columns = self._entries(a[:, :, None] * a[:, None, :]).T
            self._reduced = weight.tobytes(), *np.linalg.qr(columns)
        _, basis, triangle = self._reduced
        return nnls(triangle, self._entries(observed) @ basis, maxiter=100 * triangle.shape[1])[0]

    def _entries(self, covariance: np.ndarray) -> np.ndarray:
        """The entries that the likelihood counts, all with the same weight."""
        return self._moments.standardise(covariance) * self._moments.errors
