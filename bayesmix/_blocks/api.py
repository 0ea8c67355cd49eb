"""The ways in and out: files, tree sequences and arrays to `Data`, and back to files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bayesmix._blocks import cautions
from bayesmix._blocks.cautions import with_usable_errors
from bayesmix._blocks.doubts import in_estimates, with_untested_gaps
from bayesmix._blocks.f2_folder import F2Folder, is_f2_folder
from bayesmix._blocks.matrices import read_f2
from bayesmix._blocks.options import ReadOptions
from bayesmix._blocks.reading import GAP_REASONS, Reading, open_input
from bayesmix._blocks.reduce import Pass, reduce_reading
from bayesmix._blocks.stored import is_stored, read_stored, write_stored
from bayesmix._blocks.sums import most_cells
from bayesmix._genotypes.choices import ChromosomeList, SampleList, listed_items
from bayesmix._genotypes.counts import header_names, write_chunks
from bayesmix._genotypes.detect import input_files, input_paths
from bayesmix._genotypes.in_memory import open_arrays
from bayesmix._genotypes.source import Chunk, Source
from bayesmix._support.errors import InputError, warn
from bayesmix._support.files import StrPath, guarding_inputs, note_inputs, refuse_inputs, replacing
from bayesmix._support.progress import showing_progress
from bayesmix._support.views import unwrap, wrap
from bayesmix._values.dataset import Data, Dataset

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Check = Callable[[tuple[str, ...]], object]
# A counts file may hold more populations than an analysis.
_MOST_COLUMNS = 5000


def read_data(
    source: Any,
    *,
    populations: StrPath | Mapping[Any, Any] | None = None,
    population_column: str | int | None = None,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    drop_samples: SampleList | None = None,
    use: str | None = None,
    chromosomes: ChromosomeList | None = None,
    drop_chromosomes: ChromosomeList | None = None,
    transversions: bool = False,
    max_missing: float | None = None,
    block_size: int | None = None,
    block_length: str | None = None,
    correction: str | None = None,
    heterozygosities: StrPath | Mapping[str, float] | None = None,
    pool_sizes: StrPath | Mapping[str, int] | None = None,
    f2_errors: StrPath | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Data:
    """Read allele counts or genotypes, and reduce them to covariances in genomic blocks.

    Memory does not grow with the number of SNPs. Each pair of populations is compared at the
    SNPs that both have, so missing data need no filling in.

    Parameters
    ----------
    source : path, list of paths, or tskit.TreeSequence
        TreeMix counts (of SNPs or microsatellites), VCF, BCF, PLINK bed, pgen, ped or .frq.strat,
        EIGENSTRAT, ANGSD's Beagle likelihoods or .haplo, sync, an f2 folder of ADMIXTOOLS 2, or a
        file from `write_data`. The content tells the format. Several files, or a pattern like
        ``"chr*.vcf.gz"``, are read end to end.
    populations : path or mapping, optional
        Each sample's population. A VCF needs it; PLINK's family ids, EIGENSTRAT's labels and a
        tree sequence's populations serve without it. For ANGSD's files, it lists the samples in
        their order.
    population_column : str or int, optional
        The title of the map's column of populations, or its number, counted from 1.
    keep, drop : names, optional
        The populations to use, or to leave out.
    drop_samples : names or path, optional
        The individuals to leave out, or a file with one name on each line.
    use : {"calls", "reads"}, optional
        What an individual's value comes from. "reads" is AD, RO and AO, or else the genotype
        likelihoods. By default they are used if any population is too shallow for calls.
    chromosomes, drop_chromosomes : names and ranges, optional
        The chromosomes to use, or to leave out, such as ``"1-22"`` or ``["X", "Y", "MT"]``.
    transversions : bool
        Use transversions only, which the damage in ancient DNA does not mimic.
    max_missing : float, optional
        Skip a SNP if more than this share of the populations has no data there.
    block_size : int, optional
        SNPs in a block; a last, short block is dropped. The default is about 200 blocks.
    block_length : str, optional
        Blocks by distance instead, such as ``"2Mb"`` or ``"5cM"``.
    correction : {"individuals", "per-snp", "treemix", "none"}, optional
        The sampling noise t to subtract. "individuals", the default for genotypes, takes it from
        the spread between them. With x of N alleles and p = x/N, "per-snp", the default for
        counts, takes p(1-p)/(N-1) at each SNP, and "treemix" one constant for each population.
    heterozygosities : path or mapping, optional
        For populations whose noise cannot be estimated, such as pseudo-haploid ones.
    pool_sizes : path or mapping, optional
        The number of chromosomes in each population's pool. The counts, or a VCF's allele
        depths, are then reads, and both stages of sampling are corrected.
    f2_errors : path, optional
        ``source`` is then a matrix of f2, and this file holds its standard errors.
    jobs : int, optional
        Threads for reading a large input. The default is all cores, up to 8.
    progress : bool

    Returns
    -------
    Data

    Examples
    --------
    >>> data = read_data("snps.vcf.gz", populations="popmap.txt")  # doctest: +SKIP
    >>> print(data)  # doctest: +SKIP
    """
    options = ReadOptions.among(locals(), individuals=True)
    with showing_progress(progress):
        data = load_data(source, options)
    warn(data.warnings)
    return wrap(data)


def data_from_counts(
    counts: "ArrayLike",
    totals: "ArrayLike",
    populations: Sequence[str],
    *,
    chromosomes: "ArrayLike | None" = None,
    positions: "ArrayLike | None" = None,
    max_missing: float | None = None,
    block_size: int | None = None,
    block_length: str | None = None,
    correction: str = "per-snp",
    heterozygosities: StrPath | Mapping[str, float] | None = None,
    pool_sizes: StrPath | Mapping[str, int] | None = None,
) -> Data:
    """Reduce allele counts that are already in memory. The options are those of `read_data`.

    Parameters
    ----------
    counts : array of SNPs by populations
        Copies of one allele. SNPs must be in genome order.
    totals : array or number
        Alleles seen, which broadcasts against ``counts``; 0 where data are missing.
    populations : names of the columns
    chromosomes, positions : arrays with a value for each SNP, optional
        Positions are in base pairs.

    Returns
    -------
    Data

    Examples
    --------
    >>> import numpy as np
    >>> counts = np.random.default_rng(1).integers(0, 21, (1000, 3))
    >>> data_from_counts(counts, 20, ["A", "B", "C"], block_size=20)
    <Data: 3 populations, 1,000 SNPs in 50 blocks>
    """
    options = ReadOptions(
        max_missing=max_missing,
        block_size=block_size,
        block_length=block_length,
        correction=correction,
        heterozygosities=heterozygosities,
        pool_sizes=pool_sizes,
    )
    data = _reduce(open_arrays(counts, totals, populations, chromosomes, positions), options)
    warn(data.warnings)
    return wrap(data)


def write_data(data: Data, path: StrPath) -> None:
    """Store the block statistics, so that a large input is read only once.

    `read_data` and every command take the file as input. By custom its name ends in ``.npz``.
    """
    write_stored(unwrap(data), path)


def write_counts(
    source: Any,
    path: StrPath,
    *,
    populations: StrPath | Mapping[Any, Any] | None = None,
    population_column: str | int | None = None,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    drop_samples: SampleList | None = None,
    use: str | None = None,
    chromosomes: ChromosomeList | None = None,
    drop_chromosomes: ChromosomeList | None = None,
    transversions: bool = False,
    max_missing: float | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> None:
    """Write TreeMix's counts file, compressed if ``path`` ends in ``.gz``.

    Each cell is the count of the reference allele, then of the other. From reads, a shallow
    individual gives one allele that is drawn from them. The other arguments are those of
    `read_data`.
    """
    options = ReadOptions.among(locals())
    with showing_progress(progress):
        warn(convert_to_counts(source, path, options).warnings)


def load_data(source: Any, options: ReadOptions, check: Check | None = None) -> Dataset:
    """`read_data` without issuing warnings. ``check`` sees the names before the long read."""
    paths, check = input_paths(source), check or (lambda names: None)
    note_inputs(input_files(paths or source))
    if is_f2_folder(paths):
        return _from_folder(paths[0], options, check)
    if options.f2_errors is None and not any(map(is_stored, paths)):
        return _reduce(open_input(paths or source, options), options, check)
    if len(paths) != 1:
        raise InputError("Stored block statistics or a matrix of f2 must be the only input.")
    path = paths[0]
    data = read_stored(path) if options.f2_errors is None else read_f2(path, options.f2_errors)
    data = with_untested_gaps(data, str(path))
    _refuse_changes(data, options, str(path))
    names = options.chosen(data.populations, str(path))
    check(names)
    return data if names == data.populations else _subset(data, names, str(path))


def _from_folder(path: Path, options: ReadOptions, check: Check) -> Dataset:
    folder = F2Folder(path)
    names = options.chosen(folder.populations, str(path))
    if options.f2_errors is not None:
        raise InputError(f"{path}: an f2 folder gives its own errors. Leave out --f2-errors.")
    check(names)
    data = folder.read(names)
    _refuse_changes(data, options, str(path))
    return data


def _subset(data: Dataset, names: tuple[str, ...], path: str) -> Dataset:
    subset = data.subset(names)
    if not subset.n_blocks:
        return subset
    subset = replace(subset, moments=with_usable_errors(path, subset.moments))
    before, after = ([doubt.warning for doubt in in_estimates(x)] for x in (data, subset))
    kept = [warning for warning in data.warnings if warning not in before]
    return replace(subset, warnings=(*kept, *after, *_unlike_a_direct_read(data, subset, path)))


def _unlike_a_direct_read(data: Dataset, subset: Dataset, path: str) -> Iterator[str]:
    remedy = "For that, give --keep or --drop with the counts or genotypes themselves."
    if subset.n_blocks < data.n_blocks:
        yield (
            f"{path} holds its {data.n_blocks:,} blocks as {subset.n_blocks} groups. With some "
            "populations left out, the standard errors come from those groups, so the likelihood "
            f"is not that of a direct read of these populations, and the graph may differ. {remedy}"
        )
    if (account := data.account) is None or not account.samples:
        return
    chosen = []
    if GAP_REASONS & set(account.skipped) or account.gaps == "biased":
        chosen.append("SNPs")
    by_default = not (account.options.get("block_size") or account.options.get("block_length"))
    if by_default and most_cells(len(data.populations)) < most_cells(len(subset.populations)):
        chosen.append("blocks")
    if chosen:
        yield (
            f"The {' and '.join(chosen)} in {path} were chosen for all of its populations, so with "
            f"some left out the likelihood may not be that of a direct read. {remedy}"
        )


def _reduce(source: Source, options: ReadOptions, check: Check = lambda names: None) -> Dataset:
    names = options.chosen(source.populations, source.name)
    reading = Reading.of(source, names, options)
    check(names)
    return reading.run(reduce_reading)


def _refuse_changes(data: Dataset, options: ReadOptions, path: str) -> None:
    """Without the SNPs, only the choice of populations can still be made."""
    stored = data.account.options if data.account else {}
    files = ("populations", "population_column", "heterozygosities", "pool_sizes", "drop_samples")
    for name in (*options.recorded(), "use", *files):
        value = getattr(options, name)
        if value is not None and value != stored.get(name):
            made = f" (it was made with {stored[name]})" if stored.get(name) is not None else ""
            raise InputError(
                f"{path}: holds no SNPs, so --{name.replace('_', '-')} cannot be applied to "
                f"it{made}. Leave the option out, or read the counts or genotypes."
            )


class Conversion(NamedTuple):
    account: str
    warnings: tuple[str, ...]


def refuse_overwriting(source: Any, output: StrPath, options: ReadOptions) -> None:
    tables = [options.populations, options.heterozygosities, options.pool_sizes, options.f2_errors]
    tables += listed_items(options.drop_samples)
    with guarding_inputs():
        note_inputs([*input_files(source), *(x for x in tables if isinstance(x, str | Path))])
        refuse_inputs([output])


def convert_to_counts(source: Any, output: StrPath, options: ReadOptions) -> Conversion:
    refuse_overwriting(source, output, options)
    paths = input_paths(source)
    if any(map(is_stored, paths)):
        raise InputError("Stored block statistics hold no SNPs, so they cannot give counts.")
    if is_f2_folder(paths):
        raise InputError(
            f"{paths[0]}: is a folder. An f2 folder holds no SNPs, so it cannot give counts. To "
            "store its blocks in one file, end the output's name in .npz."
        )
    opened = open_input(source, options)
    if opened.microsatellites:
        raise InputError(f"{opened.name}: holds microsatellites, which have no allele counts.")
    names = options.chosen(opened.populations, opened.name, _MOST_COLUMNS)
    header = header_names(names)

    def written(reading: Reading) -> Pass:
        one = Pass(reading)

        def tallied() -> Iterator[Chunk]:
            for chunk in reading.chunks(f"Reading {opened.name}", one.log):
                one.tally.add(chunk)
                yield chunk

        with replacing(output) as scratch, scratch.open("wb") as file:
            write_chunks(file, header, tallied(), compressed=scratch.suffix.lower() == ".gz")
            cautions.require_data(opened.name, names, one.tally, one.log)
        return one

    done = replace(Reading.of(opened, names, options), drawn=True).run(written)
    account = done.account("", ())
    renamed = [f"'{old}' as '{new}'" for old, new in zip(names, header, strict=True) if old != new]
    warnings = (*done.warnings(account), *cautions.about_losing_individuals(names, done.tally))
    if renamed:
        warnings += (f"A counts file cannot hold every name, so it has {', '.join(renamed)}.",)
    return Conversion(account.text(names), warnings)
