"""Which variants are used: biallelic SNPs that pass the user's filters, in every format alike."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.source import Log, Sites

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


class Variants(NamedTuple):
    """Consecutive variants.

    ``kinds`` has three columns: the verdict, and the codes of the two alleles. ``values`` are
    whatever a reader keeps with them, as arrays with a row for each.
    """

    sites: Sites
    kinds: np.ndarray
    values: tuple[np.ndarray, ...]

    def rows(self, chosen: slice | np.ndarray) -> "Variants":
        sites = Sites(*(column[chosen] for column in self.sites))
        return Variants(sites, self.kinds[chosen], tuple(x[chosen] for x in self.values))

    def split(self, size: int) -> Iterator["Variants"]:
        return (self.rows(slice(at, at + size)) for at in range(0, len(self.kinds), size))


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


def two_alleles(letters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's major and minor allele, or 0. As in PLINK, the first seen wins a tie."""
    rows, seen = np.arange(len(letters)), letters != 0
    first = letters[rows, seen.argmax(1)]
    others = seen & (letters != first[:, None])
    second = letters[rows, others.argmax(1)] * others.any(1)
    swapped = 2 * others.sum(1) > seen.sum(1)
    return np.where(swapped, second, first), np.where(swapped, first, second)


def kinds_of_letters(letters: np.ndarray) -> np.ndarray:
    """`Variants.kinds` from the alleles that were seen, a byte each, with 0 for none."""
    major, minor = two_alleles(letters)
    named = (np.where(x, x, ord(".")).astype(np.uint8).tobytes().decode() for x in (major, minor))
    kinds = kinds_of(map(kind_of, *named))
    third = (letters != major[:, None]) & (letters != minor[:, None]) & (letters != 0)
    kinds[third.any(1), 0] = MULTI_ALLELIC
    return kinds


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
            wanted = _on_wanted(variants.sites.chromosomes, choices, aliases or {})
            verdicts[~wanted & (verdicts != _REST_OF_SITE)] = _OTHER_CHROMOSOME
        if verdicts.any():
            counts = zip(REASONS, np.bincount(verdicts).tolist(), strict=False)
            log.skipped.update({reason: count for reason, count in counts if reason and count})
            variants = variants.rows(verdicts == USED)
        if len(variants.kinds):
            yield variants


def _on_wanted(names: np.ndarray, choices: Choices, aliases: Mapping[str, str]) -> np.ndarray:
    starts = np.flatnonzero(np.append(True, names[1:] != names[:-1]))
    wanted = [choices.chromosomes.wanted(name, aliases.get(name, name)) for name in names[starts]]
    return np.repeat(wanted, np.diff(starts, append=len(names)))


def _whole_sites(stream: Iterable[Variants]) -> Iterator[Variants]:
    """Marks multi-allelic sites that were split into records, as by ``bcftools norm -m-``.

    The last position's records are held back, since the next piece may have more of them.
    """
    held: list[Variants] = []
    for piece in stream:
        held.append(piece)
        if sum(len(variants.kinds) for variants in held) <= 2 * _MOST_AT_A_SITE + 2:
            continue
        whole = joined(held)
        starts = _site_starts(whole.sites)
        end = max(starts[-1], len(whole.kinds) - _MOST_AT_A_SITE - 1)
        _mark_split(whole.kinds, starts)
        held = [whole.rows(slice(end, None))]
        yield whole.rows(slice(end))
    if any(len(variants.kinds) for variants in held):
        whole = joined(held)
        _mark_split(whole.kinds, np.append(_site_starts(whole.sites), len(whole.kinds)))
        yield whole


def joined(pieces: Sequence[Variants]) -> Variants:
    sites, kinds, values = zip(*pieces, strict=True)
    return Variants(
        Sites(*map(np.concatenate, zip(*sites, strict=True))),
        np.concatenate(kinds),
        tuple(map(np.concatenate, zip(*values, strict=True))),
    )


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
