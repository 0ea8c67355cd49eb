"""Repeating the search on resampled blocks, and keeping the replicates so that it can resume.

Their journal has a replicate on each line, as JSON. Any version of bayesmix adds to them, and a
replicate that names none is of the header's version.
"""

import hashlib
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from bayesmix._compare.scores import block_count, few_blocks
from bayesmix._compare.support import Replicates, Support
from bayesmix._search.api import search_blocks
from bayesmix._search.found import FoundGraphs, Search
from bayesmix._search.settings import Settings
from bayesmix._support.errors import InputError, warn
from bayesmix._support.files import StrPath
from bayesmix._support.journal import JournalFile, JournalFormat
from bayesmix._support.progress import showing_progress, stage
from bayesmix._support.tasks import resolve_seed, run_tasks, task_seed
from bayesmix._support.views import unwrap, wrap
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph
from bayesmix._version import __version__

_STREAM = 2  # Keeps the replicates' seeds apart from those of the search and the folds.
_FEW_REPLICATES = 40
FORMAT = JournalFormat(
    "bayesmix bootstrap", 1, "bootstrap replicates", keys=("populations", "fingerprint")
)
_OLD_CORRECTION = ", as by another version (0.1 read genotypes with --correction per-snp)"
_WORDS = {
    "root": "outgroup",
    "start": "starting graph",
    "required": "list of required migrations",
    "unadmixed": "list of unadmixed populations",
    "admix_outgroup": "rule on migration into the outgroup",
    "migrations": "number of migrations",
    "asked": "number of migrations",
}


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


class OtherRun(InputError):
    """A store holds the replicates of other data or settings."""

    differences: str
    of_another_version: bool


class Store:
    """An open store, which is known to hold replicates of the present run and of no other."""

    def __init__(
        self, path: StrPath, search: FoundGraphs, seed: int, asked: int | None = None
    ) -> None:
        """``asked`` is the number of migrations as known before the search, for `resumed_seed`."""
        data, migrations = search.best.data, len(search.best.graph.migrations)
        run = _run(search.settings) | {"migrations": migrations, "seed": seed}
        self._journal = journal = JournalFile(path, FORMAT)
        if journal.header:
            _require_same(journal, data, run)
        else:
            journal.begin({"asked": asked, "version": __version__, **run, **_fingerprint(data)})
        self.finished: dict[int, Graph] = {}
        self._versions: dict[int, str] = {}
        for number, line in enumerate(iter(lambda: journal.read(bytes), None), 2):
            try:
                record = json.loads(line)
                self.finished[k := int(record["replicate"])] = Graph(record["edges"])
                self._versions[k] = str(record.get("version") or journal.header.get("version"))
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{path}, line {number}: this replicate is damaged. Delete the line, and it "
                    "will be made again."
                ) from None

    def add(self, number: int, graph: Graph) -> None:
        record = {"replicate": number, "edges": graph.edges, "version": __version__}
        self._journal.add(json.dumps(record).encode())

    def warnings(self, replicates: int) -> Iterator[str]:
        others = [v for k, v in self._versions.items() if k < replicates and v != __version__]
        if others:
            yield (
                f"{len(others)} of the {replicates} replicates were made by bayesmix "
                f"{' and '.join(sorted(set(others)))}, whose search may have found other graphs "
                "than this version's would. To have them all made anew, write to another place."
            )


def resumed_seed(
    path: StrPath, data: Dataset, settings: Settings, migrations: int | None, seed: int | None
) -> int | None:
    """The seed of the run that is stored at ``path``, or ``seed`` if there is none.

    A store of another run is refused now, before the search. None matches any number or seed.
    """
    journal = JournalFile(path, FORMAT)
    if not journal.header:
        return seed
    run = _run(settings) | {"seed": journal.seed if seed is None else seed}
    if migrations is not None and journal.header.get("asked") is not None:
        run["asked"] = migrations
    _require_same(journal, data, run)
    return run["seed"]


def _run(settings: Settings) -> dict[str, Any]:
    """All that decides a replicate, other than the data, the seed and the number of migrations."""
    start = settings.start and hashlib.sha256(repr(settings.start.clades).encode()).hexdigest()
    return json.loads(json.dumps(vars(settings) | {"start": start}))


def _fingerprint(data: Dataset) -> dict[str, Any]:
    """A few mixtures of all the block statistics. Unlike a hash, they allow for rounding, which
    may differ on the machine that resumes."""
    blocks = data.moments.require_blocks("The bootstrap")
    mixtures = [
        float(values.ravel() @ (2 + np.cos(frequency * np.arange(values.size))))
        for values in (blocks.sums, blocks.counts, data.moments.standard_errors)
        for frequency in (1, 2)
    ]
    return {"populations": list(data.populations), "fingerprint": mixtures}


def _require_same(journal: JournalFile, data: Dataset, run: dict[str, Any]) -> None:
    header, ours = journal.header, _fingerprint(data)
    same_data = (
        header["populations"] == ours["populations"]
        and np.shape(header["fingerprint"]) == np.shape(ours["fingerprint"])
        and np.allclose(header["fingerprint"], ours["fingerprint"], rtol=1e-11, atol=0)
    )
    faults = [] if same_data else ["other data (or other blocks, filters or correction)"]
    if not same_data and header.get("version") != __version__:
        faults[0] += _OLD_CORRECTION
    # A setting that is newer than the file was at its default then.
    header = _run(Settings()) | header
    for key, value in run.items():
        if header.get(key) != value:
            shown = "" if key == "start" else f" ({header.get(key)}, not {value})"
            faults.append(f"another {_WORDS.get(key, key)}{shown}")
    if faults:
        error = OtherRun(
            f"{journal.path}: the bootstrap cannot resume, since these replicates were made with "
            f"{' and '.join(faults)}. Repeat the earlier settings, delete that file to start "
            "again, or write to another place."
        )
        error.differences = " and ".join(faults)
        error.of_another_version = header.get("version") != __version__
        raise error
