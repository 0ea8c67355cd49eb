"""Telling a file's format from its content, and joining several files into one source."""

import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesmix._genotypes.angsd import BEAGLE, HAPLO, open_beagle, open_haplo
from bayesmix._genotypes.bcf import open_bcf
from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.counts import open_counts
from bayesmix._genotypes.eigenstrat import open_eigenstrat
from bayesmix._genotypes.frq_strat import HEADER, open_frq_strat
from bayesmix._genotypes.joining import end_to_end
from bayesmix._genotypes.other_formats import refuse_other_format
from bayesmix._genotypes.ped import is_ped, open_ped
from bayesmix._genotypes.plink import open_plink
from bayesmix._genotypes.population_map import MapColumn, PopulationMap
from bayesmix._genotypes.source import Chunk, Log, Source, tidy_name
from bayesmix._genotypes.sync import is_sync, open_sync
from bayesmix._genotypes.tables import sibling, unpacked_name
from bayesmix._genotypes.tree_sequence import open_tree_sequence, open_trees_file
from bayesmix._genotypes.vcf import open_vcf
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile, is_comment, open_binary

_THREADS_FROM_BYTES = 2**21
_TELLING_BYTES, _TELLING_LINES = 2**18, 100
_EIGENSTRAT = (".geno", ".eigenstratgeno", ".packedancestrymapgeno", ".tgeno")
_MATRIX_OF = {
    **dict.fromkeys((".bim", ".fam"), (".bed", ".pgen")),
    **dict.fromkeys((".pvar", ".psam"), (".pgen", ".bed")),
    **dict.fromkeys((".snp", ".ind"), _EIGENSTRAT),
    ".map": (".ped",),
}
_BINARY = {
    b"BCF\x02": open_bcf,
    b"\x6c\x1b": open_plink,
    rb"T?GENO +\d+ +\d+ [^\n]*\0": open_eigenstrat,
    b"\x89KAS": open_trees_file,
}


def is_tree_sequence(source: object) -> bool:
    return hasattr(source, "num_sites")


def input_paths(source: Any) -> list[Path]:
    """The files that one or several paths, PLINK or EIGENSTRAT prefixes, or patterns stand for."""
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
    paths = [] if is_tree_sequence(source) else input_paths(source)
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


def open_source(
    source: Any, population_map: PopulationMap | None, choices: Choices | None = None
) -> Source:
    choices = choices or Choices()
    population_map = _with_column(population_map, choices.population_column)
    if is_tree_sequence(source):
        opened = open_tree_sequence(source, population_map, choices, "the tree sequence")
    else:
        opened = _open_files(input_paths(source), population_map, choices)
    choices.dropped.review(opened.name)

    def read(columns: Sequence[int], log: Log) -> Iterator[Chunk]:
        yield from opened.read(columns, log)
        log.warnings += choices.chromosomes.review(opened.name)

    return replace(opened, read=read)


def _with_column(given: PopulationMap | None, column: str | int | None) -> PopulationMap | None:
    if not isinstance(given, str | os.PathLike | Mapping | None):
        raise TypeError(
            "populations must be the path of a population map, or a mapping from sample to "
            "population. To choose among the populations, use keep."
        )
    if column is None:
        return given
    if given is None or isinstance(given, Mapping):
        raise InputError("--population-column needs a map's file. Give it with --populations.")
    return MapColumn(given, tidy_name(column))


def _open_files(
    paths: list[Path], population_map: PopulationMap | None, choices: Choices
) -> Source:
    """Threads go to whole files if those are of like size, and otherwise to the parts of each."""
    sizes = [path.stat().st_size if os.path.isfile(path) else 0 for path in paths]  # noqa: PTH113
    threads = choices.threads if sum(sizes) >= _THREADS_FROM_BYTES else 1
    by_file = len(paths) > 1 and threads * max(sizes) <= 1.5 * sum(sizes)
    choices = replace(choices, size=sum(sizes), jobs=threads, by_file=by_file)
    sources = [_open_file(path, population_map, choices) for path in paths]
    return sources[0] if len(sources) == 1 else end_to_end(sources, threads if by_file else 1)


def _open_file(path: Path, population_map: PopulationMap | None, choices: Choices) -> Source:
    if path.is_fifo():
        raise InputError(f"{path}: is a pipe, which can be read only once. Save it to a file.")
    head = TextFile(path).head()
    for magic, opener in _BINARY.items():
        if re.match(magic, head):
            with open_binary(path) as file:
                if opener is not open_bcf and file.read(2) != head[:2]:
                    raise InputError(
                        f"{path}: a binary file is not read in compressed form. Unpack it first, "
                        "with gunzip or unzstd."
                    )
            return opener(path, population_map, choices)
    run = next((run for _, run in TextFile(path).runs() if run.strip()), b"").lstrip()
    if not run:
        raise InputError(f"{path}: the file is empty.")
    first = run.partition(b"\n")[0]
    is_header = first[:1] == b"#" and b"#CHROM\tPOS\tID" in run and b"OBS_CT" not in first
    if first.startswith(b"##fileformat=VCF") or is_header:
        return open_vcf(path, population_map, choices)
    if re.fullmatch(rb"[0129]+\s*", first) and b"," not in run:
        return open_eigenstrat(path, population_map, choices)
    lines = run[:_TELLING_BYTES].decode(errors="replace").split("\n")[:_TELLING_LINES]
    for header, opener in ((BEAGLE, open_beagle), (HAPLO, open_haplo)):
        if header.match(next((line for line in lines if not is_comment(line)), "")):
            return opener(path, population_map, choices)
    if is_sync(lines):
        return open_sync(path, population_map, choices)
    if unpacked_name(path).endswith(".ped") or is_ped(lines):
        if not (unpacked_name(path).endswith(".ped") or sibling(path, [".map"])):
            refuse_other_format(path, run[:_TELLING_BYTES])
        return open_ped(path, population_map, choices)
    if lines[0].split() == HEADER:
        source = open_frq_strat(path, choices)
    else:
        try:
            source = open_counts(path)
        except InputError:
            refuse_other_format(path, run[:_TELLING_BYTES])
            raise
        choices.refuse_filters(path)
    if population_map is None:
        return source
    unused = f"{path} holds populations' counts already, so the population map was not used."
    return replace(source, warnings=(*source.warnings, unused))
