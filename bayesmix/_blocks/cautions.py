"""What makes a data set unusable, and what its user should be told."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from bayesmix._blocks.calls import Depths
from bayesmix._blocks.options import ReadOptions
from bayesmix._blocks.reading import Reading
from bayesmix._blocks.tally import Tally
from bayesmix._genotypes.source import Log, some
from bayesmix._support.errors import InputError, quoted
from bayesmix._values.account import Account, skipped_clause
from bayesmix._values.moments import Blocks, Moments

_FEWEST_BLOCKS = 2
_FEW_READS = 5
_FEW_BLOCKS = 20
_FEW_SHARED_SNPS = 500
_SMALL_SHARE = 0.05
_NOTABLE_INFLATION = 1.15
_NOTABLE_Z = 3.5
_NOTABLE_INBREEDING = 0.25
_ENOUGH_HETEROZYGOTES = 500


def require_data(source: str, names: Sequence[str], tally: Tally, log: Log) -> None:
    if tally.snps == 0:
        raise InputError(f"{source}: there are no usable SNPs{skipped_clause(log.skipped)}.")
    if empty := _named(names, tally.seen == 0):
        raise InputError(
            f"{source}: there are no data at any SNP for the population {empty}. "
            "Leave it out with --drop."
        )


def require_blocks(source: str, n_blocks: int, n_snps: int, log: Log, options: ReadOptions) -> None:
    if n_blocks < _FEWEST_BLOCKS:
        size = options.block_length or options.block_size
        option = "--block-length" if options.block_length else "--block-size"
        remedy = f"Use a smaller {option}, or leave it out." if size else ""
        verb = "SNP gives" if n_snps == 1 else "SNPs give"
        raise InputError(
            f"{source}: too few blocks. {n_snps:,} {verb} {n_blocks}"
            + (f" with a block size of {size}" if size else "")
            + f", and standard errors need at least {_FEWEST_BLOCKS} "
            f"(better {_FEW_BLOCKS} or more){skipped_clause(log.skipped)}. {remedy}".rstrip()
        )


def require_shared(source: str, names: Sequence[str], counts: np.ndarray) -> None:
    """A pair's f2 needs SNPs that both have, and its error needs them in two blocks."""
    blocks = (counts > 0).sum(0)
    if blocks.min() < _FEWEST_BLOCKS:
        shared = "no SNP" if blocks.min() == 0 else "SNPs in one block only"
        raise InputError(
            f"{source}: the populations {_pair(names, blocks.argmin())} share {shared}, so their "
            "distance cannot be measured. Leave one of them out with --drop."
        )


def with_usable_errors(source: str, moments: Moments) -> Moments:
    """No entry may have an error of zero, which would give it all the weight in a fit."""
    errors = moments.standard_errors
    if errors.max() <= 1e-7 * np.abs(moments.covariance).max() + 1e-15:
        raise InputError(
            f"{source}: every block gives the same covariance, so it has no standard errors. "
            "The SNPs do not vary between the populations, or the same lines are repeated."
        )
    usable = errors > 1e-6 * errors.max()
    return replace(moments, standard_errors=np.where(usable, errors, errors[usable].min()))


def about_skipped(account: Account) -> Iterator[str]:
    if account.skipped:
        kept = f"{account.snps_kept:,} of {account.snps_read:,}"
        yield f"Kept {kept} SNPs{skipped_clause(account.skipped)}."


def about_samples(reading: Reading, tally: Tally, log: Log) -> Iterator[str]:
    names, unstated = reading.names, np.isnan(tally.given)
    lone = (tally.single > 0.9 * tally.seen) & (tally.seen - tally.single < _FEW_SHARED_SNPS)
    lone |= tally.pseudo_haploid() & (tally.most == 2)
    if reading.by_reads and (listed := _named(names, lone & unstated)):
        yield (
            f"There is one read or allele at nearly every SNP in {listed}, so the sampling noise "
            "cannot be measured, and the length of the tip cannot be trusted. Give "
            "--heterozygosities to correct it."
        )
    elif listed := _named(names, lone & unstated):
        yield (
            f"No heterozygous individual is seen in {listed}: the data look pseudo-haploid (one "
            "allele for each individual) or fully inbred. With one allele at nearly every SNP, "
            "the sampling noise cannot be measured, and stays in the length of the tip. Give "
            "--heterozygosities to correct it."
        )
    found = reading.pseudo_haploid(log)
    if listed := _named(names, np.isin(names, list(found)) & unstated & ~lone):
        count = sum(found.get(name, 0) for name in compress(names, unstated & ~lone))
        what = f"{count:,} sample{'s' * (count > 1)} of " * reading.source.individuals
        yield (
            f"No heterozygote is seen in {what}{listed}, though many are expected: the data look "
            "pseudo-haploid or fully inbred. Each such individual counts as one allele, not two."
        )


def about_reads(reading: Reading, tally: Tally, depths: Depths) -> Iterator[str]:
    if not reading.by_reads:
        return
    names, source = reading.names, reading.source
    if reading.by_depth:
        why = f"Most reads have no call in {depths.listed(names, depths.uncalled)}"
        if listed := depths.listed(names, depths.shallow):
            why = f"Depth is low in {listed}, where calls can cause false migrations"
        yield f"{why}. So the reads ({source.evidence}) are used; --use calls keeps the calls."
    if reading.drawn:
        yield (
            "A counts file cannot weigh reads, so each shallow individual gives it one allele, "
            "drawn from them. That is unbiased, but less precise than to analyse the input itself, "
            "or to store it with an -o that ends in .npz."
        )
    lone = (tally.alone > 0.9 * tally.seen) & (tally.seen - tally.single >= _FEW_SHARED_SNPS)
    if listed := depths.listed(names, lone & (depths.mean < _FEW_READS) & np.isnan(tally.given)):
        yield (
            f"One shallow individual is all that most SNPs have in {listed}. Its place in the "
            "graph is sound, but the length of its tip, and an f3 with it as the target, assume "
            "that it is not inbred, and are less sure than their errors say. --heterozygosities "
            "can give a relative's value."
        )


def about_losing_individuals(names: Sequence[str], tally: Tally) -> Iterator[str]:
    """For a counts file that is written from genotypes."""
    ratio, due = tally.heterozygote_ratio()
    far = np.abs(ratio - 1) > _NOTABLE_INBREEDING
    if listed := some(compress(names, far & (due > _ENOUGH_HETEROZYGOTES))):
        yield (
            f"The heterozygotes in {listed} are far from what random mating gives. A counts file "
            "does not show that, so its sample-size correction will be wrong. Analyse the "
            "genotypes themselves, or store them with an -o that ends in .npz."
        )


def about_blocks(names: Sequence[str], moments: Moments) -> Iterator[str]:
    blocks = moments.require_blocks("A check of the blocks")
    if len(blocks) < _FEW_BLOCKS:
        yield (
            f"There are only {len(blocks)} blocks, so standard errors and intervals are "
            f"unreliable. Use a smaller --block-size or more SNPs, to get at least {_FEW_BLOCKS}."
        )
    shared = blocks.counts.sum(0)
    few = (shared < _SMALL_SHARE * shared.max()) | (
        shared < min(_FEW_SHARED_SNPS, shared.max() / 2)
    )
    if few.any():
        yield (
            f"{few.sum()} of {len(shared)} pairs of populations share few SNPs; "
            f"{_pair(names, shared.argmin())} share only {shared.min():,.0f}. Their places in the "
            "graph are uncertain. Leave out the populations with most missing data with --drop."
        )
    inflation, z = linkage(moments, blocks)
    if inflation > _NOTABLE_INFLATION and z > _NOTABLE_Z:
        yield (
            "Neighbouring blocks are correlated, so the blocks are too short for the linkage in "
            f"these data: standard errors should be at least {inflation:.2f} times as large, and "
            "intervals may be too narrow. Use a larger --block-size or --block-length."
        )


def linkage(moments: Moments, blocks: Blocks) -> tuple[float, float]:
    """How much larger the errors would be if neighbours counted as one, and that as a z-score.

    Each block's deviation is in units of the errors, so the sum of their squares averages 1 over
    the entries if the smallest blocks are independent, and the sum of products of neighbours 0.
    """
    size = len(blocks)
    deviations = moments.standardise(blocks.covariances() - moments.covariance)
    deviations /= np.sqrt(size * (size - 1) * deviations.shape[1])
    squares = np.einsum("bk,bk->b", deviations, deviations)
    products = np.einsum("bk,bk->b", deviations[1:], deviations[:-1])
    excess = squares.sum() - 1 + 2 * products.sum()
    variance = 4 * products @ products + (size * squares.var() if moments.merged_from else 0)
    return float(np.sqrt(max(1 + excess, 0))), float(excess / np.sqrt(max(variance, 1e-12)))


def _named(names: Sequence[str], chosen: np.ndarray) -> str:
    return quoted(compress(names, chosen))


def _pair(names: Sequence[str], index: np.intp) -> str:
    i, j = np.triu_indices(len(names), 1)
    return f"'{names[i[index]]}' and '{names[j[index]]}'"
