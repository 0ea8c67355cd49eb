"""An analysis under way. Whatever ends it early, the steps that had finished are kept.

They go to a subfolder of the output, since the earlier run's results there must stay whole. So too
bootstrap replicates gather in a journal of their own, and join the results only when the run has
succeeded. Only an interrupted run can therefore refuse another.
"""

import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesmix._analysis.output import RECORD, REPLICATES, write_results, write_unfinished
from bayesmix._analysis.parts import Parts
from bayesmix._analysis.request import RunRequest
from bayesmix._analysis.result import Analysis
from bayesmix._compare.bootstrap import OtherRun, Store, bootstrap_search
from bayesmix._compare.support import Replicates
from bayesmix._search.found import FoundGraphs
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath, guarding_inputs, note_inputs, replacing
from bayesmix._support.folders import discard, refuse_recorded_inputs
from bayesmix._values.findings import Finding

UNFINISHED = "unfinished"
_CHECKPOINT_SECONDS = 60
NEW_REPLICATES = "bootstrap-unfinished.jsonl"


def check_unfinished(output: StrPath) -> None:
    """A run replaces what a failed one kept, so none of that can be its input."""
    refuse_recorded_inputs(Path(output) / UNFINISHED, RECORD)


class Work:
    """A step hands its result to `add`. A long one calls `checkpoint` before it begins."""

    def __init__(self, analysis: Parts, output: StrPath | None) -> None:
        self._states = [analysis]
        self._output = None if output is None else Path(output)
        self._resumable: list[Path] = []
        self._published, self._next_checkpoint = False, time.monotonic()

    @property
    def analysis(self) -> Parts:
        return self._states[-1]

    def add(self, findings: Iterable[Finding] = (), outdated: str = "", **parts: Any) -> None:
        """Set these fields of the analysis, and add to its findings. The ``outdated`` kind goes."""
        kept = (each for each in self.analysis.step_findings if each.kind != outdated)
        findings = (*kept, *findings)
        self._states.append(replace(self.analysis, step_findings=findings, **parts))

    def checkpoint(self) -> None:
        """Save what has finished now, in case the process crashes or is killed outright.

        Steps that took under a minute since the last checkpoint are not worth writing twice.
        """
        if self._output is not None and time.monotonic() >= self._next_checkpoint:
            with suppress(Exception):
                write_unfinished(self.analysis, self._output / UNFINISHED, figures=False)
            self._next_checkpoint = time.monotonic() + _CHECKPOINT_SECONDS

    def resumable(self, name: str) -> Path | None:
        """A file in the output for a step to resume from. It stays until a run has succeeded."""
        if self._output is None:
            return None
        self._resumable.append(self._output / name)
        return self._resumable[-1]

    def finish(self) -> None:
        if self._output is not None:
            self.add(write_results(self.analysis, self._output, then=self._tidy))

    def _tidy(self) -> None:
        assert self._output is not None
        self._published = True
        discard(self._output / UNFINISHED, RECORD)
        for path in self._resumable:
            path.unlink(missing_ok=True)

    def rescue(self, figures: bool) -> Iterator[str]:
        """Save what can be saved, and say where things are."""
        if self._output is None:
            yield "The steps that had finished are in this error's attribute 'analysis'."
            return
        if self._published:
            yield f"The results are complete, in {self._output}."
            return
        # The latest step's result may be the very thing that cannot be written.
        for state in reversed(self._states):
            if folder := _saved(state, self._output / UNFINISHED, figures):
                yield (
                    f"The steps that had finished are kept in {folder}. To go on without a new "
                    f"search, give --graph {folder / 'graph.tsv'} and another output folder."
                )
                break
        if (self._output / RECORD).exists():
            yield f"The earlier results in {self._output} are unchanged."


@contextmanager
def keeping(analysis: Parts, output: StrPath | None) -> Iterator[Work]:
    """Carry an analysis on from its search, and save it at the end if there is an ``output``.

    An error or an interrupt passes through, with notes that say where the finished steps are.
    """
    work = Work(analysis, output)
    try:
        with guarding_inputs():
            yield work
            work.finish()
    except BaseException as error:
        error.analysis = Analysis(work.analysis)  # type: ignore[attr-defined]
        # A job scheduler leaves only a few seconds between its signal and the kill.
        for note in work.rescue(figures=not isinstance(error, KeyboardInterrupt)):
            error.add_note(note)
        raise


def _saved(analysis: Parts, folder: Path, figures: bool) -> Path | None:
    """Where it went: to the folder, or to a temporary one if that disk is full or gone."""
    with suppress(Exception):
        write_unfinished(analysis, folder, figures=figures)
        return folder
    with suppress(Exception):
        spare = Path(tempfile.mkdtemp(prefix="bayesmix-unfinished-"))
        try:
            write_unfinished(analysis, spare, figures=figures)
        except Exception:
            spare.rmdir()
            raise
        return spare
    return None


def store_of(request: RunRequest) -> Path | None:
    if request.output is None or not request.bootstrap:
        return None
    return Path(request.output) / NEW_REPLICATES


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
    finished = store.with_name(REPLICATES)
    try:
        with replacing(store) as scratch:
            shutil.copyfile(finished, scratch)
            Store(scratch, search, search.seed)
    except OtherRun as error:
        if error.of_another_version:
            note_inputs([finished])
            return (
                f"The replicates in {REPLICATES} could not be added to, since they were made with "
                f"{error.differences}. They are kept in earlier/{REPLICATES} until the next run.",
            )
    except (FileNotFoundError, InputError):
        pass
    return ()
