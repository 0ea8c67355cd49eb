"""The pass over a source that leaves only block statistics, and reading it again for more."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesmix._blocks import cautions, doubts
from bayesmix._blocks.calls import Depths
from bayesmix._blocks.gaps import SnpSample, judge_gaps
from bayesmix._blocks.reading import Reading, WrongUseError
from bayesmix._blocks.sums import (
    Cells,
    Runs,
    SnpTerms,
    Spread,
    blocks_of_length,
    blocks_of_size,
    collect,
    default_blocks,
    run_sums,
)
from bayesmix._blocks.tally import Tally
from bayesmix._genotypes.kept import Kept
from bayesmix._genotypes.rows import taken
from bayesmix._genotypes.source import Log, WrongPloidyError
from bayesmix._support.errors import InputError
from bayesmix._values.account import Account
from bayesmix._values.dataset import Dataset, Frequencies, InputGoneError
from bayesmix._values.moments import Blocks, Moments

_CELLS_KEPT = 2**23


class Pass:
    """One pass over a reading. Its totals are complete once the last chunk has been tallied."""

    def __init__(
        self, reading: Reading, sample: SnpSample | None = None, kept: Kept | None = None
    ) -> None:
        self.sample, self.kept = sample, kept
        self.reading, self.tally, self.log = reading, Tally(reading), Log()
        self.source, self.names, self.options = reading.source, reading.names, reading.options

    def terms(self, description: str) -> Iterator[SnpTerms]:
        for chunk in self.reading.chunks(description, self.log, self.kept):
            cells = self.tally.add(chunk)
            if self.sample is not None:
                self.sample.add(cells)
            yield SnpTerms.of(cells, self.tally.streamed)

    def blocks(self, description: str, spread: Spread | None) -> Iterator[Runs]:
        options, terms = self.options, self.terms(description)
        if options.block_size is not None:
            stream = blocks_of_size(terms, options.block_size, options.short_block)
        elif options.block_length is not None:
            stream = blocks_of_length(terms, options.block_length, self.source.name)
        else:
            stream = default_blocks(terms, len(self.names))
        for blocks in stream:
            if spread is not None:
                spread.add(blocks)
            yield blocks

    def depths(self) -> Depths:
        return Depths.of(self.log, len(self.names))

    def account(self, blocks: str, locations: tuple[str, ...]) -> Account:
        pools = self.reading.pool_sizes
        return Account(
            source=self.source.name,
            snps_kept=self.tally.snps,
            skipped=dict(sorted(self.log.skipped.items())),
            blocks=blocks,
            locations=locations,
            options=self.options.recorded(),
            samples=self.tally.samples(self.depths().mean),
            microsatellites=self.source.microsatellites,
            calls_without_reads=self.log.calls_without_reads,
            pseudo_haploid=self.reading.pseudo_haploid(self.log),
            pool_sizes={name: int(pools[name]) for name in self.names if pools},
            doubts=tuple(doubt.cause for doubt in self._doubts()),
            reads=self.source.evidence * self.reading.by_reads,
            dropped_samples=self.source.dropped,
        )

    def warnings(self, account: Account) -> tuple[str, ...]:
        return (
            *self.source.warnings,
            *self.log.warnings,
            *cautions.about_skipped(account),
            *cautions.about_samples(self.reading, self.tally, self.log),
            *cautions.about_reads(self.reading, self.tally, self.depths()),
            *(doubt.warning for doubt in self._doubts()),
        )

    def _doubts(self) -> Iterator[doubts.Doubt]:
        return doubts.in_counts(self.reading, self.tally, self.log)


def reduce_reading(reading: Reading) -> Dataset:
    """The data on all their SNPs or, where the gaps in those would bias f2, on a sound set."""
    names, options = reading.names, reading.options
    sample = None if reading.source.microsatellites else SnpSample(len(names))
    kept = Kept() if options.individuals and reading.source.individuals else None
    first = Pass(reading, sample if options.mend_gaps else None, kept)
    data = _reduced(first)
    if kept is not None:
        haploid = reading.ploidy.haploid | first.log.haploid
        data = replace(data, panel=kept.panel(names, haploid, reading.by_reads))
    assert data.snps is not None and data.account is not None
    if sample is None or data.snps.complete or not options.mend_gaps:
        return data
    if doubts.lacks_reference_calls(data):
        return replace(data, account=replace(data.account, gaps="biased"))
    verdict = judge_gaps(sample, data.moments)
    if not verdict.spread:
        return replace(data, account=replace(data.account, gaps="harmless"))
    required = tuple(names[k] for k in verdict.required)
    if verdict.mended and options.max_missing != 1:
        # Those SNPs may leave a pair with none to share, or too few blocks.
        with suppress(InputError):
            sound = _reduced(Pass(replace(reading, required=required)))
            sound = replace(sound, snps=data.snps, panel=data.panel)
            return doubts.with_gaps(sound, verdict, mended=True)
    return doubts.with_gaps(data, verdict, mended=False)


def _reduced(first: Pass) -> Dataset:
    reading, source, names, options = first.reading, first.source, first.names, first.options
    n = len(names)
    spread = Spread(n, 0, options.block_size) if options.block_size else None
    most = max(options.max_blocks, options.max_sums // n**2)
    runs, n_blocks = collect(first.blocks(f"Reading {source.name}", spread), most)
    cautions.require_data(source.name, names, first.tally, first.log)
    cautions.require_blocks(source.name, n_blocks, first.tally.snps, first.log, options)
    assert runs is not None
    snps = Rereading(reading, first.tally, runs)
    counts = np.array(runs.counts[:, :1] if snps.complete else runs.counts)
    cautions.require_shared(source.name, names, counts)

    noise, (i, j) = first.tally.remaining_noise(), np.triu_indices(n, 1)
    sums = runs.sums - counts * (noise[i] + noise[j])
    moments = Moments.from_blocks(
        Blocks(sums, counts, None if source.microsatellites else runs.between)
    )
    if n_blocks > len(counts) and spread is not None:
        if not snps.complete or runs.sizes.sum() / n_blocks != options.block_size:
            spread = Spread(n, runs.sums.sum(0) / counts.sum(0), counts.sum(0) / n_blocks)
            for _ in Pass(reading).blocks("Finding the errors", spread):
                pass
        moments = replace(moments, standard_errors=spread.standard_errors(), merged_from=n_blocks)
    moments = cautions.with_usable_errors(source.name, moments)

    account = first.account(_describe_blocks(first, runs, n_blocks), tuple(_locations(runs)))
    warnings = (*first.warnings(account), *cautions.about_blocks(names, moments))
    data = Dataset(names, moments, int(runs.sizes.sum()), warnings, account, snps)
    return replace(data, warnings=(*warnings, *(d.warning for d in doubts.in_estimates(data))))


def _locations(runs: Runs) -> Iterator[str]:
    ends = np.cumsum(runs.sizes)
    for k, (end, size) in enumerate(zip(ends, runs.sizes, strict=True)):
        first, last = taken(runs.firsts, k), taken(runs.lasts, k)
        if not (first and last) or np.isnan(first[1]):
            yield f"SNPs {end - size + 1:,}-{end:,}"
        else:
            other = f"{last[0]}:" * (last[0] != first[0])
            yield f"{first[0]}:{first[1]:,.0f}-{other}{last[1]:,.0f}"


def _describe_blocks(first: Pass, runs: Runs, n_blocks: int) -> str:
    options, n_kept = first.options, first.tally.snps
    unit = "microsatellite" if first.source.microsatellites else "SNP"
    n_snps = int(runs.sizes.sum())
    mean = round(n_snps / n_blocks)
    size = f"{'about ' * (mean * n_blocks != n_snps)}{mean:,} {unit}{'s' * (mean > 1)}"
    if options.block_length is not None:
        size = f"{options.block_length} ({size})"
    elif n_kept > n_snps:
        size += f" (the last {n_kept - n_snps:,} do not fill one)"
    merged = f", merged into {len(runs.sizes)} groups" * (n_blocks > len(runs.sizes))
    return f"{n_blocks:,} blocks of {size}{merged}"


class Rereading:
    """The `Snps` of a first pass. An input that is small enough is read only once more."""

    def __init__(self, reading: Reading, first: Tally, runs: Runs) -> None:
        self._reading, self._first, self._ends = reading, first, np.cumsum(runs.sizes)
        self._kept: list[Frequencies] | None = None
        self.n_blocks = len(self._ends)
        self.complete = bool((runs.counts == runs.sizes[:, None]).all())

    def read(self, names: Sequence[str]) -> Iterator[Frequencies]:
        if self._kept is None and self._first.snps * len(self._reading.names) <= _CELLS_KEPT:
            self._kept = list(self._everything())
        columns = [self._reading.names.index(name) for name in names]
        for values, noise, seen, blocks in self._kept or self._everything():
            yield Frequencies(values[:, columns], noise[:, columns], seen[:, columns], blocks)

    def shared(self, names: Sequence[str]) -> Moments | None:
        pairs = len(names) * (len(names) - 1) // 2
        sums, between = np.zeros((2, self.n_blocks, pairs))
        counts = np.zeros((self.n_blocks, 1))
        for chunk in self.read(names):
            if (rows := chunk.seen.all(1)).any():
                blocks, starts = np.unique(chunk.blocks[rows], return_index=True)
                cells = Cells(chunk.values[rows], chunk.noise[rows], None, None)
                for runs in run_sums(SnpTerms.of(cells), starts):
                    these, blocks = np.split(blocks, [len(runs.sizes)])
                    sums[these] += runs.sums
                    between[these] += runs.between
                    counts[these] += runs.counts
        if np.count_nonzero(counts) < 2:
            return None
        return Moments.from_blocks(Blocks(sums, counts, between))

    def _everything(self) -> Iterator[Frequencies]:
        name, tally = self._reading.source.name, Tally(self._reading)
        constant = self._first.remaining_noise()
        try:
            for chunk in self._reading.chunks(f"Reading {name} again", Log()):
                rows = np.arange(tally.snps, tally.snps + len(chunk.totals))
                cells, seen = tally.add(chunk), chunk.totals > 0
                noise = cells.noise if tally.streamed else constant * seen
                blocks = np.searchsorted(self._ends, rows, "right")
                whole = Frequencies(cells.values, noise, seen, blocks)
                yield Frequencies(*(part[blocks < self.n_blocks] for part in whole))
        except (InputError, OSError, WrongPloidyError, WrongUseError):
            raise InputGoneError(f"{name} can no longer be read") from None
        if not np.allclose(tally.signature, self._first.signature, rtol=1e-12, atol=0):
            raise InputGoneError(f"{name} has changed since it was read")
