"""Finished rounds on disk, so that an interrupted run can resume, and ends as it would have.

Each record of the journal is an .npz file, with the state and the draws of each strand.
"""

import hashlib
import io
import zipfile
from contextlib import suppress
from typing import Any

import numpy as np

from bayesmix._graph_posterior.chain import Chain, Draw, Round
from bayesmix._support.files import StrPath
from bayesmix._support.journal import JournalFile, JournalFormat
from bayesmix._version import __version__

_ROUNDS = JournalFormat("bayesmix graph rounds", 1, "an interrupted posterior over graphs", True)


class Journal:
    """Without a path it keeps nothing. The rounds of any other ``run`` are of no use, and go."""

    def __init__(self, path: StrPath | None = None, seed: int = 0, run: Any = ()) -> None:
        self._file = None if path is None else JournalFile(path, _ROUNDS)
        if self._file is not None:
            digest = hashlib.sha256(_flat(run).astype(np.float32).tobytes()).hexdigest()
            header = {"bayesmix": __version__, "seed": seed, "run": digest}
            if not self._file.is_of(header):
                self._file.begin(header)

    def replay(self) -> list[Round] | None:
        """The next round of each chain, if it is stored whole."""
        return None if self._file is None else self._file.read(_parsed)

    def add(self, rounds: list[Round]) -> None:
        if self._file is None:
            return
        arrays: dict[str, Any] = {"chains": len(rounds)}
        for k, (chain, draws) in enumerate(rounds):
            arrays |= {f"{name}{k}": part for name, part in chain._asdict().items()}
            arrays[f"draws{k}"] = np.concatenate([draw.nodes for draw in draws])
            arrays[f"facts{k}"] = [(len(draw.nodes), *draw[1:]) for draw in draws]
        np.savez(content := io.BytesIO(), **arrays)
        self._file.add(content.getvalue())


def stored_seed(path: StrPath | None) -> int | None:
    """The seed of the run that was interrupted here, if one was."""
    return None if path is None else JournalFile(path, _ROUNDS).seed


def _flat(value: Any) -> np.ndarray:
    nested = isinstance(value, tuple | list)
    return np.concatenate([[0.0], *map(_flat, value)]) if nested else np.ravel(value).astype(float)


def _parsed(content: bytes) -> list[Round] | None:
    faults = suppress(EOFError, KeyError, ValueError, zipfile.BadZipFile)
    with faults, np.load(io.BytesIO(content)) as stored:
        return [_unpacked(stored, k) for k in range(int(stored["chains"]))]
    return None


def _unpacked(stored: Any, k: int) -> Round:
    facts = stored[f"facts{k}"]
    nodes = np.split(stored[f"draws{k}"], facts[:-1, 0].astype(int).cumsum())
    draws = [Draw(each, *row[1:]) for each, row in zip(nodes, facts, strict=True)]
    return Round(Chain(*(stored[f"{name}{k}"] for name in Chain._fields)), draws)
