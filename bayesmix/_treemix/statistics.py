"""threepop, fourpop and f4ratio, each as a stream of the text that it prints."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesmix._blocks.options import ReadOptions
from bayesmix._fstats.estimates import Estimator, all_f3, all_f4, denominator_warnings
from bayesmix._fstats.shared import SharedEstimator, unshared_warnings
from bayesmix._genotypes.source import tidy_name
from bayesmix._graph_files.treemix_reader import safe_names
from bayesmix._support.errors import InputError, located, require_populations
from bayesmix._support.text import read_text
from bayesmix._treemix.flags import Arguments, print_warnings, read_input
from bayesmix._values.dataset import Dataset
from bayesmix._values.moments import Blocks, Moments

# Unlike treemix, these programs count the SNPs of a last, short block. They fit nothing to the
# blocks, so they can afford to keep many more of them apart.
_OPTIONS = ReadOptions(short_block=True, max_sums=4_000_000, mend_gaps=False)
# If a smaller share of the SNPs is complete, TreeMix's choice of those wastes too much.
_FEWEST_COMPLETE = 0.1


def threepop(arguments: Arguments) -> Iterator[str]:
    run = _Run(arguments, "threepop", 3)
    yield run.heading
    for rows in all_f3(run.names):
        yield run.sets("f_3", "%s;%s,%s", rows, rows[:, [0, 1, 0, 2]])


def fourpop(arguments: Arguments) -> Iterator[str]:
    run = _Run(arguments, "fourpop", 4)
    yield run.heading
    for rows in all_f4(run.names):
        yield run.sets("f_4", "%s,%s;%s,%s", rows, rows)


def f4ratio(arguments: Arguments) -> Iterator[str]:
    [four], [others] = arguments.values("-d"), arguments.values("-n")
    listed = [(path, _read_names(path)) for path in (four, others)]
    if len(listed[0][1]) != 4:
        raise InputError(
            f"{four}: -d needs four populations (A, B, C and D), one on each line, and this "
            f"file has {len(listed[0][1])}."
        )
    run = _Run(arguments, "f4ratio", 3, listed)
    denominator, tested = (
        np.array([run.data.populations.index(name) for name in names]) for _, names in listed
    )
    print_warnings(denominator_warnings(run.estimator.table(denominator[None])))
    yield run.heading
    label = "[[{},{}],[{},{}]]".format(*(run.names[k] for k in denominator))
    for x, (ratio, error) in zip(tested, run.estimator.ratios(denominator, tested), strict=True):
        yield f"{label} {run.names[x]} {ratio:g} {error:g}\n"


class _Run:
    """The data of one run, and its status lines, which scripts remove by their words."""

    def __init__(
        self,
        arguments: Arguments,
        program: str,
        least: int,
        listed: Sequence[tuple[str, list[str]]] = (),
    ) -> None:
        def check(populations: Sequence[str]) -> None:
            if len(populations) < least:
                raise InputError(
                    f"{arguments.text('-i')}: {program} needs at least {least} populations, and "
                    f"there are {len(populations)}."
                )
            for path, names in listed:
                with located(path):
                    require_populations(names, populations, "population")

        self.data = data = read_input(arguments, check, _OPTIONS)
        safe = safe_names(data.populations)
        self.names = [safe[name] for name in data.populations]
        size = arguments.whole("-k", 1) or data.n_snps // data.n_blocks
        self.estimator, self._used = _estimator(data, size, "-allsnps" in arguments)
        self._blocks = f"in {data.n_snps // size} blocks of size {size}\n"
        self.heading = (
            f"npop:{len(safe)} nsnp:{data.n_snps}\nEstimating covariance matrix {self._blocks}"
        )
        groups = len(data.moments.require_blocks("A standard error"))
        if isinstance(self.estimator, SharedEstimator):
            groups = self.estimator.n_groups
        print_warnings(_about_groups(data, groups))

    def sets(self, name: str, label: str, rows: np.ndarray, quartets: np.ndarray) -> str:
        """The rows in threes, each three after two status lines."""
        if isinstance(self.estimator, SharedEstimator):
            table, used = np.hsplit(self.estimator.counted_table(quartets), [3])
        else:
            table, used = self.estimator.table(quartets), np.full((len(rows), 1), self._used)
        status = f"Estimating {name} {self._blocks}total_nsnp %d nsnp {self.data.n_snps}\n"
        cells = np.hstack([np.array(self.names, object)[rows], table]).reshape(len(rows) // 3, -1)
        template = (status + f"{label} %g %g %g\n" * 3) * len(cells)
        return template % tuple(np.hstack([used[::3], cells]).ravel().tolist())


def _estimator(data: Dataset, size: int, own_snps: bool) -> tuple[Estimator | SharedEstimator, int]:
    """As in TreeMix, all statistics rest on the SNPs that every population has, counted here."""
    moments: Moments | None = data.moments
    used, total = data.n_snps, data.n_snps
    if data.snps is None:
        print_warnings(unshared_warnings(data, np.arange(len(data.populations))))
    elif not data.snps.complete:
        moments = None if own_snps else data.snps.shared(data.populations)
        used = int(moments.blocks.counts.sum()) if moments and moments.blocks else 0
        complete = f"Only {used:,} of the {total:,} SNPs have data in every population"
        own = "each statistic uses the SNPs that its own populations have"
        if used < _FEWEST_COMPLETE * total:
            print_warnings([] if own_snps else [f"{complete}, so {own}, unlike TreeMix's."])
            return SharedEstimator(data.snps, data.populations), total
        print_warnings([f"{complete}. As in TreeMix, only those are used. With -allsnps, {own}."])
    assert moments is not None
    return Estimator(_as_treemix(moments, data.n_blocks, total // size)), used


def _as_treemix(moments: Moments, n_blocks: int, full: int) -> Moments:
    """TreeMix leaves out each of the ``full`` blocks, never the short one, and gives the mean.

    Equal blocks that hold the pseudo-values of those estimates give just its numbers.
    """
    blocks = moments.require_blocks("A standard error")
    if blocks.by_size:
        return moments
    left = blocks.counts.sum(0) - blocks.counts[:full]
    if len(blocks) != n_blocks or not 2 <= full <= n_blocks <= full + 1 or not left.all():
        return moments
    estimates = (blocks.sums.sum(0) - blocks.sums[:full]) / left
    mean = estimates.mean(0)
    return Moments.from_blocks(Blocks(mean + (full - 1) * (mean - estimates), np.ones((full, 1))))


def _about_groups(data: Dataset, groups: int) -> Iterator[str]:
    if groups < data.n_blocks:
        yield (
            f"The standard errors come from {groups:,} groups of neighbouring blocks, since "
            f"{data.n_blocks:,} blocks are too many to hold. Where SNPs are linked they are "
            "larger, and more accurate, than TreeMix's. A larger -k avoids this."
        )


def _read_names(path: str) -> list[str]:
    names = [tidy_name(line) for line in read_text(path).split("\n") if line.strip()]
    if not names:
        raise InputError(f"{path}: holds no population. Give one name on each line.")
    return names
