"""What readers make of variants, and which are used: biallelic SNPs that pass the filters."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.rows import end_to_end, in_pieces, taken
from bayesmix._genotypes.source import Log, Sites, firsts_of

# A variant's verdict is an index into this. The rest of a split site is not counted again.
REASONS = (
    "",
    "filtered",
    "multi-allelic",
    "not a SNP",
    "without genotypes",
    "without allele depths",
    "excluded by a negative position",
    "on other chromosomes",
    "transitions",
    "not known to be transversions",
    "",
)
USED, FILTERED, MULTI_ALLELIC, NOT_A_SNP, NO_CALLS, NO_DEPTHS, NEGATIVE = range(7)
_OTHER_CHROMOSOME, _TRANSITION, _UNKNOWN_CHANGE, _REST_OF_SITE = range(7, len(REASONS))

# An allele's code is its letter, or one of these.
ABSENT, LONGER = 0, 255
# Chips code an indel as I and D. PLINK writes an unknown allele as 0, and EIGENSOFT as X.
CODES = np.frombuffer(bytes(range(128)).upper() + bytes([LONGER] * 128), np.uint8).copy()
CODES[list(b"*-ID")], CODES[list(b".0X")] = LONGER, ABSENT
# These stand for any allele that is not listed.
UNNAMED = ("<*>", "<NON_REF>", "<X>")

# More records than this at one position mean that the positions are placeholders.
_MOST_AT_A_SITE = 32
# On these, a position is at most a place within its own tag.
_UNPLACED = ("0", ".", "un", "NA")
_RING = np.zeros(256, np.uint8)
_RING[list(b"AG")], _RING[list(b"CT")] = 1, 2

# A cell of evidence: its kinds, and the width of each of its two values. See `Calls`.
READS, LIKELIHOODS = 1, 2
BITS = 14
MOST = 2**BITS - 1
EVEN = 255
UNKNOWN = -1

# A read halves the heterozygote's likelihood, and counts against the other homozygote by its
# quality, which is less than this.
PHRED_OF_A_READ, BEST_QUALITY = 3.0103, 50
# Just over a half, so that a tie in decimals is rounded alike from text and from binary floats.
ROUNDING = 0.501


class Calls(NamedTuple):
    """Variants by samples: the ``reference`` alleles and all that were ``called``, or pools' reads.

    Arrays of one byte a cell are the fastest. The other fields are for formats that tell of reads.

    Attributes
    ----------
    unread
        For each variant, the chosen samples' calls that had no reads, and so count as missing.
    depths
        0 where there are no data, and `UNKNOWN` where there are some but their depth is not told.
    evidence
        What an individual's reads say, as one number that holds a kind and two values. For `READS`
        they are the reads of each allele. For `LIKELIHOODS` they are how much less likely each
        homozygote is than the heterozygote, in phred, plus `EVEN`. A cell of 0 has neither.
    """

    reference: np.ndarray
    called: np.ndarray
    unread: np.ndarray | None = None
    depths: np.ndarray | None = None
    evidence: np.ndarray | None = None


class Variants(NamedTuple):
    """Consecutive variants.

    ``kinds`` has three columns: the verdict, and the codes of the two alleles. ``values`` are
    `Calls`, or any other table that a reader keeps with them until it has those.
    """

    sites: Sites
    kinds: np.ndarray
    values: Any

    @classmethod
    def of(cls, chromosomes: Any, positions: Any, kinds: Any, values: Any) -> "Variants":
        """Without a genetic map. ``kinds`` may be rows from `kind_of`."""
        kinds = kinds if isinstance(kinds, np.ndarray) else kinds_of(kinds)
        return cls(Sites.unmapped(chromosomes, positions), kinds, values)


def add_calls(
    reference: np.ndarray, called: np.ndarray, haploid: np.ndarray, ends: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A `Chunk`'s counts, totals, mixed and paired. Each population's columns stop at its end.

    The ``haploid`` count once where homozygous. The cells where they are not are the surprises.
    """
    x, n = (np.array(cells.T, np.int32, order="C") for cells in (reference, called))
    surprises = haploid[:, None] & (x > 0) & (x < n)
    for cells in x, n:
        cells[haploid] = np.where(surprises[haploid], cells[haploid], cells[haploid] > 0)
    groups = np.split(np.array([x, n, x * (n - x), n * (n - 1)]), ends[:-1], axis=1)
    return np.stack([group.sum(1, np.int32) for group in groups], 1).transpose(0, 2, 1), surprises.T


def of_reads(reference: Any, other: Any) -> np.ndarray:
    """Depths too great for a cell are scaled down."""
    scale = np.maximum(reference, other) // (MOST + 1) + 1
    return READS << 2 * BITS | reference // scale << BITS | other // scale


def of_likelihoods(phred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells and their depths, from PL along the last axis. Flat ones are 0.

    Where the reads agree, the heterozygote's likelihood tells how many they are.
    """
    first, second = (
        np.floor((phred[..., k] - phred[..., 1]).clip(-EVEN, EVEN) + ROUNDING).astype(np.int32)
        for k in (0, 2)
    )
    low, high = np.minimum(first, second), np.maximum(first, second)
    depths = (0.5 - low / PHRED_OF_A_READ).astype(np.int32)
    agree = (low < -1) & (high - low <= BEST_QUALITY * depths)
    seen = (first != 0) | (second != 0)
    cells = LIKELIHOODS << 2 * BITS | first + EVEN << BITS | second + EVEN
    return cells * seen, np.where(agree, depths, UNKNOWN) * seen


def named_alleles(alt: str) -> list[str]:
    """The alternative alleles, without a last one that stands for any other."""
    alleles = alt.split(",")
    return alleles[:-1] if alleles[-1] in UNNAMED else alleles


@lru_cache(4096)
def kind_of(ref: str, alt: str, mark: str = ".") -> bytes:
    """A row of `Variants.kinds`, from the columns REF, ALT and FILTER."""
    first, *others = named_alleles(alt) or ["."]
    codes = _code(ref), LONGER if others else _code(first)
    if len(ref) == len(first) > 1 and not others:
        # Haplotype callers may pad a SNP with the bases beside it, as CAC to CAA.
        pairs = zip(map(_code, ref), map(_code, first), strict=True)
        changes = [pair for pair in pairs if pair[0] != pair[1]]
        codes = changes[0] if len(changes) == 1 and ABSENT not in changes[0] else codes
    verdict = MULTI_ALLELIC if others else NOT_A_SNP if LONGER in codes else USED
    return bytes([verdict if mark in (".", "PASS") else FILTERED, *codes])


def _code(allele: str) -> int:
    return int(CODES[ord(allele)]) if len(allele) == 1 and allele.isascii() else LONGER


def by_letters(letters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the alleles seen, a byte each and 0 for none: `Variants.kinds`, and which are major.

    As in PLINK, the first seen wins a tie.
    """
    rows, seen = np.arange(len(letters)), letters != 0
    first = letters[rows, seen.argmax(1)]
    others = seen & (letters != first[:, None])
    second = letters[rows, others.argmax(1)] * others.any(1)
    alleles = np.where(2 * others.sum(1) > seen.sum(1), [second, first], [first, second])
    named = (np.where(x, x, ord(".")).astype(np.uint8).tobytes().decode() for x in alleles)
    kinds = kinds_of(map(kind_of, *named))
    kinds[(others & (letters != second[:, None])).any(1), 0] = MULTI_ALLELIC
    return kinds, seen & (letters == alleles[0, :, None])


def kinds_of(rows: Iterable[bytes]) -> np.ndarray:
    return np.frombuffer(bytearray().join(rows), np.uint8).reshape(-1, 3)


def usable(
    stream: Iterable[Variants], choices: Choices, log: Log, aliases: Mapping[str, str] | None = None
) -> Iterator[Variants]:
    """The variants to use; the log counts the others. ``aliases`` says that '23' is 'X'."""
    for variants in _whole_sites(stream):
        verdicts, ref, alt = variants.kinds.T
        if choices.transversions:
            change = np.where(_RING[ref] == _RING[alt], _TRANSITION, USED)
            change[(_RING[ref] == 0) | (_RING[alt] == 0)] = _UNKNOWN_CHANGE
            verdicts[:] = np.where(verdicts == USED, change, verdicts)
        if choices.chromosomes:
            starts = firsts_of(names := variants.sites.chromosomes)
            each = [choices.chromosomes.wanted(x, (aliases or {}).get(x, x)) for x in names[starts]]
            wanted = np.repeat(each, np.diff(starts, append=len(names)))
            verdicts[~wanted & (verdicts != _REST_OF_SITE)] = _OTHER_CHROMOSOME
        if verdicts.any():
            counts = zip(REASONS, np.bincount(verdicts).tolist(), strict=False)
            log.skipped.update({reason: count for reason, count in counts if reason and count})
            variants = taken(variants, verdicts == USED)
        if len(variants.kinds):
            yield variants


def in_rows_of(stream: Iterable[Variants], size: int) -> Iterator[Variants]:
    """In pieces of at most ``size`` variants."""
    return (piece for whole in stream for piece in in_pieces(whole, len(whole.kinds), size))


def _whole_sites(stream: Iterable[Variants]) -> Iterator[Variants]:
    """Marks multi-allelic sites that were split into records, as by ``bcftools norm -m-``.

    The last position's records are held back, since the next piece may have more of them.
    """
    held: list[Variants] = []
    for piece in stream:
        held.append(piece)
        if sum(len(variants.kinds) for variants in held) <= 2 * _MOST_AT_A_SITE + 2:
            continue
        whole = end_to_end(held)
        starts = _site_starts(whole.sites)
        end = max(starts[-1], len(whole.kinds) - _MOST_AT_A_SITE - 1)
        _mark_split(whole.kinds, starts)
        held = [taken(whole, slice(end, None))]
        yield taken(whole, slice(end))
    if any(len(variants.kinds) for variants in held):
        whole = end_to_end(held)
        _mark_split(whole.kinds, np.append(_site_starts(whole.sites), len(whole.kinds)))
        yield whole


def _site_starts(sites: Sites) -> np.ndarray:
    """A position of 0, or on no chromosome, is unknown, and so is shared with nothing."""
    names, positions = sites.chromosomes, sites.positions
    again = np.flatnonzero((positions[1:] == positions[:-1]) & (positions[1:] > 0))
    new = np.ones(len(positions), bool)
    new[again + 1] = (names[again] != names[again + 1]) | np.isin(names[again], _UNPLACED)
    return np.flatnonzero(new)


def _mark_split(kinds: np.ndarray, bounds: np.ndarray) -> None:
    """Records of one site have one allele in common, and more than two between them."""
    sizes = np.diff(bounds)
    for site in np.flatnonzero((sizes > 1) & (sizes <= _MOST_AT_A_SITE)).tolist():
        start, end = bounds[site : site + 2].tolist()
        records = enumerate(kinds[start:end].tolist(), start)
        rows = {row: kind for row, kind in records if kind[1] != LONGER}
        pairs = [set(kind[1:]) - {ABSENT} for kind in rows.values()]
        if len(pairs) > 1 and set.intersection(*pairs) and len(set.union(*pairs)) > 2:
            passed = any(kind[0] != FILTERED for kind in rows.values())
            kinds[list(rows), 0] = _REST_OF_SITE
            kinds[min(rows), 0] = MULTI_ALLELIC if passed else FILTERED
        else:
            # What is left of 'G,<*>' after splitting would call everyone the reference.
            bases = {base for pair in pairs if len(pair) == 2 for base in pair}
            rest = [row for row, (_, ref, alt) in rows.items() if alt == ABSENT and ref in bases]
            kinds[rest, 0] = _REST_OF_SITE
