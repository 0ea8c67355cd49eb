"""Choosing the number of migrations, with the search repeated inside each fold."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmix._blocks.doubts import causes
from bayesmix._compare.scores import Scorer, Scores, TieRule, block_count, few_blocks
from bayesmix._search.api import resampled
from bayesmix._search.explore import Levels, Plan, extended, improving_levels, run_starts
from bayesmix._search.settings import Names, Settings
from bayesmix._support.errors import warn
from bayesmix._support.progress import showing_progress, stage
from bayesmix._support.tables import frame, html_card
from bayesmix._support.tasks import resolve_seed, run_tasks, task_seed
from bayesmix._support.views import View, unwrap, wrap
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.dataset import Data, Dataset

if TYPE_CHECKING:
    import pandas as pd

_FOLDS = 5
_ERRORS = 2.0
_NEGLIGIBLE = 1.0
_FIRST_BOUND = 3
_LAST_BOUND = 24
# The score has levelled off when so many further migrations together bring no clear gain.
_PLATEAU = 3
_STREAM = 1  # Keeps the folds' seeds apart from those of the search and the bootstrap.


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The held-out score of each number of migrations, and the number chosen."""

    migrations: int
    seed: int
    warnings: tuple[str, ...]
    rows: tuple[dict[str, Any], ...]
    tie_rule: TieRule
    graphs: tuple[ArrayGraph, ...]  # the folds' best at that number, for the search on all blocks

    @property
    def table(self) -> "pd.DataFrame":
        """For each number of migrations, the held-out score and how far it is behind the best."""
        table = frame(self.rows, "migrations", ["score", "difference", "difference_se", "tied"])
        return table.assign(chosen=table.index == self.migrations)

    def __repr__(self) -> str:
        return f"<MigrationChoice: {self.headline}>"

    def html(self) -> str:
        return html_card(f"Number of migrations: {self.headline}", self.table, self.warnings)

    @property
    def headline(self) -> str:
        first, last = (self.rows[k]["migrations"] for k in (0, -1))
        return f"m = {self.migrations}, of {first} to {last} tried in {_FOLDS} folds"

    def summary(self) -> dict[str, Any]:
        scores = [dict(row) for row in self.rows]
        return {"chosen": self.migrations, "folds": _FOLDS, "scores": scores}


class MigrationChoice(View[CrossValidation]):
    """The number of migrations that held-out blocks support. Made by `choose_migrations`.

    Attributes
    ----------
    migrations : int
        The smallest number whose score is tied with the best. Pass it to `search`.
    seed : int
    warnings : tuple of str
    """

    migrations: int
    seed: int
    warnings: tuple[str, ...]
    table: "pd.DataFrame"


def choose_migrations(
    data: Data,
    *,
    root: Names = None,
    required: Iterable[Sequence[Any]] = (),
    unadmixed: Names = (),
    admix_outgroup: bool = False,
    effort: float = 1.0,
    max_migrations: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> MigrationChoice:
    """Choose the number of migrations by cross-validation over the genome. It may be zero.

    The blocks are cut into five contiguous folds. For each fold, graphs are searched for on the
    other four and scored on it. The answer is the smallest number of migrations whose score is
    within two standard errors of the best, so weak migrations go uncounted.

    Parameters
    ----------
    data
        From `read_data`, in blocks that are longer than the linkage.
    root, required, unadmixed, admix_outgroup, effort
        As for `search`. Each fold gets a quarter of the effort.
    max_migrations
        The most to try. By default the range grows until the score has levelled off, up to 24 or
        as many as the populations can show.
    seed
        The same seed gives the same result on any workers. If None, one is drawn and kept.
    jobs
        Local worker processes; all cores by default.
    scheduler
        The address of a Dask scheduler, whose workers are then used instead.
    progress
        Show a progress bar.

    Examples
    --------
    >>> choice = choose_migrations(data, root="Out", seed=1, jobs=1)
    >>> choice.migrations
    2
    """
    settings = Settings(root, None, required, unadmixed, admix_outgroup, effort)
    with showing_progress(progress):
        choice = choose_number(
            unwrap(data),
            settings,
            resolve_seed(seed),
            jobs=jobs,
            scheduler=scheduler,
            max_migrations=max_migrations,
        )
    warn(choice.warnings)
    return wrap(choice)


def choose_number(
    data: Dataset,
    settings: Settings,
    seed: int,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    max_migrations: int | None = None,
) -> CrossValidation:
    """`choose_migrations`, issuing no warning."""
    least = len(settings.required)
    limit = least + _limit(len(data.populations)) if max_migrations is None else max_migrations
    settings.check(data.populations, limit)
    limit = max(int(limit), least)
    blocks = block_count(data, "Choosing the number of migrations")
    scorer, bound = Scorer(data), min(least + _FIRST_BOUND, limit)
    folds = np.array_split(np.arange(blocks), _FOLDS)
    found: list[Levels] = [{} for _ in folds]
    while True:
        tasks = [(fold, task_seed(seed, _STREAM, k), found[k]) for k, fold in enumerate(folds)]
        search = partial(_search_without, data, settings, bound)
        with stage(f"Trying up to {bound} migrations in {_FOLDS} folds", _FOLDS) as advance:
            for k, levels in run_tasks(search, tasks, jobs=jobs, scheduler=scheduler):
                found[k] = levels
                advance(1)
        scores = _held_out(data, scorer, folds, found, range(least, bound + 1))
        rule = scores.rule(_ERRORS, _NEGLIGIBLE)
        tied = scores.tied(rule)
        chosen = least + int(tied.argmax())
        if bound == limit or least + scores.best < bound or chosen + _PLATEAU <= bound:
            break
        bound = min(2 * bound - least if chosen == bound else chosen + _PLATEAU, limit)
    rows = tuple(
        {
            "migrations": least + k,
            "score": float(scores.total[k]),
            "difference": float(scores.difference[k]),
            "difference_se": float(scores.difference_se[k]),
            "tied": bool(tied[k]),
        }
        for k in range(len(tied))
    )
    warnings = (*_warnings(chosen, limit, data), *few_blocks(blocks, "scores"))
    graphs = tuple(levels[chosen][0] for levels in found if chosen in levels)
    return CrossValidation(chosen, seed, warnings, rows, rule, graphs)


def _limit(n: int) -> int:
    """A tree leaves (n - 2)(n - 3) / 2 distances free, and a migration takes up two of them.

    With three populations none is free, yet a negative f3 still shows a migration.
    """
    return 0 if n < 3 else min(max(math.ceil((n - 2) * (n - 3) / 4), 1), _LAST_BOUND)


def _search_without(
    data: Dataset, settings: Settings, bound: int, task: tuple[np.ndarray, int, Levels]
) -> Levels:
    """Search the blocks outside a fold, carrying on from what was found on those before.

    It takes no graph from another fold, whose search has seen this one's blocks.
    """
    fold, seed, before = task
    plan = Plan.of(*resampled(data, np.delete(np.arange(data.n_blocks), fold), settings), bound)
    return extended(plan, before) if before else improving_levels(run_starts(plan, seed, 1))


def _held_out(
    data: Dataset, scorer: Scorer, folds: list[np.ndarray], found: list[Levels], numbers: range
) -> Scores:
    """For each number, each block's score under its fold's best graph with at most so many."""
    place = np.argsort(np.argsort(data.populations))  # A plan sorts the populations.
    pointwise = np.empty((len(numbers), data.n_blocks))
    for fold, levels in zip(folds, found, strict=True):
        for k, m in enumerate(numbers):
            best = levels[min(max(m, min(levels)), max(levels))][0]
            pointwise[k, fold] = scorer.fold(best.covariance(len(place))[place][:, place], fold)
    return Scores(pointwise)


def _warnings(chosen: int, limit: int, data: Dataset) -> Iterator[str]:
    if chosen == limit > 0:
        doubts = "; ".join(causes(data))
        yield (
            f"The held-out score was still rising at m = {limit}, the most that was tried for "
            f"{len(data.populations)} populations. "
            + (f"That may be an artefact of the data: {doubts}. If not, the" if doubts else "The")
            + " history may have more migrations (--max-migrations), or gene flow that no graph of "
            "pulses describes."
        )
