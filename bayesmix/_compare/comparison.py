"""Comparing graphs by how well they predict genomic blocks that they were not fitted to."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmix._compare.entries import Entry, Graphs, group_models, matched_graphs, named_graphs
from bayesmix._compare.features import Shared
from bayesmix._compare.scores import Scorer, Scores, TieRule, block_count, few_blocks
from bayesmix._fit.fitted import Fit, FittedGraph, swaps
from bayesmix._search.climber import TIE
from bayesmix._search.equivalents import recipients, with_equivalents
from bayesmix._search.found import FoundGraphs, Search
from bayesmix._support.errors import InputError, quoted, warn
from bayesmix._support.files import StrPath
from bayesmix._support.folders import saving
from bayesmix._support.progress import showing_progress, stage
from bayesmix._support.tables import frame, html_card, write_table
from bayesmix._support.tasks import run_tasks
from bayesmix._support.views import View, forwarded, unwrap, wrap
from bayesmix._values.dataset import Data, Dataset
from bayesmix._values.graph import Graph
from bayesmix._version import __version__

if TYPE_CHECKING:
    import pandas as pd

    from bayesmix._posterior.result import FitDraws, Posterior

_Given = Graph | Fit | StrPath

RECORD, TABLE = "comparison.json", "comparison.tsv"
SEARCH_NOTE = "If a graph was searched for on these same data, the scores favour it."
_COLUMNS = [
    "score", "difference", "difference_se", "weight", "tied", "n_migrations", "log_likelihood",
    "searched", "note",
]  # fmt: skip
_ARVIZ_NAMES = {
    "score": "elpd", "optimism": "p", "difference": "elpd_diff", "weight": "weight",
    "score_se": "se", "difference_se": "dse",
}  # fmt: skip
_SHARED_COLUMNS = ["source", "target", "weight_ml", "identified"]


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """Graphs in the order of their held-out scores."""

    fits: Mapping[str, FittedGraph]
    warnings: tuple[str, ...]
    rows: tuple[dict[str, Any], ...]
    tie_rule: TieRule
    caveats: tuple[str, ...]  # Those of the warnings that come with any search's candidates.

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each graph, best first.

        ``score`` is the held-out score, in units of log likelihood. ``difference`` is how far it
        is behind the best, and ``difference_se`` the paired error of that. ``tied`` means that the
        data cannot tell the graph from the best. ``weight`` shares 1 among these graphs, and says
        nothing of graphs that were not compared. ``note`` marks graphs that are one model.
        """
        return frame(self.rows, "name", _COLUMNS).rename_axis("graph")

    @property
    def tied(self) -> tuple[str, ...]:
        """The names of the best graph and of those that the data cannot tell from it."""
        return tuple(row["name"] for row in self.rows if row["tied"])

    @property
    def shared_clades(self) -> tuple[tuple[str, ...], ...]:
        """The clades that every tied graph has, on a branch of some length."""
        return self._shared.clades

    @property
    def shared_migrations(self) -> "pd.DataFrame":
        """The migrations that every tied graph has, with the model-averaged ML weight."""
        return frame(self._shared.migrations(), "label", _SHARED_COLUMNS).rename_axis("migration")

    def averaged(self, posteriors: "Iterable[FitDraws]") -> "pd.DataFrame":
        rows = self._shared.migrations(self._draws(posteriors))
        columns = [*_SHARED_COLUMNS, "mean", "sd", "lower", "upper"]
        return frame(rows, "label", columns).rename_axis("migration")

    def to_arviz(self) -> "pd.DataFrame":
        """The table as ``arviz.compare`` lays it out, for ``arviz.plot_compare``.

        The score stands for the expected log predictive density, up to a constant. ``p`` is how
        much better the graph scores on the blocks that it was fitted to.
        """
        table = frame(self.rows, "name", list(_ARVIZ_NAMES)).rename(columns=_ARVIZ_NAMES)
        table.insert(0, "rank", range(len(table)))
        table["elpd_diff"] = 0 - table["elpd_diff"]
        # ArviZ before version 1 looks for these four.
        older = {"elpd_loo": table["elpd"], "p_loo": table["p"], "warning": False, "scale": "log"}
        return table.assign(**older).rename_axis(None)

    def save(self, folder: StrPath) -> None:
        """Write comparison.json and comparison.tsv into the folder."""
        data = next(iter(self.fits.values())).data
        record = {
            "version": __version__,
            "populations": data.populations,
            "n_snps": data.n_snps,
            "n_blocks": data.n_blocks,
            **self.summary(),
            "notes": [SEARCH_NOTE],
            "warnings": data.warnings + self.warnings,
        }
        with saving(folder, RECORD, record) as drafts:
            write_table(self.table.reset_index().to_dict("records"), drafts / TABLE)

    def __repr__(self) -> str:
        return f"<Comparison: {self.headline}>"

    def html(self) -> str:
        notes = self.warnings if self.caveats else (SEARCH_NOTE, *self.warnings)
        return html_card(f"Held-out comparison: {self.headline}", self.table, notes)

    @property
    def headline(self) -> str:
        others = len(self.tied) - 1 or "none"
        return f"'{self.tied[0]}' is the best of {len(self.fits)} graphs, and {others} tied with it"

    @cached_property
    def _shared(self) -> Shared:
        weights = np.array([row["weight"] for row in self.rows if row["tied"]])
        return Shared([self.fits[name] for name in self.tied], weights)

    def _draws(self, posteriors: "Iterable[FitDraws]") -> list[np.ndarray]:
        draws = {posterior.fit.graph: posterior.weight for posterior in posteriors}
        if missing := [name for name in self.tied if self.fits[name].graph not in draws]:
            raise InputError(
                f"There is no posterior for the tied graph {quoted(missing)}. "
                "Sample comparison.fits[name] for each name in comparison.tied."
            )
        return [draws[self.fits[name].graph] for name in self.tied]

    def summary(self, posteriors: "Iterable[FitDraws]" = ()) -> dict[str, Any]:
        posteriors = list(posteriors)
        shared = self._shared.migrations(self._draws(posteriors) if posteriors else ())
        return {
            "graphs": [dict(row) for row in self.rows],
            "searched": any(row["searched"] for row in self.rows),
            "tie_rule": self.tie_rule._asdict(),
            "shared_clades": [list(clade) for clade in self.shared_clades],
            "shared_migrations": shared,
        }


class Comparison(View[Ranking]):
    """Graphs ranked by their held-out score. Made by `compare`.

    Attributes
    ----------
    fits : dict
        Each graph's `Fit` by name, best first.
    warnings : tuple of str
    """

    fits: Mapping[str, Fit]
    warnings: tuple[str, ...]
    table: "pd.DataFrame"
    tied: tuple[str, ...]
    shared_clades: tuple[tuple[str, ...], ...]
    shared_migrations: "pd.DataFrame"
    to_arviz = forwarded(Ranking.to_arviz)
    save = forwarded(Ranking.save)

    def average_weights(self, posteriors: "Iterable[Posterior]") -> "pd.DataFrame":
        """`shared_migrations` with each weight's posterior, mixed over the tied graphs.

        Adds the mean, sd and 95% interval, which are conditional on one of these graphs being true.

        Parameters
        ----------
        posteriors
            One for each tied graph: ``[sample(c.fits[name]) for name in c.tied]``.
        """
        return unwrap(self).averaged(map(unwrap, posteriors))


def compare(
    data: Data,
    graphs: Mapping[str, _Given] | Iterable[_Given] | Search,
    *,
    searched: bool | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Comparison:
    """Rank graphs by how well they predict genomic blocks that they were not fitted to.

    Each block is left out in turn, each graph's drifts and weights are refitted to the rest, and
    the block is scored in a metric that is common to all graphs. The result needs no seed.

    Parameters
    ----------
    data
        From `read_data`, in blocks that are longer than the linkage.
    graphs
        A list of `Graph`, `Fit` or paths, or a dict that names them; or a `Search`, for its
        candidates. Leaves that the data lack are pruned.
    searched
        Whether the graphs were found by a search on these data. The scores then favour them, and
        a tie is wider. By default that is assumed of each graph whose own drifts fit these data.
    jobs
        Local worker processes, which pay only with many large graphs. None is all cores.
    scheduler
        The address of a Dask scheduler, whose workers are then used instead.
    progress
        Show a progress bar.

    Examples
    --------
    >>> tree = bayesmix.search(data, root="Out", seed=1).best.graph
    >>> compare(data, {"tree": tree, "admixed": graph}, searched=False).tied
    ('admixed',)
    """
    given = unwrap(graphs) if isinstance(graphs, Search) else graphs
    with showing_progress(progress):
        result = compare_graphs(unwrap(data), given, searched, jobs=jobs, scheduler=scheduler)
    warn(result.warnings)
    return wrap(result)


def compare_graphs(
    data: Dataset,
    graphs: Graphs | FoundGraphs,
    searched: bool | None = None,
    *,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> Ranking:
    """`compare`, issuing no warning."""
    if isinstance(graphs, FoundGraphs):
        if searched is None and graphs.best.data is data:
            searched = True
        graphs = {f"candidate {k}": fit for k, fit in enumerate(graphs.candidates, 1)}
    named, ignored = named_graphs(graphs)
    named, pruned = matched_graphs(named, data.populations)
    blocks = block_count(data, "Comparing graphs")
    with stage(f"Scoring {len(named)} graphs on held-out blocks", len(named)) as advance:
        entries = [Entry.of(name, graph, data) for name, graph in named.items()]
        if searched is not None:
            entries = [replace(entry, searched=searched) for entry in entries]
        models, scorer = group_models(entries), Scorer(data)
        leaders = [model[0].fit for model in models]
        pointwise = np.empty((len(models), blocks))
        for k, each in run_tasks(scorer.leave_one_out, leaders, jobs=jobs, scheduler=scheduler):
            pointwise[k] = each
            advance(len(models[k]))
    scores = Scores(pointwise)
    won_a_search = any(entry.searched for entry in models[scores.best])
    rule = scores.between_graphs(searched=won_a_search)
    rows = sorted(_rows(models, scores, rule, scorer), key=lambda row: -row["score"])
    fits = {entry.name: entry.fit for entry in entries}
    fits = {row["name"]: fits[row["name"]] for row in rows}
    caveats = tuple(_search_caveats(rows, inferred=searched is None))
    warnings = (*ignored, *pruned, *_uncompared_equivalents(fits), *caveats)
    warnings += tuple(few_blocks(blocks, "ties"))
    return Ranking(fits, warnings, tuple(rows), rule, caveats)


def _rows(
    models: list[list[Entry]], scores: Scores, rule: TieRule, scorer: Scorer
) -> Iterator[dict[str, Any]]:
    """Graphs that are one model get one score, and share that model's weight."""
    tied, weights = scores.tied(rule), scores.weights()
    for k, model in enumerate(models):
        in_sample = scorer.in_sample(model[0].fit).sum()
        for entry in model:
            yield {
                "name": entry.name,
                "score": float(scores.total[k]),
                "score_se": float(scores.total_se[k]),
                "difference": float(scores.difference[k]),
                "difference_se": float(scores.difference_se[k]),
                "weight": float(weights[k] / len(model)),
                "tied": bool(tied[k]),
                "optimism": float(in_sample - scores.total[k]),
                "log_likelihood": entry.fit.log_likelihood,
                "n_migrations": len(entry.fit.graph.migrations),
                "migrations": list(entry.fit.design.weight_labels),
                "searched": entry.searched,
                "note": entry.note,
            }


def _uncompared_equivalents(fits: Mapping[str, FittedGraph]) -> Iterator[str]:
    """Of the best graph, unless a search has already looked for them and warned."""
    name, best = next(iter(fits.items()))
    if best.equivalents is not None:
        return
    tied = (fit for fit in fits.values() if abs(fit.log_likelihood - best.log_likelihood) <= TIE)
    compared = {recipients(fit.graph) for fit in tied}
    found = with_equivalents(best).equivalents or ()
    if others := [graph for graph in found if recipients(graph) not in compared]:
        yield (
            f"Graphs that were not compared fit exactly as well as '{name}', with another "
            f"recipient or direction: {swaps(best.graph, others)}. These data cannot choose "
            "between them."
        )


def _search_caveats(rows: list[dict[str, Any]], inferred: bool) -> Iterator[str]:
    names = [row["name"] for row in rows if row["searched"]]
    if not names:
        return
    if len(rows) > 1 and all(row["tied"] for row in rows):
        yield (
            f"All {len(rows)} graphs are tied, so others are likely to be tied too, and may lack "
            "what these share."
        )
    which = "These graphs" if len(names) == len(rows) else f"The graphs {quoted(names)}"
    how = "came fitted to these data, so presumably " if inferred else ""
    yield (
        f"{which} {how}were searched for on the same data. Their shapes have seen the held-out "
        "blocks, so the scores and weights favour them. Bootstrap support repeats the search, and "
        "is the stronger evidence."
    )
