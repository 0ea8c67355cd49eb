"""A VCF's records in plain Python: the reference for the compiled parser, and the finder of faults.

Only GT, the depths and the likelihoods are read. That is why htslib does not read text: it refuses
a file for a fault in any other field, and cyvcf2 crashes on a blank line.
"""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesmix._genotypes import variants
from bayesmix._genotypes.source import require_columns, tidy_name
from bayesmix._genotypes.variants import MOST, UNKNOWN, Calls, Variants, kind_of
from bayesmix._support.errors import InputError

FIXED_COLUMNS = 9

# VCF 4.4 may mark the first allele's phase.
_CALL = re.compile(rb"[/|]?[012.](?:[/|][012.]){0,999}")
_DEPTHS = re.compile(rb"(?:\d{1,8}|\.)(?:,(?:\d{1,8}|\.))*")
_FLAT = re.compile(rb"-?(\d[^,]*)(?:,-?\1)+")
_A_CALL = "a call of the listed alleles, such as 0/1 or ./."
_A_DEPTH = "a depth for each allele, as AD 5,3, RO 5 with AO 3, or RD 5 with AD 3"
_A_LIKELIHOOD = "a likelihood for each genotype, such as PL 0,3,30"


class Layout(NamedTuple):
    """A file's samples, a mask of those in use, and what is wanted of each.

    That is the reads of a pool, or else a call, with or without its depth and its evidence. The
    lines of a ``binary`` file were made from its records, and have no numbers.
    """

    path: Path
    samples: list[str]
    chosen: np.ndarray = np.zeros(0, bool)
    pooled: bool = False
    depths: bool = False
    evidence: bool = False
    binary: bool = False

    def calls(self, cells: Any, unread: Any, depths: Any, evidence: Any) -> Calls:
        """With only what is wanted. ``cells`` are the reference and the called alleles."""
        wanted = depths if self.depths else None, evidence if self.evidence else None
        return Calls(cells[0], cells[1], unread, *wanted)


class Keys(NamedTuple):
    """Whether FORMAT starts with GT, and the places of its other fields, or -1.

    With VarScan's RD, AD may be the other allele's alone. If ``ao``, those two places are of
    freebayes' RO and AO. If ``gl``, that of PL is GL's.
    """

    gt: bool
    ad: int
    rd: int
    ao: bool
    dp: int
    pl: int
    gl: bool

    @classmethod
    def of(cls, names: Sequence[str]) -> "Keys":
        ao, gl = "AD" not in names and "RO" in names, "PL" not in names
        wanted = (*(("AO", "RO") if ao else ("AD", "RD")), "DP", "GL" if gl else "PL")
        ad, rd, dp, pl = (names.index(key) if key in names else -1 for key in wanted)
        return cls(list(names[:1]) == ["GT"], ad, rd, ao, dp, pl, gl)

    @property
    def evidence(self) -> str:
        """The fields that reads are taken from, in words."""
        if self.ad >= 0:
            return "RO and AO" if self.ao else "AD"
        return "" if self.pl < 0 else "GL" if self.gl else "PL"


class _Cell(NamedTuple):
    reference: int = 0
    called: int = 0
    without_reads: int = 0
    depth: int = 0
    evidence: int = 0
    highest: int = 0


def sample_names(line: str) -> list[str]:
    return [tidy_name(name) for name in line.rstrip().split("\t")[FIXED_COLUMNS:]]


def parse_lines(run: bytes, first: int, layout: Layout) -> Variants:
    chromosomes, positions, kinds, cells = [], [], [], []
    n, path = len(layout.samples), layout.path
    for number, line in enumerate(map(bytes.rstrip, run.split(b"\n")), first):
        if (
            line.startswith(b"#CHROM")
            and sample_names(line.decode(errors="replace")) != layout.samples
        ):
            raise InputError(f"{path}, line {number}: a second header names other samples.")
        if not line or line.startswith((b"#", b'"#')):
            continue
        require_columns(
            len(fields := line.split(b"\t")), FIXED_COLUMNS + n, f"{path}, line {number}"
        )
        if not (fields[1].isdigit() and len(fields[1]) < 16):
            raise InputError(f"{path}, line {number}: the position is not a whole number.")
        kind, row = _record(fields, layout, number)
        chromosomes.append(fields[0].decode(errors="replace"))
        positions.append(int(fields[1]))
        kinds.append(kind)
        cells.append(row[:, :5])
    table = np.array(cells, np.int32).reshape(len(cells), n, 5)
    small = table[..., :2].astype(np.uint8 if table[..., 1].max(initial=0) < 256 else np.int32)
    unread, depths = table[:, layout.chosen, 2].sum(1), table[..., 3].astype(np.int16)
    calls = layout.calls(np.moveaxis(small, 2, 0), unread, depths, table[..., 4])
    return Variants.of(chromosomes, positions, kinds, calls)


def _record(fields: list[bytes], layout: Layout, number: int) -> tuple[bytes, np.ndarray]:
    ref, alt, _, mark, _, names = (field.decode("latin-1") for field in fields[3:9])
    verdict, *alleles = kind_of(ref, alt, mark)
    keys = Keys.of(names.split(":"))
    is_told = keys.ad >= 0 if layout.pooled else keys.gt or (layout.evidence and keys.evidence)
    if not (verdict or is_told):
        verdict = variants.NO_DEPTHS if layout.pooled else variants.NO_CALLS
    if verdict:
        return bytes([verdict, *alleles]), np.zeros((len(layout.samples), 6), np.int32)
    columns, listed, varies = fields[FIXED_COLUMNS:], alt.count(",") + 1, alleles[1] != 0
    if layout.pooled:
        cells = [_pool(column, keys, varies) for column in columns]
    else:
        cells = [_individual(column, keys, varies, listed, layout.evidence) for column in columns]
    for sample, cell in enumerate(cells):
        if isinstance(cell, str) and layout.binary:
            place = f"position {int(fields[1])} on '{fields[0].decode(errors='replace')}'"
            raise InputError(f"{layout.path}, {place}: expected {cell}.")
        if isinstance(cell, str):
            raise InputError(
                f"{layout.path}, line {number}, sample {layout.samples[sample]!r}: expected "
                f"{cell}, found {columns[sample][:40].decode(errors='replace')!r}."
                + " --use calls does without that field."
                * (cell != _A_CALL and not layout.pooled)
            )
    row = np.array(cells, np.int32)
    if row[:, -1].max() > len(variants.named_alleles(alt)):
        verdict = variants.MULTI_ALLELIC
    return bytes([verdict, *alleles]), row


def _field(fields: Sequence[bytes], place: int) -> bytes:
    """Trailing fields may be left out."""
    return fields[place] or b"." if 0 <= place < len(fields) else b"."


@lru_cache(2**14)
def _individual(column: bytes, keys: Keys, varies: bool, listed: int, reads: bool) -> _Cell | str:
    """The cell, or what was expected. Unless ``reads`` are used, only the call must be sound."""
    fields = column.split(b":")
    call = fields[0] if keys.gt else b"."
    reference, one, two = map(call.count, b"012")
    called, highest = reference + one + two, 2 if two else min(one, 1)
    if not _CALL.fullmatch(call) or highest > listed:
        return _A_CALL
    total = _field(fields, keys.dp)
    depth, cell = int(total) if total.isdigit() and len(total) < 9 else UNKNOWN, 0
    if _has_no_reads(fields, keys, varies):
        depth = 0
    if depth and (reads or depth < 0):
        if (both := _allele_depths(fields, keys, varies)) is None and reads:
            return _A_DEPTH
        if both and max(both) >= 0:
            first, second = (max(count, 0) for count in both)
            cell = int(variants.of_reads(first, second))
            depth = first + second if depth < 0 < first + second else depth
    if depth and not cell and (reads or depth < 0):
        phred = _phred(_field(fields, keys.pl), keys.gl)
        if reads and (phred is None or (varies and 0 < len(phred) <= called)):
            return _A_LIKELIHOOD
        if phred and len(phred) == (listed + 1) * (listed + 2) // 2:
            cell, likely = map(int, variants.of_likelihoods(np.array(phred)))
            depth = likely if depth < 0 or not cell else depth
        elif phred and reads and listed == 1 and 1 < len(phred) < 256:
            # At another ploidy than two, the likeliest genotype is called, unless there is a tie.
            called = (len(phred) - 1) * (phred.count(min(phred)) == 1)
            reference = called and called - phred.index(min(phred))
    if not depth:
        return _Cell(without_reads=called > 0, highest=highest)
    depth = min(depth, MOST) if depth > 0 else UNKNOWN * bool(called or cell)
    return _Cell(reference, called, 0, depth, cell, highest)


def _has_no_reads(fields: list[bytes], keys: Keys, varies: bool) -> bool:
    depths = _field(fields, keys.ad).split(b",") + [_field(fields, keys.rd)] * (keys.rd >= 0)
    likelihoods = _field(fields, keys.pl)
    is_flat = (keys.gl or likelihoods.startswith(b"0,0")) and _FLAT.fullmatch(likelihoods)
    return bool(is_flat) or (set(depths) == {b"0"} and len(depths) > varies)


def _allele_depths(fields: list[bytes], keys: Keys, varies: bool) -> tuple[int, int] | None:
    """Each is -1 where it is missing. None is for a fault."""
    if keys.ad < 0:
        return -1, -1
    text = _field(fields, keys.ad)
    if keys.rd >= 0 and (keys.ao or b"," not in text):
        if b"," in (reference := _field(fields, keys.rd)):
            return None
        text = reference + b"," + text
    if not _DEPTHS.fullmatch(text):
        return None
    first, *others = (-1 if depth == b"." else int(depth) for depth in text.split(b","))
    if varies and others:
        return first, others[0]
    return None if varies and first >= 0 else (first, min(first, 0))


def _phred(text: bytes, is_gl: bool) -> list[float] | None:
    """Empty if any is missing. None is for a fault."""
    try:
        values = [math.nan if part == b"." else float(part) for part in text.split(b",")]
    except ValueError:
        return None
    if any(map(math.isnan, values)):
        return []
    return [max(-1e99, min(value, 1e99)) * (-10 if is_gl else 1) for value in values]


@lru_cache(2**14)
def _pool(column: bytes, keys: Keys, varies: bool) -> _Cell | str:
    if (both := _allele_depths(column.split(b":"), keys, varies)) is None:
        return _A_DEPTH
    return _Cell(both[0], sum(both)) if min(both) >= 0 else _Cell()
