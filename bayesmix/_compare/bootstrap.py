"""Repeating the search on resampled blocks."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bayesmix._compare.resampling import search_blocks
from bayesmix._compare.scores import block_count, few_blocks
from bayesmix._compare.store import Store, resumed_seed
from bayesmix._compare.support import Replicates, Support
from bayesmix._search.found import FoundGraphs, Search
from bayesmix._search.settings import Settings
from bayesmix._support.errors import InputError, warn
from bayesmix._support.files import StrPath
from bayesmix._support.progress import showing_progress, stage
from bayesmix._support.seeds import resolve_seed, task_seed
from bayesmix._support.tasks import run_tasks
from bayesmix._support.views import unwrap, wrap
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph

_STREAM = 2  # Keeps the replicates' seeds apart from those of the search and the folds.
_FEW_REPLICATES = 40


def bootstrap(
    search: Search,
    replicates: int,
    *,
    store: StrPath | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Support:
    """Support for each clade and migration, from searches on blocks drawn with replacement.

    Each replicate is searched from scratch, with the outgroup, the constraints and the number of
    migrations of ``search``, and a quarter of its effort.

    Parameters
    ----------
    search
        From `search`. Its best graph is the one that gets support values.
    replicates
        How many searches; 100 is usual.
    store
        A file that keeps each replicate as it finishes. A later call resumes from it, or adds
        more replicates. It is refused if the data or the settings differ.
    seed
        The same seed gives the same result on any workers. By default, that of the replicates
        in ``store``, or else the search's.
    jobs
        Local worker processes; all cores by default.
    scheduler
        The address of a Dask scheduler, whose workers are then used instead.
    progress
        Show a progress bar.

    Examples
    --------
    >>> found = bayesmix.search(data, root="Out", migrations=2, seed=1)
    >>> support = bootstrap(found, 40, jobs=1)
    >>> list(support.migrations.index)
    ['Forest -> Delta', 'Island -> Lake']
    """
    if not isinstance(found := unwrap(search), FoundGraphs):
        raise TypeError(f"bootstrap takes the result of search, not {type(search).__name__}.")
    if store is not None:
        seed = resumed_seed(store, found.best.data, found.settings, None, seed)
    with showing_progress(progress):
        support = bootstrap_search(
            found, replicates, store=store, seed=seed, jobs=jobs, scheduler=scheduler
        )
    warn(support.warnings)
    return wrap(support)


def bootstrap_search(
    search: FoundGraphs,
    replicates: int,
    *,
    store: StrPath | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    asked: int | None = None,
) -> Replicates:
    """`bootstrap`, issuing no warning. ``asked`` is what `resumed_seed` will be given."""
    if isinstance(replicates, bool) or int(replicates) != replicates or replicates < 1:
        raise InputError(f"The number of replicates must be 1 or more, not {replicates}.")
    data, settings, graph = search.best.data, search.settings, search.best.graph
    blocks, migrations = block_count(data, "The bootstrap"), len(graph.migrations)
    seed = search.seed if seed is None else resolve_seed(seed)
    kept = None if store is None else Store(store, search, seed, asked)
    graphs = dict(kept.finished) if kept else {}
    numbers = range(int(replicates))
    missing = [number for number in numbers if number not in graphs]
    resumed = len(numbers) - len(missing)
    replicate = partial(_replicate, data, settings, migrations, seed)
    note = f" ({resumed} more resumed from {store})" if resumed else ""
    with stage(f"Searching {len(missing)} bootstrap replicates{note}", len(missing)) as advance:
        for k, found in run_tasks(replicate, missing, jobs=jobs, scheduler=scheduler):
            graphs[missing[k]] = found
            if kept:
                kept.add(missing[k], found)
            advance(1)
    warnings = (*_warnings(settings, len(numbers)), *few_blocks(blocks, "support values"))
    warnings += tuple(kept.warnings(len(numbers))) if kept else ()
    return Replicates(graph, tuple(graphs[number] for number in numbers), seed, warnings, resumed)


def _replicate(data: Dataset, settings: Settings, migrations: int, seed: int, number: int) -> Graph:
    rng = np.random.default_rng(task_seed(seed, _STREAM, number))
    count = len(data.moments.require_blocks("The bootstrap"))
    blocks = rng.integers(count, size=count)
    return search_blocks(data, blocks, settings, migrations, int(rng.integers(2**31))).best.graph


def _warnings(settings: Settings, replicates: int) -> Iterator[str]:
    if replicates < _FEW_REPLICATES:
        yield (
            f"With only {replicates} bootstrap replicates, the support values are rough and the "
            "bootstrap intervals are too narrow. Use 100 or more (--bootstrap 100)."
        )
    if settings.required:
        yield (
            "Every replicate had to have the required migrations and the clades at their ends, "
            "so the support for those is no evidence."
        )
