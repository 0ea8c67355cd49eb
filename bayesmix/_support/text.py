"""The one place that opens text: gzip, BGZF or zstd, byte-order marks, UTF-16 and line endings."""

import codecs
import csv
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module
from io import BufferedReader, BytesIO
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from isal import igzip, igzip_lib, isal_zlib

from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath, note_inputs
from bayesmix._support.tasks import in_order

MAX_LINE_BYTES = 2**25
MAX_TEXT_BYTES = 2**27

Run = bytes | memoryview
_Parsed = TypeVar("_Parsed")
# Gives the next bytes. Those of BGZF are inflated only then, so that any thread can do it.
Part = Callable[[], bytes]

PIECE = 2**18

_GzipError: Any = isal_zlib.error
_GZIP = b"\x1f\x8b"
_GZIP_MEMBER = re.compile(rb"\x1f\x8b\x08[\x00\x04\x08]")
_ZSTD = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")
_BGZF_START = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00(..)", re.DOTALL)
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_BGZF_MOST = 2**16
_ARCHIVES = {
    rb"PK\x03\x04": "a zip archive or a spreadsheet",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet",
    rb"BZh\d1AY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
}


class TextFile:
    """A file read in pieces. ``warnings`` is complete once the last piece has been taken.

    ``advance`` is told how many bytes each read took from the disk.
    """

    def __init__(
        self,
        path: StrPath,
        advance: Callable[[float], None] = lambda size: None,
        warnings: list[str] | None = None,
    ) -> None:
        note_inputs([path])
        self.path, self.advance = path, advance
        self.warnings = [] if warnings is None else warnings

    def content(self) -> Iterator[bytes]:
        """The bytes, unpacked where they are gzip or zstd."""
        return (part() for part in _Unpacker(self, PIECE).parts())

    def head(self) -> bytes:
        """The first bytes of the content."""
        return next(filter(None, self.content()), b"")[:4096]

    def runs(self) -> Iterator[tuple[int, bytes]]:
        """Runs of whole lines, in UTF-8 and ending in LF, each with its first line's number."""
        number, held = 1, bytearray()
        for part in self._utf8(PIECE):
            if end := _last_end(piece := part()):
                run = _unix(bytes(held) + piece[:end])
                held.clear()
                yield number, run
                number += run.count(b"\n")
            self._hold(held, piece[end:], number)
        yield from ((number, run) for run in self._unended(held))

    def parsed(
        self, parse: Callable[[Run, int], tuple[int, _Parsed]], size: int, threads: int
    ) -> Iterator[_Parsed]:
        """What ``parse`` makes of each run of about ``size`` bytes, in order, on several threads.

        It gets a run and its first line's number, and also returns the number of lines. A thread
        cannot know where its run starts, so one with a fault is parsed again for the message.
        """

        def work(part: Part) -> tuple[bytes, Run, tuple[int, _Parsed] | None, bytes]:
            end = _last_end(piece := part())
            start = min(end, piece.find(b"\n") + 1 or piece.find(b"\r") + 1)
            run = _unix(piece[start:end]) if b"\r" in piece else memoryview(piece)[start:end]
            try:
                return piece[:start], run, parse(run, 0) if run else None, piece[end:]
            except InputError:
                return piece[:start], run, None, piece[end:]

        number, held = 1, bytearray()
        for head, run, done, tail in in_order(work, self._utf8(size), threads):
            if head:
                lines, result = parse(_unix(bytes(held) + head), number)
                held.clear()
                number += lines
                yield result
            if run:
                lines, result = done or parse(run, number)
                number += lines
                yield result
            self._hold(held, tail, number)
        yield from (parse(run, number)[1] for run in self._unended(held))

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, with its number."""
        for first, run in self.runs():
            for number, line in enumerate(self.decode(run, first).split("\n"), first):
                if line.strip():
                    yield number, line

    def rows(self) -> Iterator[tuple[int, str]]:
        """`lines`, without the comments."""
        return chain.from_iterable(self.batches())

    def batches(self) -> Iterator[list[tuple[int, str]]]:
        """`rows`, a run at a time. A run may have none."""
        return (self.rows_of(run, first) for first, run in self.runs())

    def rows_of(self, run: bytes, first: int) -> list[tuple[int, str]]:
        lines = enumerate(self.decode(run, first).split("\n"), first)
        return [(number, line) for number, line in lines if line.strip() and not is_comment(line)]

    def decode(self, run: bytes, first_line: int) -> str:
        try:
            text = run.decode()
            bad = run.find(b"\0")
        except UnicodeDecodeError as error:
            bad = error.start
        if bad < 0:
            return text.replace("\ufeff", "")
        line = first_line + run.count(b"\n", 0, bad)
        raise InputError(
            f"{self.path}, line {line}: the byte 0x{run[bad]:02X} is not UTF-8 text. "
            "If this is a text file, save it with the encoding UTF-8."
        )

    def _hold(self, held: bytearray, tail: bytes, number: int) -> None:
        held += tail
        if len(held) > MAX_LINE_BYTES:
            raise InputError(
                f"{self.path}, line {number}: longer than the limit of "
                f"{MAX_LINE_BYTES // 2**20} MB for a line. Is this the right file?"
            )

    def _unended(self, held: bytearray) -> Iterator[bytes]:
        # DOS editors end a file with Ctrl-Z.
        if held := held.rstrip(b"\x1a"):
            if held.strip() and not held.endswith(b"\r"):
                self.warnings.append(
                    f"{self.path}: the last line has no line ending. Check that it is complete."
                )
            yield _unix(bytes(held) + b"\n")

    def _utf8(self, size: int) -> Iterator[Part]:
        parts, head = _Unpacker(self, size).parts(), b""
        for part in parts:
            if len(head := head + part()) >= 4:
                break
        encoding = _wide_encoding(head)
        if encoding is None:
            yield from chain(_ready([head.removeprefix(codecs.BOM_UTF8)]), parts)
            return
        try:
            texts = codecs.iterdecode(chain([head], (part() for part in parts)), encoding)
            yield from _ready(text.replace("\ufeff", "").encode() for text in texts)
        except UnicodeError:
            raise truncated(self.path, f"it starts as {encoding} but is not that") from None


def _last_end(piece: bytes) -> int:
    """Just past the last line ending. A final CR may be the first half of a CRLF."""
    end = piece.rfind(b"\n") + 1
    return max(end, piece.rfind(b"\r", end, -1) + 1)


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "UTF-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "UTF-16"
    zeros = tuple(byte == 0 for byte in head[:4])
    without_mark: dict[tuple[bool, ...], str] = {
        (False, True, False, True): "UTF-16-LE",
        (True, False, True, False): "UTF-16-BE",
    }
    return without_mark.get(zeros)


def _unix(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def read_text(path: StrPath) -> str:
    """A small file's text, plain or gzip, with every line ending in a newline."""
    file, parts, size = TextFile(path), [], 0
    for number, run in file.runs():
        if (size := size + len(run)) > MAX_TEXT_BYTES:
            raise InputError(
                f"{path}: larger than the limit of {MAX_TEXT_BYTES // 2**20} MB for this kind "
                "of file. Is this the right file?"
            )
        parts.append(file.decode(run, number))
    return "".join(parts)


def content_lines(path: StrPath) -> list[tuple[int, str]]:
    """A small table's numbered lines, without comments and empty rows."""
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(' \t,;"') and not is_comment(line) and not re.fullmatch("sep=.", line)
    ]
    if not lines:
        raise InputError(f"{path}: the file is empty.")
    return lines


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith("#")


def split_fields(line: str, separator: str) -> list[str]:
    """A line's fields, trimmed and unquoted. A space as the separator means any run of blanks."""
    line = " ".join(line.split()) if separator == " " else line
    if '"' not in line:
        return [field.strip() for field in line.split(separator)]
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        fields = line.split(separator)
    return [field.strip() for field in fields]


def open_binary(path: StrPath) -> BufferedReader:
    try:
        return Path(path).open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder, not a file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def truncated(path: StrPath, sign: str) -> InputError:
    return InputError(f"{path}: the file is truncated or damaged ({sign}). Copy or make it again.")


def _require_whole_bgzf(path: StrPath) -> None:
    """BGZF that was cut between two members is valid gzip, and lacks only its end marker."""
    if not Path(path).is_file():
        return
    with open_binary(path) as file:
        head = file.read(16)
        if head[:4] == _BGZF_END[:4] and head[12:14] == b"BC":
            file.seek(max(0, Path(path).stat().st_size - PIECE))
            tail = file.read()
            end = tail.rfind(_BGZF_END)
            if end < 0 or _BGZF_END[:4] in tail[end + 1 :]:
                raise truncated(path, "BGZF's end marker is missing")


class _Unpacker:
    """One reading of a file, in parts of about ``size`` bytes."""

    def __init__(self, file: TextFile, size: int) -> None:
        self._path, self._size, self._file = file.path, size, file

    def parts(self) -> Iterator[Part]:
        pieces = self._stored()
        first = next(pieces, b"")
        for magic, kind in _ARCHIVES.items():
            if re.match(magic, first):
                raise InputError(f"{self._path}: is {kind}. Give it as plain text or gzip.")
        if first.startswith(_GZIP):
            _require_whole_bgzf(self._path)
            return self._members(first, pieces)
        return _ready(
            self._from_zstd(first, pieces) if _ZSTD.match(first) else chain([first], pieces)
        )

    def _stored(self) -> Iterator[bytes]:
        with open_binary(self._path) as file:
            size = min(self._size, PIECE) if file.peek(2).startswith(_GZIP) else self._size
            while piece := file.read(size):
                self._file.advance(len(piece))
                yield piece

    def _members(self, pending: bytes, pieces: Iterator[bytes]) -> Iterator[Part]:
        """BGZF's members say how long they are. What follows them is inflated as a stream."""
        at = size = 0
        while True:
            if len(pending) - at < _BGZF_MOST and (piece := next(pieces, b"")):
                pending += piece
                continue
            start = _BGZF_START.match(pending, at)
            end = at + 1 + int.from_bytes(start[1], "little") if start else at
            length = int.from_bytes(pending[end - 4 : end], "little")
            if not at + len(_BGZF_END) <= end <= len(pending) or length > _BGZF_MOST:
                break
            at, size = end, size + length
            if max(at, size) >= self._size:
                yield partial(self._from_bgzf, pending[:at], size)
                pending, at, size = pending[at:], 0, 0
        yield partial(self._from_bgzf, pending[:at], size)
        yield from _ready(self._from_gzip(pending[at:], pieces))

    def _from_bgzf(self, members: bytes, size: int) -> bytes:
        """Asking for one byte more has the last checksum tested."""
        with suppress(OSError, EOFError, _GzipError), igzip.open(BytesIO(members)) as file:
            if len(content := file.read(size + 1)) == size:
                return content
        raise truncated(self._path, "its gzip stream is corrupt")

    def _from_gzip(self, pending: bytes, pieces: Iterator[bytes]) -> Iterator[bytes]:
        while pending and _GZIP.startswith(pending[:2]):
            member = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
            yield from self._frame(member, pending, pieces, "gzip", _GzipError)
            pending = member.unused_data
            if len(pending) < len(_GZIP):
                pending += next(pieces, b"")
        self._skip_stray(chain([pending], pieces))

    def _from_zstd(self, pending: bytes, pieces: Iterator[bytes]) -> Iterator[bytes]:
        zstd = import_module(
            "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
        )
        while pending:
            frame = zstd.ZstdDecompressor()
            yield from self._frame(frame, pending, pieces, "zstd", zstd.ZstdError)
            pending = frame.unused_data or next(pieces, b"")

    def _frame(
        self, frame: Any, pending: bytes, pieces: Iterator[bytes], kind: str, error: type[Exception]
    ) -> Iterator[bytes]:
        while not frame.eof:
            try:
                yield frame.decompress(pending, self._size)
            except error:
                raise truncated(self._path, f"its {kind} stream is corrupt") from None
            pending = b""
            if frame.needs_input and not frame.eof and not (pending := next(pieces, b"")):
                raise truncated(self._path, f"its {kind} stream ends early")

    def _skip_stray(self, pieces: Iterator[bytes]) -> None:
        size = 0
        for piece in pieces:
            if _GZIP_MEMBER.search(piece):
                raise truncated(self._path, "there are stray bytes between its gzip members")
            size += len(piece)
        if size:
            self._file.warnings.append(
                f"{self._path}: ignored {size:,} stray bytes after the end of the gzip stream. "
                "Check that the number of SNPs is what you expect."
            )


def _ready(pieces: Iterable[bytes]) -> Iterator[Part]:
    return (partial(bytes, piece) for piece in pieces)
