"""Finished pieces of long work on disk, so that an interrupted run can resume.

The first line is JSON: the format, its version, the seed, and whatever else names the run. Records
are only ever added after it, each on the disk before the next, so a kill can damage only the last.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath, replacing

_Record = TypeVar("_Record")
_LENGTH_BYTES = 8
_LONGEST_HEADER = 2**24


class JournalFormat(NamedTuple):
    name: str
    version: int
    holds: str  # for messages: "a file of ..."
    binary: bool = False  # Each record follows its length. Otherwise each is a line.
    keys: tuple[str, ...] = ()  # those that its header must have, besides the seed


class JournalFile:
    """Opening one only reads its ``header``, which is empty where there is no journal yet.

    Any other file, and a journal of a newer version, is refused and left as it is.
    """

    def __init__(self, path: StrPath, kind: JournalFormat) -> None:
        self.path, self._kind, self._appending = Path(path), kind, False
        try:
            with self.path.open("rb") as file:
                self._first = file.readline(_LONGEST_HEADER)
        except FileNotFoundError:
            self._first = b""
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
        self._end = len(self._first)
        self.header = self._checked_header() if self._first else {}

    @property
    def seed(self) -> int | None:
        return self.header.get("seed")

    def is_of(self, run: dict[str, Any]) -> bool:
        """Whether the header has all of these plain values."""
        return all(self.header.get(key) == value for key, value in run.items())

    def begin(self, run: dict[str, Any]) -> None:
        """Start again, without records, for the run that this names. It must have the ``seed``."""
        self.header = {"format": self._kind.name, "format_version": self._kind.version, **run}
        self._first = json.dumps(self.header).encode() + b"\n"
        with replacing(self.path) as scratch:
            scratch.write_bytes(self._first)
        self._end = len(self._first)

    def read(self, parse: Callable[[bytes], _Record | None]) -> _Record | None:
        """The next record. None if there is no whole one, or if ``parse`` makes None of it."""
        with self.path.open("rb") as file:
            file.seek(self._end)
            if self._kind.binary:
                length = int.from_bytes(file.read(_LENGTH_BYTES))
                content = file.read(min(length, self.path.stat().st_size))
                whole = 0 < length == len(content)
            else:
                line = file.readline()
                content, whole = line[:-1], line.endswith(b"\n")
            if (record := parse(content) if whole else None) is not None:
                self._end = file.tell()
        return record

    def add(self, content: bytes) -> None:
        """Put a record after those that were read or added. Whatever lay beyond them goes."""
        framed = len(content).to_bytes(_LENGTH_BYTES) + content
        with self.path.open("ab") as file:
            if not self._appending:
                file.truncate(self._end)
                file.write(b"" if self._first.endswith(b"\n") else b"\n")
            file.write(framed if self._kind.binary else content + b"\n")
            file.flush()
            os.fsync(file.fileno())
            self._end, self._appending = file.tell(), True

    def _checked_header(self) -> dict[str, Any]:
        kind, version = self._kind, 0
        with suppress(ValueError, KeyError, TypeError):
            header = json.loads(self._first)
            version = int(header["format_version"]) if header["format"] == kind.name else 0
            if 0 < version <= kind.version and {"seed", *kind.keys} <= header.keys():
                return header
        if version > kind.version:
            raise InputError(
                f"{self.path}: a newer bayesmix wrote this (format version {version}; this one "
                f"reads {kind.version}). Upgrade bayesmix, delete that file to start again, or "
                "write to another place."
            )
        raise InputError(
            f"{self.path}: this is not a file of {kind.holds}, and would be overwritten. Move it "
            "away, or write to another place."
        )
