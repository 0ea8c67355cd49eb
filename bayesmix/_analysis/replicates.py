"""Where an analysis keeps its bootstrap replicates, so that it can resume or add to them.

They gather in a file of their own, and join the results only when the run has succeeded. So an
interrupted run leaves the earlier results as they were, and only such a run can refuse another.
"""

import shutil
from dataclasses import replace
from pathlib import Path

from bayesmix._analysis.request import RunRequest
from bayesmix._compare.bootstrap import bootstrap_search
from bayesmix._compare.store import OtherRun, Store
from bayesmix._compare.support import Replicates
from bayesmix._search.found import FoundGraphs
from bayesmix._support.errors import InputError
from bayesmix._support.files import note_inputs, replacing

FINISHED = "bootstrap.jsonl"
UNFINISHED = "bootstrap-unfinished.jsonl"


def store_of(request: RunRequest) -> Path | None:
    if request.output is None or not request.bootstrap:
        return None
    return Path(request.output) / UNFINISHED


def support_for(search: FoundGraphs, request: RunRequest, store: Path | None) -> Replicates:
    warnings = _adopt_finished(store, search) if store and not store.exists() else ()
    try:
        support = bootstrap_search(
            search,
            request.bootstrap,
            store=store,
            jobs=request.jobs,
            scheduler=request.scheduler,
            asked=request.number,
        )
        return replace(support, warnings=support.warnings + warnings)
    finally:
        # A store without a replicate has nothing to resume, and must not refuse other settings.
        if store is not None and store.exists() and store.read_bytes().count(b"\n") < 2:
            store.unlink()


def _adopt_finished(store: Path, search: FoundGraphs) -> tuple[str, ...]:
    """Begin with the earlier run's replicates, if it had the same data, settings and seed.

    If not they are replaced, but for those of another version, which this one cannot make again.
    """
    finished = store.with_name(FINISHED)
    try:
        with replacing(store) as scratch:
            shutil.copyfile(finished, scratch)
            Store(scratch, search, search.seed)
    except OtherRun as error:
        if error.of_another_version:
            note_inputs([finished])
            return (
                f"The replicates in {FINISHED} could not be added to, since they were made with "
                f"{error.differences}. They are kept in earlier/{FINISHED} until the next run.",
            )
    except (FileNotFoundError, InputError):
        pass
    return ()
