"""VCF as text. Calls may have any ploidy, and may be partly missing."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.grouping import Members, genotype_source, rows_at_once
from bayesmix._genotypes.population_map import Individual, PopulationMap
from bayesmix._genotypes.source import Chunk, Log, Sites, Source
from bayesmix._genotypes.variants import Variants, usable
from bayesmix._genotypes.vcf_lines import FIXED_COLUMNS, Keys, Layout, parse_lines, sample_names
from bayesmix._support.errors import InputError
from bayesmix._support.text import Run, TextFile, truncated

# Smaller inputs are read before the compiled parser would be ready on its first use.
_COMPILED_FROM_BYTES = 2**17
_PART_BYTES = 2**21
_HEADER = re.compile(rb'(?:"?#[^\n]*\n)+')


def open_vcf(path: Path, population_map: PopulationMap | None, choices: Choices) -> Source:
    samples, formats = _beginning(path)
    parse = _parse_compiled if choices.size >= _COMPILED_FROM_BYTES else _parse_plainly

    def variants(members: Members, log: Log) -> Iterator[Variants]:
        layout = layout_for(path, samples, formats, members, choices)
        size, threads = members.counting.parts(_PART_BYTES, choices.threads_within)
        file = TextFile(path, log.advance)
        for pieces in file.parsed(partial(parse, layout=layout), size, threads):
            yield from pieces
        log.warnings += file.warnings

    size = path.stat().st_size
    return calls_source(path, samples, formats, population_map, choices, variants, size)


def layout_for(
    path: Path, samples: list[str], formats: Sequence[Keys], members: Members, choices: Choices
) -> Layout:
    """``formats`` are those of the first records. If none tells a depth, none is looked for."""
    chosen = np.isin(np.arange(len(samples)), members.samples)
    pooled, reads = choices.pools is not None, members.counting.reads
    depths = reads or any(max(keys.ad, keys.dp, keys.pl) >= 0 for keys in formats)
    return Layout(path, samples, chosen, pooled, depths and not pooled, reads)


def calls_source(
    path: Path,
    samples: Sequence[str],
    formats: Sequence[Keys],
    population_map: PopulationMap | None,
    choices: Choices,
    variants: Callable[[Members, Log], Iterable[Variants]],
    size: int | None,
) -> Source:
    """A VCF or BCF, from its variants. Without a map, each pool is a population."""

    def read(members: Members, log: Log) -> Iterator[Chunk]:
        for sites, _, values in usable(variants(members, log), choices, log):
            reference, called, unread, depths, evidence = values
            log.calls_without_reads += int(unread.sum())
            yield members.chunk_with_reads(reference, called, depths, evidence, sites, log)

    pooled = choices.pools is not None
    individuals = [Individual(name, label=name if pooled else None) for name in samples]
    source = genotype_source(str(path), individuals, population_map, choices, read, size)
    if pooled:
        return replace(source, individuals=False, reads=True)
    evidence = next((keys.evidence for keys in formats if keys.evidence), "")
    return replace(
        source, evidence=evidence, called=any(keys.gt for keys in formats) or not evidence
    )


def _beginning(path: Path) -> tuple[list[str], list[Keys]]:
    """The samples, and the formats of the first records."""
    file = TextFile(path)
    lines = _lines(file)
    for number, line in lines:
        if line.startswith(b"#CHROM\t"):
            samples = sample_names(file.decode(line, number))
            records = islice(lines, first_records(len(samples)))
            names = dict.fromkeys(b"".join(x.split(b"\t", 9)[8:9]) for _, x in records)
            return samples, [Keys.of(x.decode("latin-1").split(":")) for x in names]
        if not line.startswith((b"##", b'"##')):
            raise InputError(
                f"{path}, line {number}: expected the VCF's tab-separated #CHROM line."
            )
    raise truncated(path, "it ends before its #CHROM line")


def first_records(n_samples: int) -> int:
    """How many are looked at to learn which fields a file has."""
    return max(10, min(1000, rows_at_once(10 * n_samples)))


def _lines(file: TextFile) -> Iterator[tuple[int, bytes]]:
    """Undecoded, since the header's descriptions may be in any encoding."""
    for first, run in file.runs():
        yield from (entry for entry in enumerate(run.split(b"\n"), first) if entry[1].strip())


def _parse_plainly(run: Run, first: int, layout: Layout) -> tuple[int, list[Variants]]:
    run = bytes(run)
    return run.count(b"\n"), [parse_lines(run, first, layout)]


def _parse_compiled(run: Run, first: int, layout: Layout) -> tuple[int, list[Variants]]:
    """The plain parser takes over at a line that is out of the ordinary, but for a header."""
    from bayesmix._genotypes.vcf_kernel import parse_records

    chosen, pooled, n = layout.chosen, layout.pooled, len(layout.chosen)
    text, pieces, number = np.frombuffer(run, np.uint8), [], first
    room = np.empty(FIXED_COLUMNS, np.int64)
    while len(text):
        most = len(text) // (n + 2 * FIXED_COLUMNS) // (2 - pooled) + 1
        facts, kinds = np.empty((4, most), np.int64), np.empty((most, 3), np.uint8)
        cells = np.empty((2, most, n), np.int32 if pooled else np.uint8)
        depths = np.empty((most, n * layout.depths), np.int16)
        evidence = np.empty((most, n * layout.evidence), np.int32)
        rows, lines, end = parse_records(
            text, chosen, pooled, room, facts, kinds, cells, depths, evidence
        )
        positions, unread, starts, ends = facts[:, :rows]
        sites = Sites.in_text(text, starts, ends, positions)
        values = (cells[0, :rows], cells[1, :rows], unread, depths[:rows], evidence[:rows])
        pieces.append(Variants(sites, kinds[:rows], values))
        text, number = text[end:], number + lines
        if len(text) and rows < most:
            rest = text.tobytes()
            end = header.end() if (header := _HEADER.match(rest)) else len(rest)
            lines, plain = _parse_plainly(rest[:end], number, layout)
            pieces += plain
            text, number = text[end:], number + lines
    return number - first, pieces
