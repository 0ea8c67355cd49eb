"""VCF and BCF. Calls may have any ploidy, and may be partly missing."""

import re
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from bayesmix._genotypes.formats import InputFile
from bayesmix._genotypes.grouping import Members, rows_at_once
from bayesmix._genotypes.population_map import Individual
from bayesmix._genotypes.source import Sites, Source, require_module, tidy_name
from bayesmix._genotypes.variants import Variants
from bayesmix._genotypes.vcf_lines import FIXED_COLUMNS, Keys, Layout, parse_lines, sample_names
from bayesmix._support.errors import InputError
from bayesmix._support.text import Run, TextFile, truncated

_PLAIN_BYTES = 2**18
_HEADER = re.compile(rb'(?:"?#[^\n]*\n)+')


def open_vcf(given: InputFile) -> Source | None:
    path, run, _ = given
    first = run.partition(b"\n")[0]
    is_header = first[:1] == b"#" and b"#CHROM\tPOS\tID" in run and b"OBS_CT" not in first
    if not (first.startswith(b"##fileformat=VCF") or is_header):
        return None
    # The lines stay undecoded, since the header's descriptions may be in any encoding.
    file = TextFile(path)
    numbered = (enumerate(run.split(b"\n"), first) for first, run in file.runs())
    lines = (entry for entry in chain.from_iterable(numbered) if entry[1].strip())
    number, line = next((x for x in lines if not x[1].startswith((b"##", b'"##'))), (0, b""))
    if not line:
        raise truncated(path, "it ends before its #CHROM line")
    if not line.startswith(b"#CHROM\t"):
        raise InputError(f"{path}, line {number}: expected the VCF's tab-separated #CHROM line.")
    samples, records = sample_names(file.decode(line, number)), (line for _, line in lines)
    return _source(given, Layout(path, samples), records)


def open_bcf(given: InputFile) -> Source:
    """htslib turns the records into a VCF's lines, so that one set of rules reads both."""
    path = given.path
    with closing(_open_bcf(path)) as file:
        samples = [tidy_name(name) for name in file.samples]
    return _source(given, Layout(path, samples, binary=True), _bcf_lines(path), size=None)


def _source(given: InputFile, whole: Layout, records: Iterable[bytes], **traits: Any) -> Source:
    """The first ``records`` tell which fields a file has. If none tells a depth, none is sought.

    Without a map, each pool is a population.
    """
    path, _, choices = given
    n, pooled = len(whole.samples), choices.pools is not None
    first = islice(records, max(10, min(1000, rows_at_once(10 * n))))
    names = dict.fromkeys(b"".join(line.split(b"\t", 9)[8:9]) for line in first)
    formats = [Keys.of(x.decode("latin-1").split(":")) for x in names]
    has_depths = any(max(keys.ad, keys.dp, keys.pl) >= 0 for keys in formats)

    def variants(members: Members) -> Iterator[Variants]:
        chosen, reads = np.isin(np.arange(n), members.samples), members.log.counting.reads
        depths = (reads or has_depths) and not pooled
        layout = whole._replace(chosen=chosen, pooled=pooled, depths=depths, evidence=reads)
        parse = partial(_parse_compiled if choices.compiled else _parse_plainly, layout=layout)
        if not whole.binary:
            yield from members.parsed(path, parse)
            return
        lines = _bcf_lines(path)
        while run := b"".join(islice(lines, rows_at_once(16 * n))):
            yield from parse(run, 0)[1]

    individuals = [Individual(name, label=name if pooled else None) for name in whole.samples]
    evidence = "" if pooled else next((keys.evidence for keys in formats if keys.evidence), "")
    traits["called"] = any(keys.gt for keys in formats) or not evidence
    return given.of_samples(individuals, variants, reads=pooled, evidence=evidence, **traits)


def _parse_plainly(run: Run, first: int, layout: Layout) -> tuple[int, list[Variants]]:
    run = bytes(run)
    return run.count(b"\n"), [parse_lines(run, first, layout)]


def _parse_compiled(run: Run, first: int, layout: Layout) -> tuple[int, list[Variants]]:
    """At a line that is out of the ordinary, the plain parser reads a header or a stretch."""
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
        calls = layout.calls(cells[:, :rows], unread, depths[:rows], evidence[:rows])
        pieces.append(Variants(sites, kinds[:rows], calls))
        text, number = text[end:], number + lines
        if len(text) and rows < most:
            rest = text.tobytes()
            header = _HEADER.match(rest)
            end = header.end() if header else rest.find(b"\n", _PLAIN_BYTES) + 1 or len(rest)
            lines, plain = _parse_plainly(rest[:end], number, layout)
            pieces += plain
            text, number = text[end:], number + lines
    return number - first, pieces


def _open_bcf(path: Path) -> Any:
    cyvcf2 = require_module("cyvcf2", f"{path}: reading BCF")
    # Early releases cannot silence htslib.
    with suppress(AttributeError):
        cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        # An absolute path, so that htslib takes no name for a URL or for standard input.
        return cyvcf2.VCF(str(path.resolve()))
    except Exception:  # cyvcf2 raises plain Exception
        raise truncated(path, "its BCF header cannot be read") from None


def _bcf_lines(path: Path) -> Iterator[bytes]:
    records = 0
    with closing(_open_bcf(path)) as file:
        try:
            for variant in file:
                try:
                    line = str(variant).encode()
                except UnicodeDecodeError as error:  # INFO's texts may be in any encoding
                    line = error.object
                if not line.endswith(b"\n"):
                    raise truncated(path, f"its record at position {variant.POS} is not sound")
                records += 1
                yield line
        except InputError:
            raise
        except Exception:  # cyvcf2 raises plain Exception
            raise truncated(path, f"it cannot be read past record {records:,}") from None
