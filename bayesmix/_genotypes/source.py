"""What every reader offers: population names at once, and counts in chunks on request."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesmix._genotypes.kept import Kept
from bayesmix._genotypes.rows import end_to_end, taken
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile

MAX_NAME_LENGTH = 200

# A population, and the name of one of its samples.
SampleId = tuple[str, str]


class Sites(NamedTuple):
    """Where SNPs lie. Centimorgans are NaN without a genetic map."""

    chromosomes: np.ndarray
    positions: np.ndarray
    centimorgans: np.ndarray

    @classmethod
    def unmapped(cls, chromosomes: Any, positions: Any) -> "Sites":
        positions = np.asarray(positions, float)
        return cls(np.asarray(chromosomes, object), positions, np.full_like(positions, np.nan))

    @classmethod
    def in_text(
        cls, text: np.ndarray, starts: np.ndarray, ends: np.ndarray, positions: np.ndarray
    ) -> "Sites":
        """From the span of each row's chromosome, where an empty span repeats the last."""
        new = np.flatnonzero(ends > starts)
        names = [text[starts[row] : ends[row]].tobytes().decode(errors="replace") for row in new]
        chromosomes = np.array(names, object).repeat(np.diff(new, append=len(starts)))
        return cls.unmapped(chromosomes, positions)


class Chunk(NamedTuple):
    """Consecutive SNPs (rows) in each population (columns). A total of 0 is a missing cell.

    For microsatellites, ``counts`` holds the mean repeat length, beside its ``variances``.
    Where individuals with x of n alleles were added up, ``mixed`` is the sum of x(n - x) and
    ``paired`` of n(n - 1). If the columns are single samples instead, ``samples`` names them, and
    they may have ``depths`` and ``evidence``, as described in `Calls`.

    From individuals' reads, ``counts`` is the estimated frequency times the alleles that those
    individuals carry, so it is no whole number, and may lie just outside the total. ``between`` is
    half the heterozygosity between individuals, or NaN without two, and ``weights`` is how many
    independent alleles the reads are worth.
    """

    counts: np.ndarray
    totals: np.ndarray
    variances: np.ndarray | None = None
    sites: Sites | None = None
    mixed: np.ndarray | None = None
    paired: np.ndarray | None = None
    samples: tuple[SampleId, ...] = ()
    depths: np.ndarray | None = None
    evidence: np.ndarray | None = None
    between: np.ndarray | None = None
    weights: np.ndarray | None = None


class Ploidy(NamedTuple):
    """The samples whose homozygous calls are one allele written twice.

    If this was ``guessed`` from the first SNPs, a heterozygote among the ``haploid``, or two
    alleles among the ``absent``, raises `WrongPloidyError`.
    """

    haploid: frozenset[SampleId] = frozenset()
    absent: frozenset[SampleId] = frozenset()
    guessed: bool = False


class WrongPloidyError(Exception):
    """The pass must start again, with the ploidy found from all the SNPs."""


class Counting(NamedTuple):
    """How a pass wants genotypes counted.

    ``apart`` asks for a column for each sample. ``reads`` asks for each one's evidence too. A
    ``glance`` usually stops after a few chunks. Calls that are added up also go to ``kept``.
    """

    apart: bool = False
    ploidy: Ploidy = Ploidy()
    reads: bool = False
    glance: bool = False
    kept: Kept | None = None


@dataclass
class Log:
    """One pass over a source: how it counts, and what it met on the way.

    ``depths`` is as from `count_depths`, or 0 if the source tells none. Where reads are used,
    ``haploid`` and ``by_calls`` are the samples that have only pseudo-haploid or other calls.
    ``with_reference`` has the populations with a call of reference alleles alone.
    """

    advance: Callable[[float], None] = lambda size: None
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    calls_without_reads: int = 0
    counting: Counting = field(default_factory=Counting)
    depths: Any = 0
    haploid: set[SampleId] = field(default_factory=set)
    by_calls: set[SampleId] = field(default_factory=set)
    with_reference: set[str] = field(default_factory=set)

    def text(self, path: Path) -> TextFile:
        """A file whose progress and warnings go to this log."""
        return TextFile(path, self.advance, self.warnings)


ReadChunks = Callable[[Sequence[str], Log], Iterator[Chunk]]


@dataclass(frozen=True)
class Source:
    """An opened input, which can be read more than once.

    Attributes
    ----------
    name
        What messages call it.
    read
        Gives the chunks for the named populations, in that order.
    size
        The sum of what ``read`` passes to `Log.advance`, where that is known.
    individuals
        It holds genotypes, and not only populations' counts.
    reads
        Its counts are known to be reads of pools.
    evidence
        The fields that tell its individuals' reads, in words; empty if there are none.
    called
        Its individuals have calls.
    dropped
        The samples that were left out on request.
    """

    name: str
    populations: tuple[str, ...]
    read: ReadChunks
    size: int | None = None
    warnings: tuple[str, ...] = ()
    microsatellites: bool = False
    individuals: bool = False
    reads: bool = False
    evidence: str = ""
    called: bool = True
    dropped: tuple[str, ...] = ()


def tidy_name(name: object) -> str:
    """One spelling for a name, however an editor composed its accents or padded it."""
    return unicodedata.normalize("NFC", str(name)).strip()


def checked_names(names: Iterable[object], place: str) -> tuple[str, ...]:
    """Population names that are distinct, and that a table can hold."""
    tidy = tuple(map(tidy_name, names))
    for name, times in Counter(tidy).items():
        if not name:
            raise InputError(f"{place}: a population has no name.")
        if len(name) > MAX_NAME_LENGTH:
            raise InputError(
                f"{place}: the name '{name[:30]}...' is longer than the limit of "
                f"{MAX_NAME_LENGTH} characters."
            )
        if any(unicodedata.category(letter) in ("Cc", "Zl", "Zp") for letter in name):
            raise InputError(f"{place}: the name {name!r} has a control character. Remove it.")
        if times > 1:
            raise InputError(
                f"{place}: the population '{name}' is named {times} times. Give each its own name."
            )
    return tidy


def require_module(name: str, purpose: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"{purpose} needs the package {name}: pip install {name}") from None


def some(names: Iterable[str], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" * (len(names) > most)
    return ", ".join(repr(name[:MAX_NAME_LENGTH]) for name in names[:most]) + rest


def require_columns(found: int, due: int, place: str) -> None:
    if found != due:
        raise InputError(
            f"{place}: found {found:,} columns, but the header has {due:,}. The file is truncated "
            "or damaged."
        )


def firsts_of(names: Any) -> np.ndarray:
    """The indices at which each run of equal names starts."""
    names = np.asarray(names, object)
    return np.flatnonzero(np.append(True, names[1:] != names[:-1]))


def rechunked(chunks: Iterable[Chunk], rows: int) -> Iterator[Chunk]:
    """Chunks of one size, so that sums are the same to the last bit from every format."""
    held: list[Chunk] = []
    size = 0
    for chunk in chunks:
        while size + len(chunk.totals) >= rows:
            yield _filled([*held, taken(chunk, slice(rows - size))])
            held, size, chunk = [], 0, taken(chunk, slice(rows - size, None))
        held.append(chunk)
        size += len(chunk.totals)
    if size:
        yield _filled(held)


def _filled(chunks: list[Chunk]) -> Chunk:
    """Counts from a file without individuals stand as alleles that were drawn one by one."""
    for name in Chunk._fields:
        lacking = [getattr(chunk, name) is None for chunk in chunks]
        if name != "sites" and any(lacking) and not all(lacking):
            both = zip(chunks, lacking, strict=True)
            chunks = [x._replace(**{name: 0 * x.totals}) if lacks else x for x, lacks in both]
    return end_to_end(chunks)
