"""Finished bootstrap replicates on disk, so that an interrupted run can resume.

The journal has a replicate on each line, as JSON. Any version of bayesmix adds to them, and a
replicate that names none is of the header's version.
"""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesmix._search.found import FoundGraphs
from bayesmix._search.settings import Settings
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath
from bayesmix._support.journal import JournalFile, JournalFormat
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph
from bayesmix._version import __version__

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
