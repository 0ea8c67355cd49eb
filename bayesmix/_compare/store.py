"""Finished bootstrap replicates on disk, so that an interrupted run can resume.

The file has one JSON object on each line. The first says what was run, and each of the others
holds a replicate. Lines are only ever added, so a kill can damage none but the last. Any version
of bayesmix adds to them, and a replicate that names none is of the first line's version.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesmix._search.settings import Settings
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath, replacing
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph
from bayesmix._version import __version__

FORMAT = "bayesmix bootstrap"
FORMAT_VERSION = 1
_REMEDY = "delete that file to start again, or write to another place"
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


@dataclass(frozen=True)
class Store:
    """An open store, which is known to hold replicates of the present run and of no other."""

    path: Path
    finished: dict[int, Graph]
    versions: dict[int, str]

    @classmethod
    def open(
        cls,
        path: StrPath,
        data: Dataset,
        settings: Settings,
        migrations: int,
        seed: int,
        asked: int | None = None,
    ) -> "Store":
        """``asked`` is the number of migrations as known before the search, for `resumed_seed`."""
        path, run = Path(path), _run(settings) | {"migrations": migrations, "seed": seed}
        header, *lines = _lines(path) or [b""]
        if header:
            about = _header(path, header)
            _require_same(path, about, data, run)
        else:
            about = {"format": FORMAT, "format_version": FORMAT_VERSION, "asked": asked}
            about |= {"version": __version__, **run, **_fingerprint(data)}
            header = _line(about)
        records = [_replicate(path, number, line) for number, line in enumerate(lines, 2)]
        finished = {number: graph for number, graph, _ in records}
        versions = {number: str(own or about.get("version")) for number, _, own in records}
        with replacing(path) as scratch:  # Without a last line that a kill left unfinished.
            scratch.write_bytes(b"".join([header, *lines]))
        return cls(path, finished, versions)

    def add(self, number: int, graph: Graph) -> None:
        with self.path.open("ab") as file:
            file.write(_line({"replicate": number, "edges": graph.edges, "version": __version__}))
            file.flush()
            os.fsync(file.fileno())

    def warnings(self, replicates: int) -> Iterator[str]:
        others = [v for k, v in self.versions.items() if k < replicates and v != __version__]
        if others:
            yield (
                f"{len(others)} of the {replicates} replicates were made by bayesmix "
                f"{' and '.join(sorted(set(others)))}, whose search may have found other graphs "
                "than this version's would. To have them all made anew, write to another place."
            )


def of_another_version(path: Path) -> bool:
    with suppress(InputError, IndexError):
        return _header(path, _lines(path)[0]).get("version") != __version__
    return False


def resumed_seed(
    path: StrPath, data: Dataset, settings: Settings, migrations: int | None, seed: int | None
) -> int | None:
    """The seed of the run that is stored at ``path``, or ``seed`` if there is none.

    A store of another run is refused now, before the search. None matches any number or seed.
    """
    lines = _lines(Path(path))
    if not lines:
        return seed
    header = _header(Path(path), lines[0])
    run = _run(settings) | {"seed": header["seed"] if seed is None else seed}
    if migrations is not None and header.get("asked") is not None:
        run["asked"] = migrations
    _require_same(Path(path), header, data, run)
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


def _require_same(path: Path, header: dict[str, Any], data: Dataset, run: dict[str, Any]) -> None:
    ours = _fingerprint(data)
    same_data = header["populations"] == ours["populations"] and np.allclose(
        header["fingerprint"], ours["fingerprint"], rtol=1e-11, atol=0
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
            f"{path}: the bootstrap cannot resume, since these replicates were made with "
            f"{' and '.join(faults)}. Repeat the earlier settings, {_REMEDY}."
        )
        error.differences = " and ".join(faults)
        raise error


def _line(record: dict[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"


def _lines(path: Path) -> list[bytes]:
    """The first line and the whole ones after it; none for a file that is not there."""
    try:
        lines = path.read_bytes().splitlines(keepends=True)
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    first = [line.rstrip() + b"\n" for line in lines[:1]]
    return first + [line for line in lines[1:] if line.endswith(b"\n")]


def _header(path: Path, line: bytes) -> dict[str, Any]:
    try:
        header = json.loads(line)
        ours = header["format"] == FORMAT
        newer = ours and header["format_version"] > FORMAT_VERSION
        whole = newer or (
            {"seed", "populations"} <= set(header) and np.size(header["fingerprint"]) == 6
        )
    except (ValueError, KeyError, TypeError):
        ours = newer = whole = False
    if not (ours and whole):
        raise InputError(f"{path}: this is not a file of bootstrap replicates. Move it away.")
    if newer:
        raise InputError(
            f"{path}: a newer bayesmix wrote this (format version {header['format_version']}; "
            f"this one reads {FORMAT_VERSION}). Upgrade bayesmix, {_REMEDY}."
        )
    return header


def _replicate(path: Path, number: int, line: bytes) -> tuple[int, Graph, str | None]:
    try:
        record = json.loads(line)
        return int(record["replicate"]), Graph(record["edges"]), record.get("version")
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}, line {number}: this replicate is damaged. Delete the line, and it will be "
            "made again."
        ) from None
