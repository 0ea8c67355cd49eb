"""Finished rounds on disk, so that an interrupted run can resume, and ends as it would have.

The first line is JSON, and says what was run. Each round follows as an .npz file, after its
length. Rounds are only ever added, so a kill can damage none but the last.
"""

import hashlib
import io
import json
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bayesmix._graph_posterior.chain import Chain, Draw, Round
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath, replacing
from bayesmix._version import __version__

FORMAT = "bayesmix graph rounds"
FORMAT_VERSION = 1
_LENGTH = 8  # bytes


class Journal:
    """Without a path it keeps nothing. The rounds of any other ``run`` are of no use, and go."""

    def __init__(self, path: StrPath | None = None, seed: int = 0, run: Any = ()) -> None:
        self._path, self._at = None if path is None else Path(path), 0
        if self._path is None:
            return
        digest = hashlib.sha256(_flat(run).astype(np.float32).tobytes()).hexdigest()
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "bayesmix": __version__}
        header |= {"seed": seed, "run": digest}
        line = json.dumps(header).encode() + b"\n"
        if _header(self._path) != header:
            with replacing(self._path) as scratch:
                Path(scratch).write_bytes(line)
        self._at = len(line)

    def replay(self) -> list[Round] | None:
        """The next round of each chain, if it is stored whole."""
        if self._path is not None:
            faults = suppress(EOFError, KeyError, ValueError, zipfile.BadZipFile)
            with self._path.open("rb") as file, faults:
                file.seek(self._at)
                length = min(int.from_bytes(file.read(_LENGTH)), self._path.stat().st_size)
                with np.load(io.BytesIO(file.read(length))) as stored:
                    rounds = [_unpacked(stored, k) for k in range(int(stored["chains"]))]
                self._at = file.tell()
                return rounds
        return None

    def add(self, rounds: list[Round]) -> None:
        if self._path is None:
            return
        arrays: dict[str, Any] = {"chains": len(rounds)}
        for k, (chain, draws) in enumerate(rounds):
            arrays |= {f"{name}{k}": part for name, part in chain._asdict().items()}
            arrays[f"draws{k}"] = np.concatenate([draw.nodes for draw in draws])
            arrays[f"facts{k}"] = [(len(draw.nodes), *draw[1:]) for draw in draws]
        np.savez(content := io.BytesIO(), **arrays)
        with self._path.open("r+b") as file:
            file.truncate(file.seek(self._at))
            file.write(len(content.getvalue()).to_bytes(_LENGTH) + content.getvalue())
            self._at = file.tell()


def stored_seed(path: StrPath | None) -> int | None:
    """The seed of the run that was interrupted here, if one was."""
    return None if path is None else _header(Path(path)).get("seed")


def _header(path: Path) -> dict[str, Any]:
    """Any other file is refused, since it would be overwritten."""
    if not path.exists():
        return {}
    with path.open("rb") as file, suppress(ValueError, AttributeError):
        header = json.loads(file.readline(1000))
        if header.get("format") == FORMAT and header.get("format_version") == FORMAT_VERSION:
            return dict(header)
    raise InputError(
        f"{path} does not hold an interrupted posterior over graphs that this version can read, "
        "and would be overwritten. Delete it, or write to another place."
    )


def _flat(value: Any) -> np.ndarray:
    nested = isinstance(value, tuple | list)
    return np.concatenate([[0.0], *map(_flat, value)]) if nested else np.ravel(value).astype(float)


def _unpacked(stored: Any, k: int) -> Round:
    facts = stored[f"facts{k}"]
    nodes = np.split(stored[f"draws{k}"], facts[:-1, 0].astype(int).cumsum())
    draws = [Draw(each, *row[1:]) for each, row in zip(nodes, facts, strict=True)]
    return Round(Chain(*(stored[f"{name}{k}"] for name in Chain._fields)), draws)
