"""All that is settled about an input before its SNPs are added up, and the chunks that follow."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from bayesmix._blocks.calls import Depths, find_ploidy, halved
from bayesmix._blocks.matrices import listed_names, read_heterozygosities, read_pool_sizes
from bayesmix._blocks.options import ReadOptions, parse_length
from bayesmix._genotypes.choices import (
    Choices,
    Chromosomes,
    DroppedSamples,
    chromosome_list,
    listed_items,
)
from bayesmix._genotypes.detect import open_source
from bayesmix._genotypes.kept import Kept
from bayesmix._genotypes.population_map import with_column
from bayesmix._genotypes.rows import taken
from bayesmix._genotypes.source import (
    Chunk,
    Counting,
    Log,
    Ploidy,
    Source,
    WrongPloidyError,
    rechunked,
)
from bayesmix._support.errors import InputError
from bayesmix._support.progress import stage

_Result = TypeVar("_Result")

# Few enough for a chunk to stay in the cache, and enough to outweigh each call's cost.
_CELLS_AT_ONCE, _FEWEST_ROWS = 2**16, 1024
_SNPS_FOR_A_GUESS = 2000
_BIASING = "whose gaps would bias f2"
_TOO_MISSING = "missing in too many populations"
GAP_REASONS = {_BIASING, _TOO_MISSING}


def open_input(source: Any, options: ReadOptions) -> Source:
    choices = Choices(
        chromosomes=Chromosomes(
            chromosome_list(options.chromosomes, "--chromosomes"),
            chromosome_list(options.drop_chromosomes, "--drop-chromosomes"),
        ),
        dropped=DroppedSamples(listed_items(options.drop_samples)),
        transversions=bool(options.transversions),
        population_map=with_column(options.populations, options.population_column),
        genetic=options.block_length is not None and parse_length(options.block_length)[1],
        pools=None if options.pool_sizes is None else listed_names(options.pool_sizes),
        jobs=options.jobs,
    )
    return open_source(source, choices)


class WrongUseError(Exception):
    """The pass must start again, by reads instead of calls or the other way round."""


@dataclass(frozen=True)
class Reading:
    """The populations ``names`` of a source. The correction in ``options`` is never None.

    A SNP is used only if all the populations ``required`` have it. The use of calls or reads
    may be chosen ``by_depth``, and is ``checked`` by each pass if the first SNPs decided it.
    Counts from reads are whole numbers if ``drawn``.
    """

    source: Source
    names: tuple[str, ...]
    options: ReadOptions
    heterozygosities: Mapping[str, float]
    pool_sizes: Mapping[str, float]
    ploidy: Ploidy = Ploidy()
    required: tuple[str, ...] = ()
    by_depth: bool = False
    checked: bool = False
    drawn: bool = False

    @classmethod
    def of(cls, source: Source, names: tuple[str, ...], options: ReadOptions) -> "Reading":
        pools = read_pool_sizes(options.pool_sizes, source.populations, names)
        if pools and source.microsatellites:
            raise InputError(f"{source.name}: --pool-sizes does not apply to microsatellites.")
        if pools and source.individuals:
            raise InputError(
                f"{source.name}: holds genotypes and no read depths, so --pool-sizes does not "
                "apply. For pools, give a counts file, a sync file or a VCF with AD."
            )
        if options.correction == "individuals" and not source.individuals:
            raise InputError(
                f"{source.name}: holds counts and no individuals, so --correction individuals "
                "cannot be used. Leave it out, or read the genotypes."
            )
        usual = "individuals" if source.individuals else "per-snp" if pools else options.for_counts
        correction = options.correction or usual
        if source.microsatellites and correction != "none":
            correction = "treemix"
        given = read_heterozygosities(options.heterozygosities, source.populations)
        use = _settled_use(source, options.use, bool(pools))
        return cls(source, names, replace(options, correction=correction, use=use), given, pools)

    @property
    def by_reads(self) -> bool:
        return self.options.use == "reads"

    def run(self, work: Callable[["Reading"], _Result]) -> _Result:
        """``work`` on this reading with its use and ploidy; again if the first SNPs misled."""
        if self.options.use is None and self.source.evidence:
            reads = self._starts_shallow()
            with suppress(WrongUseError):
                return self._using(reads).run(work)
            return replace(self._using(not reads), checked=False).run(work)
        try:
            return work(self._with_ploidy(whole=False))
        except WrongPloidyError:
            return work(self._with_ploidy(whole=True))

    def chunks(self, description: str, log: Log, kept: Kept | None = None) -> Iterator[Chunk]:
        """The chosen populations at the chosen SNPs. Single samples go to ``kept`` on the way."""
        # glibc keeps freed memory up to twice the largest block that it has freed. Without this
        # one, each chunk's arrays would come from the system anew, at a tenth of the whole cost.
        np.empty(30 * 2**20, np.uint8)
        chunks = (self._chosen(chunk, log) for chunk in self._added(description, log, kept))
        for chunk in rechunked(chunks, max(_FEWEST_ROWS, _CELLS_AT_ONCE // len(self.names))):
            # With each population's SNPs side by side, numpy's inner loops are long.
            yield Chunk._make(
                np.asfortranarray(x) if isinstance(x, np.ndarray) else x for x in chunk
            )
        if self.checked and self._is_shallow(log) != self.by_reads:
            raise WrongUseError

    def pseudo_haploid(self, log: Log) -> dict[str, int]:
        """How many samples count as one allele, in each population that has any."""
        found = Counter(population for population, _ in self.ploidy.haploid | log.haploid)
        return {name: found[name] for name in self.names if found[name]}

    def _added(self, description: str, log: Log, kept: Kept | None) -> Iterator[Chunk]:
        if not self.by_reads:
            yield from self._staged(description, log, Counting(ploidy=self.ploidy, kept=kept))
            return
        from bayesmix._blocks.reads import batches

        random = np.random.default_rng(0)
        for batch in batches(self._staged(description, log, Counting(apart=True, reads=True)), log):
            if kept is not None:
                batch.keep(kept)
            yield batch.drawn(random) if self.drawn else batch.added()

    def _staged(self, description: str, log: Log, counting: Counting) -> Iterator[Chunk]:
        log.counting = counting
        with stage(description, self.source.size) as log.advance:
            yield from self.source.read(self.names, log)

    def _using(self, reads: bool) -> "Reading":
        options = replace(self.options, use="reads" if reads else "calls")
        return replace(self, options=options, by_depth=True, checked=True)

    def _starts_shallow(self) -> bool:
        log, snps = Log(counting=Counting(apart=True, glance=True)), 0
        for chunk in self.source.read(self.names, log):
            if (snps := snps + len(chunk.totals)) >= _SNPS_FOR_A_GUESS:
                break
        return self._is_shallow(log)

    def _is_shallow(self, log: Log) -> bool:
        depths = Depths.of(log, len(self.names))
        return bool((depths.shallow | depths.uncalled).any())

    def _with_ploidy(self, whole: bool) -> "Reading":
        """Reads have no ploidy, and TreeMix's correction takes a file's counts as written."""
        source = self.source
        as_written = not source.individuals and self.options.correction != "per-snp"
        reads = self.by_reads or self.pool_sizes or source.reads
        if as_written or reads or source.microsatellites:
            return self
        log = Log(counting=Counting(apart=True, glance=True))
        with stage("Looking for pseudo-haploid samples", source.size) as log.advance:
            ploidy = find_ploidy(
                self.source.read(self.names, log), self.names, self.heterozygosities, whole
            )
        return replace(self, ploidy=ploidy)

    def _chosen(self, chunk: Chunk, log: Log) -> Chunk:
        if chunk.paired is None and (self.ploidy.haploid or self.ploidy.absent):
            chunk = halved(chunk, self.names, self.ploidy)
        if self.options.max_missing is not None:
            too_few = (chunk.totals == 0).mean(1) > self.options.max_missing + 1e-9
            chunk = _without(chunk, too_few, _TOO_MISSING, log)
        if self.required:
            lacking = (chunk.totals[:, np.isin(self.names, self.required)] == 0).any(1)
            chunk = _without(chunk, lacking, _BIASING, log)
        return chunk


def _without(chunk: Chunk, rows: np.ndarray, reason: str, log: Log) -> Chunk:
    log.skipped += Counter({reason: int(rows.sum())})
    return taken(chunk, ~rows)


def _settled_use(source: Source, asked: str | None, pooled: bool) -> str | None:
    """None where depth is to decide, or where there is no choice between calls and reads."""
    if pooled or source.reads:
        if asked == "calls":
            raise InputError(
                f"{source.name}: pools are read by their reads. Leave out --use calls."
            )
        return None
    if asked == "reads" and not source.evidence:
        raise InputError(
            f"{source.name}: has no reads of individuals, so --use reads cannot be applied to it. "
            "That needs a Beagle file, or a VCF or BCF with AD, RO and AO, PL or GL."
        )
    if asked == "calls" and not (source.individuals and source.called):
        raise InputError(f"{source.name}: holds no calls. Leave out --use calls.")
    return asked if source.called else "reads"
