"""Opening an input: the files that it names, joined into one source."""

import glob
import os
import pickle
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import IO, Any

from isal import isal_zlib

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.formats import open_file
from bayesmix._genotypes.source import Chunk, Log, Source
from bayesmix._genotypes.tables import sibling, unpacked_name
from bayesmix._support.errors import InputError, quoted
from bayesmix._support.tasks import in_order

_THREADS_FROM_BYTES = 2**21
_WAITING_BYTES = 2**23
_EIGENSTRAT = (".geno", ".eigenstratgeno", ".packedancestrymapgeno", ".tgeno")
_MATRIX_OF = {
    **dict.fromkeys((".bim", ".fam"), (".bed", ".pgen")),
    **dict.fromkeys((".pvar", ".psam"), (".pgen", ".bed")),
    **dict.fromkeys((".snp", ".ind"), _EIGENSTRAT),
    ".map": (".ped",),
}


def is_tree_sequence(source: object) -> bool:
    return hasattr(source, "num_sites")


def input_paths(source: Any) -> list[Path]:
    """The files that one or several paths, PLINK or EIGENSTRAT prefixes, or patterns stand for."""
    if is_tree_sequence(source):
        return []
    given = [source] if isinstance(source, str | os.PathLike) else source
    given = list(given) if isinstance(given, Sequence | Iterator) else [given]
    if not all(isinstance(item, str | os.PathLike) for item in given):
        raise TypeError(
            f"Expected a path, a list of paths or a tree sequence, not {type(source).__name__}. "
            "For arrays, use data_from_counts."
        )
    if not given:
        raise InputError("No input file was given.")
    paths: dict[Path, Path] = {}
    for path in (path for item in given for path in _expanded(Path(item).expanduser())):
        matrix = sibling(path, _MATRIX_OF.get(Path(unpacked_name(path)).suffix, ()))
        # Naming all three files of a set names that set once.
        if matrix is None and given.count(str(path)) + given.count(path) > 1:
            raise InputError(f"{path}: is given twice, which would count its SNPs twice.")
        paths.setdefault((matrix or path).resolve(), matrix or path)
    return list(paths.values())


def input_files(source: Any) -> list[Path]:
    """Every file that reading ``source`` may open: those named, and the tables beside them."""
    paths = input_paths(source)
    tables = (sibling(path, [suffix]) for path in paths for suffix in _MATRIX_OF)
    return [*paths, *filter(None, tables)]


def _expanded(path: Path) -> list[Path]:
    with suppress(OSError):
        if path.exists():
            return [path]
        for suffix in (".bed", ".pgen", *_EIGENSTRAT, ".ped"):
            if (matrix := Path(f"{path}{suffix}")).is_file():
                return [matrix]
        found = [name for name in glob.glob(str(path)) if not name.endswith((".tbi", ".csi"))]  # noqa: PTH207
        return [Path(name) for name in sorted(found, key=_by_number)] or [path]
    return [path]


def _by_number(name: str) -> str:
    """So that chr2 comes before chr10."""
    return re.sub(r"\d+", lambda match: match[0].zfill(20), name)


def open_source(source: Any, choices: Choices) -> Source:
    if is_tree_sequence(source):
        from bayesmix._genotypes.in_memory import open_tree_sequence

        opened = open_tree_sequence(source, choices, "the tree sequence")
    else:
        opened = _open_files(input_paths(source), choices)
    choices.dropped.review(opened.name)

    def read(names: Sequence[str], log: Log) -> Iterator[Chunk]:
        yield from opened.read(names, log)
        log.warnings += choices.chromosomes.review(opened.name)

    return replace(opened, read=read)


def _open_files(paths: list[Path], choices: Choices) -> Source:
    """Threads go to whole files if those are of like size, and otherwise to the parts of each."""
    sizes = [path.stat().st_size if os.path.isfile(path) else 0 for path in paths]  # noqa: PTH113
    threads = choices.threads if sum(sizes) >= _THREADS_FROM_BYTES else 1
    by_file = len(paths) > 1 and threads * max(sizes) <= 1.5 * sum(sizes)
    choices = replace(choices, size=sum(sizes), jobs=threads, by_file=by_file)
    sources = [open_file(path, choices) for path in paths]
    return sources[0] if len(sources) == 1 else _as_one(sources, threads if by_file else 1)


def _as_one(sources: list[Source], threads: int) -> Source:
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

    def read(names: Sequence[str], log: Log) -> Iterator[Chunk]:
        if threads > 1 and not log.counting.apart:
            return _side_by_side(sources, names, log, threads)
        return (chunk for source in sources for chunk in source.read(names, log))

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


def _side_by_side(
    sources: list[Source], names: Sequence[str], log: Log, threads: int
) -> Iterator[Chunk]:
    """Each file's counts wait for their turn, compressed, and on disk if they are many."""
    stopped = Event()

    def stored(source: Source) -> tuple[IO[bytes], list[int], Log]:
        own, sizes = Log(log.advance, counting=log.counting), []
        spool = tempfile.SpooledTemporaryFile(_WAITING_BYTES)  # noqa: SIM115
        for chunk in source.read(names, own):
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
