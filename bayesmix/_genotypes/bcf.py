"""BCF, through htslib."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.evidence import MOST, UNKNOWN, of_likelihoods, of_reads
from bayesmix._genotypes.grouping import Members, rows_at_once
from bayesmix._genotypes.population_map import PopulationMap
from bayesmix._genotypes.source import Log, Sites, Source, require_module, tidy_name
from bayesmix._genotypes.variants import (
    ABSENT,
    MULTI_ALLELIC,
    USED,
    Variants,
    kind_of,
    kinds_of,
    named_alleles,
)
from bayesmix._genotypes.vcf import calls_source, first_records, layout_for
from bayesmix._genotypes.vcf_lines import A_DEPTH, Keys, Layout, likeliest
from bayesmix._support.errors import InputError
from bayesmix._support.text import truncated

# Missing values are the lowest integer, and the padding of a short list is the next.
_PADDING = np.iinfo(np.int32).min + 1


class _Fields(NamedTuple):
    """The fields of some records, by sample. A missing depth is negative, and a likelihood NaN.

    ``unread`` is where the depths of the alleles are all 0, or the likelihoods flat. ``phred``
    has those of diploids, and ``others`` the likeliest call at any other ploidy, or -1.
    """

    calls: np.ndarray
    total: np.ndarray
    reads: np.ndarray
    unread: np.ndarray
    phred: np.ndarray
    others: np.ndarray

    @classmethod
    def empty(cls, rows: int, n: int) -> "_Fields":
        reads, others = np.full((2, rows, n, 2), -1, np.int32)
        total, phred = np.full((rows, n), -1, np.int32), np.full((rows, n, 3), np.nan, np.float32)
        return cls(np.zeros_like(reads), total, reads, np.zeros((rows, n), bool), phred, others)


def open_bcf(path: Path, population_map: PopulationMap | None, choices: Choices) -> Source:
    with closing(_open(path)) as file:
        samples = [tidy_name(name) for name in file.samples]
        first = islice(_records(file, path), first_records(len(samples)))
        formats = [_keys(names) for names in dict.fromkeys(tuple(x.FORMAT) for x in first)]

    def variants(members: Members, log: Log) -> Iterator[Variants]:
        layout = layout_for(path, samples, formats, members, choices)
        with closing(_open(path)) as file:
            records, size = _records(file, path), rows_at_once(16 * len(samples))
            while True:
                fields = _Fields.empty(size, len(samples))
                batch = enumerate(islice(records, size))
                if not (rows := [_row(variant, layout, fields, k) for k, variant in batch]):
                    return
                chromosomes, positions, kinds = zip(*rows, strict=True)
                values = _values(_Fields(*(part[: len(rows)] for part in fields)), layout)
                yield Variants(Sites.unmapped(chromosomes, positions), kinds_of(kinds), values)

    return calls_source(path, samples, formats, population_map, choices, variants, None)


def _open(path: Path) -> Any:
    cyvcf2 = require_module("cyvcf2", f"{path}: reading BCF")
    # Early releases cannot silence htslib.
    with suppress(AttributeError):
        cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        # An absolute path, so that htslib takes no name for a URL or for standard input.
        return cyvcf2.VCF(str(path.resolve()))
    except Exception:  # cyvcf2 raises plain Exception
        raise truncated(path, "its BCF header cannot be read") from None


def _records(file: Any, path: Path) -> Iterator[Any]:
    records = 0
    try:
        for variant in file:
            records += 1
            yield variant
    except Exception:  # cyvcf2 raises plain Exception
        raise truncated(path, f"it cannot be read past record {records:,}") from None


_keys = lru_cache(64)(Keys.of)


def _row(variant: Any, layout: Layout, fields: _Fields, row: int) -> tuple[str, int, bytes]:
    """Fills a row of the fields, and gives the variant's place and kind."""
    try:
        alt, names = ",".join(variant.ALT) or ".", tuple(variant.FORMAT)
        verdict, *alleles = kind_of(variant.REF, alt, variant.FILTER or ".")
        keys, varies = _keys(names), alleles[1] != ABSENT
        if not (verdict := verdict or keys.verdict(layout.pooled, layout.evidence)):
            own = _Fields(*(part[row] for part in fields))
            if keys.ad >= 0:
                _fill_reads(variant, names, keys, varies, layout, own)
            if keys.gt and not layout.pooled:
                highest = _fill_calls(variant, own)
                verdict = MULTI_ALLELIC if highest > len(named_alleles(alt)) else USED
            if keys.dp >= 0 and (total := _numbers(variant, "DP")) is not None:
                own.total[:] = total[:, 0]
            if keys.pl >= 0 and not layout.pooled:
                _fill_likelihoods(variant, keys, alt.count(",") + 1, layout, own)
        return variant.CHROM, variant.POS, bytes([verdict, *alleles])
    except InputError:
        raise
    except Exception:  # cyvcf2 raises plain Exception
        raise truncated(layout.path, f"its record at position {variant.POS} is not sound") from None


def _numbers(variant: Any, key: str, kinds: str = "i") -> np.ndarray | None:
    """A field that the header declares as numbers, samples by values."""
    values = variant.format(key)
    return values if values is not None and values.dtype.kind in kinds else None


def _fill_calls(variant: Any, own: _Fields) -> int:
    """Gives the highest allele."""
    # The last column is the phase. Missing alleles, and padding, are negative.
    alleles = variant.genotype.array()[:, :-1].T.copy()
    own.calls[:, 0], own.calls[:, 1] = (alleles == 0).sum(0), (alleles >= 0).sum(0)
    return int(alleles.max())


def _fill_reads(
    variant: Any, names: Sequence[str], keys: Keys, varies: bool, layout: Layout, own: _Fields
) -> None:
    depths = _numbers(variant, names[keys.ad])
    if depths is not None and keys.rd >= 0 and (keys.ao or depths.shape[1] == 1):
        reference = _numbers(variant, names[keys.rd])
        depths = None if reference is None else np.hstack([reference[:, :1], depths])
    if depths is None or (depths.shape[1] <= varies and depths.max() >= 0):
        if layout.pooled or layout.evidence:
            raise InputError(
                f"{layout.path}, position {variant.POS} on '{variant.CHROM}': expected {A_DEPTH}."
            )
    elif depths.shape[1] > varies:
        own.reads[:] = depths[:, :2] if varies else depths[:, :1].clip([-1, -1], [2**30, 0])
        if depths.shape[1] == 1 + varies:
            own.unread[:] = (depths[:, 0] | depths[:, -1]) == 0
        else:
            zeros = (depths == 0).sum(1)
            own.unread[:] = (zeros == (depths != _PADDING).sum(1)) & (zeros > varies)


def _fill_likelihoods(variant: Any, keys: Keys, listed: int, layout: Layout, own: _Fields) -> None:
    values = _numbers(variant, "GL" if keys.gl else "PL", "if")
    if values is None or values.shape[1] < 2:
        return
    if values.dtype.kind == "i":
        values = np.where(values > _PADDING, values, np.nan)
    phred = values.clip(-1e9, 1e9) * (-10 if keys.gl else 1)
    diploid = phred.shape[1] == (listed + 1) * (listed + 2) // 2
    if diploid:
        own.phred[:] = phred[:, :3]
    # A list that is shorter than the others ends in NaN.
    if not diploid or np.isnan(phred[:, -1]).any():
        sizes = np.isfinite(phred).cumprod(1).sum(1)
        for k in np.flatnonzero((sizes > 1) & ((sizes < phred.shape[1]) | (not diploid))):
            found = phred[k, : sizes[k]].tolist()
            own.unread[k] |= min(found) == max(found)
            if listed == 1 and len(found) == 3:
                own.phred[k] = found
            elif listed == 1 and layout.evidence:
                own.others[k] = likeliest(found)


def _values(fields: _Fields, layout: Layout) -> tuple[np.ndarray, ...]:
    """As from `parse_lines`."""
    first, second = fields.reads[..., 0], fields.reads[..., 1]
    if layout.pooled:
        known, nothing = (first >= 0) & (second >= 0), first[:, :0]
        return first * known, (first + second) * known, 0 * first[:, 0], nothing, nothing
    has_reads = (first >= 0) | (second >= 0)
    first, second = first.clip(0), second.clip(0)
    cells = of_reads(first, second) * has_reads
    depths = np.where((first + second > 0) & (fields.total < 0), first + second, fields.total)
    hom, het, other = np.moveaxis(fields.phred, 2, 0)
    depths[fields.unread | ((hom == het) & (het == other))] = 0
    wanted = ~has_reads & ~np.isnan(hom + het + other) & ((depths < 0) | layout.evidence)
    cells[wanted], likely = of_likelihoods(fields.phred[wanted])
    depths[wanted] = np.where((depths[wanted] < 0) | (likely == 0), likely, depths[wanted])
    calls, read = fields.calls, depths != 0
    if (by_likelihood := read & ~has_reads & (fields.others[..., 1] >= 0)).any():
        calls[by_likelihood] = fields.others[by_likelihood]
    unread = (~read & (calls[..., 1] > 0))[:, layout.chosen].sum(1)
    reference, called, cells = calls[..., 0] * read, calls[..., 1] * read, cells * read
    depths = np.where(depths > 0, depths.clip(0, MOST), UNKNOWN * ((called | cells) != 0))
    n = len(layout.samples)
    depths, cells = depths[:, : n * layout.depths], cells[:, : n * layout.evidence]
    return reference, called, unread, depths.astype(np.int16), cells
