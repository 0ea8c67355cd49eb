"""The account of a data set: what was read, what was kept, and each population's sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np


class PopulationSample(NamedTuple):
    """One population's sample, as means over the SNPs at which it has data.

    ``sampling_noise`` is the variance t that sampling adds to an allele frequency. It is
    estimated also where the correction is 'none', and then not subtracted. ``depth`` is the
    reads of an individual over all SNPs, gaps included, or None if the input does not tell.
    """

    alleles: float
    missing: float
    heterozygosity: float
    sampling_noise: float
    depth: float | None = None


@dataclass(frozen=True)
class Account:
    """What was done to an input.

    Attributes
    ----------
    blocks
        How SNPs were grouped, in words.
    locations
        Where each stored block lies.
    options
        The choices that shaped the sums.
    samples
        Empty for an f2 folder, which does not describe them.
    pseudo_haploid
        In each population that has any, the samples that count as one allele.
    pool_sizes
        The chromosomes in each pool, if the counts were taken as reads.
    gaps
        Whether they bias f2: 'harmless', 'avoided' by leaving SNPs out, 'biased', or 'untested' in
        an old stored file. Empty if there are none, or if no test was needed.
    doubts
        What was seen in the SNPs that can make a false result, each with the option that helps.
    reads
        The fields that individuals' values came from, or empty if from their calls.
    """

    source: str
    snps_kept: int
    skipped: dict[str, int]
    blocks: str
    locations: tuple[str, ...]
    options: dict[str, Any]
    samples: tuple[PopulationSample, ...]
    microsatellites: bool = False
    calls_without_reads: int = 0
    pseudo_haploid: dict[str, int] = field(default_factory=dict)
    pool_sizes: dict[str, int] = field(default_factory=dict)
    gaps: str = ""
    doubts: tuple[str, ...] = ()
    reads: str = ""
    dropped_samples: tuple[str, ...] = ()

    @property
    def snps_read(self) -> int:
        return self.snps_kept + sum(self.skipped.values())

    def subset(self, kept: np.ndarray, names: Sequence[str]) -> "Account":
        """For the populations ``names``, which stand at the indices ``kept``."""
        return replace(
            self,
            samples=tuple(self.samples[index] for index in kept if self.samples),
            pseudo_haploid={name: n for name, n in self.pseudo_haploid.items() if name in names},
            pool_sizes={name: n for name, n in self.pool_sizes.items() if name in names},
        )

    def sentences(self) -> tuple[str, ...]:
        loci = "microsatellites" if self.microsatellites else "SNPs"
        read = f"Read {self.snps_read:,} {loci} from {self.source} and kept {self.snps_kept:,}"
        if not self.samples:
            return (f"{read}{skipped_clause(self.skipped)}.", f"They lie in {self.blocks}.")
        correction = f"sample-size correction '{self.options['correction']}'"
        if sizes := self.pool_sizes.values():
            most = f" to {max(sizes):,}" * (max(sizes) > min(sizes))
            correction += f", for reads of pools of {min(sizes):,}{most} chromosomes"
        details = f"; {self.blocks}; {correction}" if self.blocks else ""
        reads = f", from their individuals' reads ({self.reads})" * bool(self.reads)
        dropped = len(self.dropped_samples)
        without = f", without {dropped:,} dropped sample{'s' * (dropped > 1)}" * bool(dropped)
        unread = f"; {self.calls_without_reads:,} calls without reads count as missing"
        return (
            f"{read}{skipped_clause(self.skipped)}{unread if self.calls_without_reads else ''}.",
            f"{len(self.samples)} populations{reads}{without}{details}.",
        )

    def text(self, populations: Sequence[str]) -> str:
        if not self.samples:
            return "\n".join([*self.sentences(), f"Populations: {', '.join(populations)}."])
        width = max(map(len, ("population", *populations)))
        spread = "variance" if self.microsatellites else "heterozygosity"
        rows = [
            f"{name:{width}}  {s.alleles:7.1f}  {s.missing:7.1%}  {s.heterozygosity:14.4f}"
            for name, s in zip(populations, self.samples, strict=True)
        ]
        header = f"{'population':{width}}  alleles  missing  {spread:>14}"
        if any(sample.depth is not None for sample in self.samples):
            depths = ("-" if s.depth is None else f"{s.depth:.1f}" for s in self.samples)
            rows = [f"{row}  {depth:>6}" for row, depth in zip(rows, depths, strict=True)]
            header += "   depth"
        return "\n".join([*self.sentences(), header, *rows])


def skipped_clause(skipped: Mapping[str, int]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
    return f"; skipped {reasons}" if reasons else ""
