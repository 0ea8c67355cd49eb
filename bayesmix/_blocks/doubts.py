"""Signs that a data set can give a false result, each with its likely causes and what helps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from bayesmix._blocks.calls import Depths
from bayesmix._blocks.gaps import GapVerdict
from bayesmix._blocks.reading import Reading
from bayesmix._blocks.tally import Tally
from bayesmix._genotypes.source import Log, some
from bayesmix._values.dataset import Dataset
from bayesmix._values.moments import f2_matrix
from bayesmix._values.noise import clear_z

_LEVEL = 0.005
_SNPS_FOR_EACH_POPULATION = 60
_MICROSATELLITES_FOR_EACH = 5
# Of the distance that sampling alone would give or, where that is unknown, of the next nearest.
_COPY_OF_NOISE, _COPY_OF_NEAREST = 0.25, 0.01
_DEEP = 10
_UNEVEN = 1.2
_MOSTLY_HETEROZYGOUS = 0.6
_NEARLY_ALL = 0.99
_NAMED = 6
_TELLING_HETEROZYGOTES = 50
# A Poisson depth of 2.8 leaves this share of the calls without reads.
_MANY_GAPS, _FEWER_HETEROZYGOTES = 0.06, 0.03
_LIKE_POOLS = "heterozygotes at most SNPs (--pool-sizes)"
_NO_REFERENCE = "no 0/0 calls, as when files of single samples are merged (call them jointly)"


class Doubt(NamedTuple):
    """``cause`` is a few words and an option, for other warnings to point to."""

    cause: str
    warning: str


def causes(data: Dataset) -> tuple[str, ...]:
    """Why a poor fit to these data may be no sign of migration."""
    seen_in_snps = data.account.doubts if data.account else ()
    return (*seen_in_snps, *(doubt.cause for doubt in in_estimates(data)))


def lacks_reference_calls(data: Dataset) -> bool:
    """That explains every other fault, so none is looked for."""
    return data.account is not None and _NO_REFERENCE in data.account.doubts


def look_like_pools(data: Dataset) -> bool:
    """Whether most populations have more heterozygotes than diploids can."""
    is_seen = data.account is not None and _LIKE_POOLS in data.account.doubts
    return is_seen or bool(_too_heterozygous(data).mean() > 0.5)


def overcorrection(data: Dataset) -> str:
    """What makes the sample-size correction take away too much, and the options that help."""
    account = data.account
    if lacks_reference_calls(data):
        return f"there are {_NO_REFERENCE}"
    if account and account.pool_sizes:
        return (
            "the pools' sizes are too small, or two pools share individuals. --pool-sizes counts "
            "chromosomes, two for each diploid"
        )
    if account and account.options.get("correction") == "individuals":
        return (
            "pools were called as diploids (give --pool-sizes), a population is a single clone or "
            "hybrid (--correction none), or it mixes distinct groups or shares relatives with "
            "another (mend --populations)"
        )
    return (
        "the individuals are clones or hybrids, paralogs were collapsed, pools were called as "
        "diploids, or two populations share samples. Read genotypes with --correction individuals, "
        "or a VCF of pools with --pool-sizes; counts of clones need --correction none"
    )


def is_corrected(data: Dataset) -> bool:
    return data.account is not None and data.account.options.get("correction") != "none"


def in_counts(reading: Reading, tally: Tally, log: Log) -> Iterator[Doubt]:
    """What only a pass over the SNPs shows."""
    names, source = reading.names, reading.source
    if source.microsatellites or reading.pool_sizes:
        return
    mean, variance, inverse = tally.alleles()
    if source.individuals and source.called:
        gapped = mean * tally.seen < _NEARLY_ALL * tally.most * tally.snps
        lacking = ~np.isin(names, list(log.with_reference)) & gapped
        if (lacking := lacking & (tally.unlike > _TELLING_HETEROZYGOTES)).any():
            where = "at all" if not log.with_reference else f"in {_named(names, lacking)}"
            yield Doubt(
                _NO_REFERENCE,
                f"There is no 0/0 (homozygous reference) call {where}. When VCFs of single "
                "samples' variants are merged, each 0/0 becomes missing, so frequencies are wrong "
                "and no result can be trusted. Call the samples jointly, as with 'bcftools mpileup "
                "-a AD' on all the BAM files, or with GATK's GenotypeGVCFs.",
            )
            return
    if source.individuals:
        yield from _of_depth(reading, tally, log)
    # Unlike a number of calls, depth is odd half the time, has no ceiling, and varies at least as
    # a Poisson count does.
    like_reads = (mean >= _DEEP) & (tally.odd > 0.4 * tally.seen) & (variance > 0.8 * mean)
    like_reads &= (tally.most - mean) ** 2 > 5 * variance
    if source.reads or (not source.individuals and like_reads.mean() >= 0.5):
        yield Doubt(
            "reads of pools that count as chromosomes (--pool-sizes)",
            f"The counts {'are' if source.reads else 'look like'} reads of pools. Without the "
            "pools' sizes each read counts as a chromosome, so tips are too long and f3 is too "
            "high, which hides admixture. For pools, give --pool-sizes.",
        )
    # Among several individuals the correction is sound, so no estimate would give this away.
    mostly = (tally.unlike > _MOSTLY_HETEROZYGOUS * tally.pairs) & (mean > 2) & (tally.seen > 200)
    if mostly.mean() > 0.5:
        yield Doubt(
            _LIKE_POOLS,
            f"The samples of {_named(names, mostly)} are heterozygous at most SNPs, which is "
            "impossible under random mating. Pools that were called as diploids look like this, "
            "and so do collapsed paralogs; both hide drift. For pools, give --pool-sizes.",
        )
    if reading.options.correction == "treemix":
        if uneven := _named(names, (mean * inverse > _UNEVEN) & (mean < _DEEP)):
            yield Doubt(
                "uneven coverage under one constant correction (--correction per-snp)",
                f"The few alleles seen in {uneven} vary in number from SNP to SNP, which TreeMix's "
                "constant correction cannot follow. That can bias f3 and cause false migrations. "
                "Use 'bayesmix run' or 'bayesmix convert' with --correction per-snp.",
            )
        even = tally.pseudo_haploid() & np.isnan(tally.given) & (tally.most > 2)
        if doubled := _named(names, even):
            yield Doubt(
                "pseudo-haploid calls that count twice (--correction per-snp)",
                f"Every count of {doubled} is even: the data look pseudo-haploid. TreeMix's "
                "correction takes them as written, so those tips are too long, and uneven coverage "
                "can cause false migrations. Halve the counts with 'bayesmix convert', or use "
                "--correction per-snp.",
            )
    if stated := _named(names, tally.given > 0.5):
        yield Doubt(
            "an impossible heterozygosity (--heterozygosities)",
            f"The heterozygosity given for {stated} is above 0.5, which is impossible for SNPs, so "
            "the correction is too large. Is it from microsatellites? Mend --heterozygosities.",
        )


def _of_depth(reading: Reading, tally: Tally, log: Log) -> Iterator[Doubt]:
    names, depths = reading.names, Depths.of(log, len(reading.names))
    if not reading.source.called and (listed := depths.listed(names, depths.gapless)):
        yield Doubt(
            "posterior probabilities in place of likelihoods (angsd -doGlf 2)",
            f"The likelihoods of {listed} are weak, and yet hardly ever flat, as they are without "
            "reads. They look like posterior probabilities, whose prior can cause false "
            "migrations. Give the likelihoods themselves, as from 'angsd -doGlf 2'.",
        )
    # Pseudo-haploid calls are single reads, which no prior has touched.
    called = tally.pairs > 0
    if reading.by_reads:
        called = np.isin(names, [population for population, _ in log.by_calls])
    has_reads = reading.source.evidence and not reading.by_reads
    option = "--use reads" if has_reads else "give AD or PL"
    remedy = (
        "Give --use reads."
        if has_reads
        else "Give a VCF that has AD or PL, as from 'bcftools mpileup -a AD', or a Beagle file."
    )
    harm = "A caller's prior pulls shallow samples together, which can cause false migrations."
    if listed := depths.listed(names, shallow := depths.shallow & called):
        yield Doubt(
            f"calls at low depth in {_named(names, shallow)} ({option})",
            f"The calls of {listed} rest on few reads. {harm} {remedy}",
        )
    elif listed := _named(names, called & np.isnan(depths.mean) & _look_shallow(tally)):
        yield Doubt(
            f"calls that may be at low depth in {listed} ({option})",
            f"The samples of {listed} lack many calls and have few heterozygotes, as at low depth. "
            f"{harm} If the depth is under about 8x, start from the reads. {remedy}",
        )


def _look_shallow(tally: Tally) -> np.ndarray:
    """Without depths: many calls are missing, and heterozygotes too.

    That is judged against the populations with few gaps. If there are none, it is against random
    mating, and the gaps must be scattered: whole loci drop out of RAD data at any depth.
    """
    mean, variance, _ = tally.alleles()
    ratio, due = tally.heterozygote_ratio()
    missing, diploid = 1 - mean / tally.most, tally.pairs > 0.4 * mean * tally.seen
    gapped = diploid & (missing > _MANY_GAPS) & (due > _TELLING_HETEROZYGOTES)
    margin = _FEWER_HETEROZYGOTES + 3 / np.sqrt(np.maximum(due, 1))
    full = diploid & (missing < _MANY_GAPS / 3) & (tally.most > 2)
    if not full.any():
        return np.asarray(gapped & (ratio < 1 - margin) & (variance < 2.5 * mean * missing))
    share = tally.unlike / np.maximum(tally.pairs, 1)
    fewer = share < (1 - 2 * margin) * np.median(share[full])
    return np.asarray(gapped & (fewer | (ratio < np.median(ratio[full]) - margin)))


def in_estimates(data: Dataset) -> Iterator[Doubt]:
    """What the blocks and the account show, so also in stored data and in any subset."""
    if data.moments.blocks is None or lacks_reference_calls(data):
        return
    # With most calls heterozygous, populations are alike and f2 is negative for that reason alone.
    impossible = _too_heterozygous(data)
    if listed := _named(data.populations, impossible):
        highest = max(sample.heterozygosity for sample in data.population_samples.values())
        yield Doubt(
            f"too many heterozygotes in {listed} (--pool-sizes, --correction)",
            f"The heterozygosity of {listed} comes out as up to {highest:.2f}, but above 0.5 is "
            "impossible for SNPs under random mating. The sample-size correction then overshoots, "
            f"as it does when {overcorrection(data)}.",
        )
    explained = impossible[:, None] & impossible
    copies = _copies(data) & ~explained
    if listed := _named(data.populations, copies.any(1)):
        cause = f"copies among {listed} (--drop)"
        warning = (
            f"The populations {listed} each have the same frequencies as another at nearly every "
            "SNP, far closer than two samples of one population would be. They look like copies, "
            "which can cause false migrations. If so, leave one out with --drop."
        )
        if is_corrected(data) and data.sampling_noise[copies.any(1)].any():
            cause += " or clones (--correction none)"
            warning += (
                " If they are clones, the sample-size correction overshoots and makes their f2 "
                "negative: use --correction none."
            )
        yield Doubt(cause, warning)
    yield from _negative_f2(data, copies | explained)
    account, n = data.account, len(data.populations)
    repeats = account is not None and account.microsatellites
    if data.n_snps < n * (_MICROSATELLITES_FOR_EACH if repeats else _SNPS_FOR_EACH_POPULATION):
        loci = f"{data.n_snps:,} {'microsatellites' if repeats else 'SNPs'}"
        yield Doubt(
            f"only {loci} (--keep fewer populations)",
            f"There are only {loci}, very few for {n} populations, so the graph may be mostly "
            "noise. If filters such as --max-missing removed many, loosen them. Otherwise use "
            "fewer populations with --keep, and see what recurs with --bootstrap.",
        )


def with_gaps(data: Dataset, verdict: GapVerdict, mended: bool) -> Dataset:
    """The data with what was found about their gaps, and what was done."""
    assert data.account is not None
    listed, required = (
        some((data.populations[k] for k in group), _NAMED)
        for group in (verdict.blamed, verdict.required)
    )
    found = (
        f"The gaps in {listed} are related to allele frequency, as when panels of SNPs are merged "
        f"or alleles drop out. On each pair's own SNPs, f2 is out of scale by up to "
        f"{verdict.spread:.1%}, which can cause false migrations."
    )
    if mended:
        account = replace(data.account, gaps="avoided")
        warning = (
            f"{found} So only the {account.snps_kept:,} SNPs without a gap in {required} are used. "
            "To keep more, leave out sparse populations with --drop; --max-missing 1 keeps all, "
            "with the bias."
        )
    else:
        cause = f"gaps in {listed} that are related to allele frequency (--drop, --max-missing)"
        account = replace(data.account, gaps="biased", doubts=(cause, *data.account.doubts))
        asked = verdict.mended and account.options["max_missing"] == 1
        why = "--max-missing 1 asks for that" if asked else "too few are free of those gaps"
        warning = (
            f"{found} All SNPs are used, since {why}, so any migration may be an artefact. Leave "
            "those populations out with --drop, or compare with a lower --max-missing."
        )
    return replace(data, warnings=(warning, *data.warnings), account=account)


def with_untested_gaps(data: Dataset, path: str) -> Dataset:
    """Stored data, with a warning if they have gaps and are older than the test of those."""
    account, blocks = data.account, data.moments.blocks
    if not (account and account.samples and blocks) or account.gaps or account.microsatellites:
        return data
    shared = blocks.counts.sum(0)
    if shared.min() > _NEARLY_ALL * shared.max():
        return data
    cause = "gaps that were never tested ('bayesmix convert' the original input again)"
    warning = (
        f"{path} was stored by a version that did not test whether its gaps are related to allele "
        "frequency, which can cause false migrations. To test them, run 'bayesmix convert' on the "
        "counts or genotypes again."
    )
    account = replace(account, gaps="untested", doubts=(cause, *account.doubts))
    return replace(data, warnings=(*data.warnings, warning), account=account)


def _copies(data: Dataset) -> np.ndarray:
    """(n, n): the pairs that differ by far less than their sampling noise."""
    noise = data.sampling_noise[:, None] + data.sampling_noise
    apart = f2_matrix(data.moments.covariance) + noise * is_corrected(data)
    np.fill_diagonal(apart, np.inf)
    if len(apart) < 3 or not data.population_samples:
        return (apart < _COPY_OF_NOISE * noise) & bool(data.population_samples)
    second = np.sort(apart, 1)[:, 1]
    nearest = np.maximum(_COPY_OF_NEAREST * np.minimum(second[:, None], second), 1e-12)
    return apart < np.where(noise > 0, _COPY_OF_NOISE * noise, nearest)


def _negative_f2(data: Dataset, explained: np.ndarray) -> Iterator[Doubt]:
    blocks = data.moments.require_blocks("A check of f2")
    i, j = np.triu_indices(len(explained), 1)
    f2 = blocks.f2()
    errors = np.linalg.norm(blocks.sums - blocks.counts * f2, axis=0) / blocks.counts.sum(0)
    z = f2 / np.maximum(errors, 1e-12)
    negative = (z < -clear_z(_LEVEL / len(z), len(blocks))) & ~explained[i, j]
    if negative.any():
        k = np.where(negative, z, 0).argmin()
        pair = f"'{data.populations[i[k]]}' and '{data.populations[j[k]]}'"
        others = f", as it is for {negative.sum() - 1} more" * int(negative.sum() > 1)
        option = "--pool-sizes" if data.account and data.account.pool_sizes else "--correction"
        yield Doubt(
            f"a negative f2 between {pair} ({option})",
            f"The f2 of the pair {pair} is clearly negative ({f2[k]:.2g}, z = {z[k]:.1f}){others}. "
            "No history gives that, and it can cause false migrations. The sample-size correction "
            f"overshoots, as it does when {overcorrection(data)}.",
        )


def _too_heterozygous(data: Dataset) -> np.ndarray:
    account = data.account
    if not (account and account.samples and is_corrected(data)) or account.microsatellites:
        return np.zeros(len(data.populations), bool)
    _, missing, heterozygosity, _ = np.array([sample[:4] for sample in account.samples]).T
    # A SNP's value lies between 0 and 1, so its standard deviation is at most a half.
    return heterozygosity > 0.5 + 4 * 0.5 / np.sqrt(np.maximum(data.n_snps * (1 - missing), 1))


def _named(names: Sequence[str], chosen: np.ndarray) -> str:
    return some(compress(names, chosen), _NAMED)
