"""Several files as one source, read end to end or side by side."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from threading import Event
from typing import IO

from isal import isal_zlib

from bayesmix._genotypes.source import Chunk, Log, Source
from bayesmix._support.errors import InputError, quoted
from bayesmix._support.threads import in_order

_WAITING_BYTES = 2**23


def end_to_end(sources: list[Source], threads: int) -> Source:
    """Up to ``threads`` files are read at once, and their chunks come in the files' order."""
    first = sources[0]
    for source in sources:
        if odd := sorted(set(source.populations) ^ set(first.populations)):
            raise InputError(
                f"{source.name} and {first.name} must hold the same populations, but only one of "
                f"them has {quoted(odd)}."
            )
        if source.microsatellites != first.microsatellites:
            raise InputError(f"{source.name} and {first.name} mix SNPs and microsatellites.")

    if not all(source.individuals for source in sources):
        if uncalled := [source.name for source in sources if not source.called]:
            raise InputError(f"{uncalled[0]}: holds no calls, so it cannot be joined to counts.")
        sources = [replace(source, evidence="") for source in sources]

    def read(columns: Sequence[int], log: Log) -> Iterator[Chunk]:
        names = [first.populations[column] for column in columns]
        if threads > 1 and not log.counting.apart:
            return _side_by_side(sources, names, log, threads)
        return (chunk for source in sources for chunk in _read(source, names, log))

    sizes = [source.size or 0 for source in sources]
    return replace(
        first,
        name=f"{first.name} and {len(sources) - 1} more file{'s' * (len(sources) > 2)}",
        read=read,
        size=sum(sizes) if all(sizes) else None,
        evidence=next((source.evidence for source in sources if source.evidence), ""),
        called=all(source.called for source in sources),
        dropped=tuple(dict.fromkeys(name for source in sources for name in source.dropped)),
        warnings=tuple(dict.fromkeys(text for source in sources for text in source.warnings)),
    )


def _read(source: Source, names: Sequence[str], log: Log) -> Iterator[Chunk]:
    return source.read([source.populations.index(name) for name in names], log)


def _side_by_side(
    sources: list[Source], names: Sequence[str], log: Log, threads: int
) -> Iterator[Chunk]:
    """Each file's counts wait for their turn, compressed, and on disk if they are many."""
    stopped = Event()

    def stored(source: Source) -> tuple[IO[bytes], list[int], Log]:
        own, sizes = Log(log.advance, counting=log.counting), []
        spool = tempfile.SpooledTemporaryFile(_WAITING_BYTES)  # noqa: SIM115
        for chunk in _read(source, names, own):
            if stopped.is_set():
                break
            sizes.append(spool.write(isal_zlib.compress(pickle.dumps(chunk, 5), 1)))
        spool.seek(0)
        return spool, sizes, own

    for spool, sizes, own in in_order(stored, sources, threads, stopped):
        with spool:
            yield from (pickle.loads(isal_zlib.decompress(spool.read(size))) for size in sizes)
        log.skipped += own.skipped
        log.warnings += own.warnings
        log.calls_without_reads += own.calls_without_reads
        log.depths += own.depths
        log.with_reference |= own.with_reference
