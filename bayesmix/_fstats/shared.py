"""f-statistics of data with gaps, each over the SNPs that all of its populations have."""

from collections.abc import Sequence

import numpy as np

from bayesmix._fstats.estimates import Estimator, divided
from bayesmix._fstats.sums import F4Sums, count_groups
from bayesmix._support.errors import InputError
from bayesmix._values.dataset import Dataset
from bayesmix._values.frequencies import InputGoneError, Snps

_CHECKS = {
    "harmless": "A test when the data were read found no sign that this biases them.",
    "avoided": "The SNPs that would have biased them were set aside when the data were read.",
    "biased": "The gaps are related to allele frequency, so they are probably biased.",
}
_UNTESTED = "They are biased if the gaps are related to allele frequency, which was not tested."


class SharedEstimator:
    """As `Estimator`, with the same errors: those of a ratio of sums over blocks.

    With ``as_d``, the tables hold D: each SNP counts as (a + b - 2ab)(c + d - 2cd), not as 1.
    """

    def __init__(self, snps: Snps, names: Sequence[str], as_d: bool = False) -> None:
        self._snps, self._names, self._as_d = snps, names, as_d
        self.n_groups = count_groups(snps.n_blocks)

    def table(self, quartets: np.ndarray) -> np.ndarray:
        return self.counted_table(quartets)[:, :3]

    def counted_table(self, quartets: np.ndarray) -> np.ndarray:
        """(quartets, 4): the estimate, its standard error, z and the number of SNPs."""
        table, used = np.empty((len(quartets), 4)), np.unique(quartets)
        if not len(quartets):
            return table
        quartets = np.searchsorted(used, quartets)
        families = [np.flatnonzero(quartets[:, 0] == a) for a in np.unique(quartets[:, 0])]
        all_sums = [self._sums_for(quartets[rows]) for rows in families]
        for chunk in self._snps.read([self._names[k] for k in used]):
            for sums in all_sums:
                sums.add(chunk)
        for rows, sums in zip(families, all_sums, strict=True):
            totals = sums.totals(*quartets[rows, 1:].T)
            values, errors = totals.ratios()
            table[rows] = np.column_stack([values, errors, divided(values, errors), totals.counts])
        return table

    def ratios(self, denominator: np.ndarray, tested: np.ndarray) -> np.ndarray:
        """Each ratio's two statistics rest on the SNPs that all five populations have."""
        ratios = np.full((len(tested), 2), np.nan)
        for row, x in enumerate(tested):
            used, places = np.unique([*denominator, x], return_inverse=True)
            if moments := self._snps.shared([self._names[k] for k in used]):
                [ratios[row]] = Estimator(moments).ratios(places[:4], places[4:])
        return ratios

    def _sums_for(self, family: np.ndarray) -> F4Sums:
        """For quartets with one first population."""
        (a, b, c, d), width = family.T, family.max() + 1
        pairs = np.divmod(np.unique(c * width + d), width)
        noisy = bool(((a == c) | (a == d) | (b == c) | (b == d)).any())
        return F4Sums(a[0], np.unique(b), pairs, self._snps.n_blocks, as_d=self._as_d, noisy=noisy)


def statistics_of(data: Dataset, quartets: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """`Estimator.table` on the best SNPs at hand, and a warning if they are not shared."""
    if data.snps is None or data.snps.complete:
        return Estimator(data.moments).table(quartets), unshared_warnings(data, quartets)
    try:
        return SharedEstimator(data.snps, data.populations).table(quartets), []
    except InputGoneError as error:
        return Estimator(data.moments).table(quartets), unshared_warnings(data, quartets, error)


def ratios_of(data: Dataset, four: np.ndarray, tested: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """The same for `Estimator.ratios`."""
    used, gone = np.append(four, tested), None
    if data.snps is not None and not data.snps.complete:
        try:
            return SharedEstimator(data.snps, data.populations).ratios(four, tested), []
        except InputGoneError as error:
            gone = error
    return Estimator(data.moments).ratios(four, tested), unshared_warnings(data, used, gone)


def unshared_warnings(data: Dataset, used: np.ndarray, reason: object = None) -> list[str]:
    """For statistics of the populations ``used`` that are formed from the pairs' sums."""
    blocks = data.moments.blocks
    if blocks is None or blocks.counts.shape[1] == 1 or len(kept := np.unique(used)) < 3:
        return []
    counts = blocks.subset(kept).counts
    if (counts == counts[:, :1]).all():
        return []
    check = _CHECKS.get(data.account.gaps if data.account else "", _UNTESTED)
    return [
        f"These statistics are sums of f2 that each rest on the SNPs of their own pair, and not on "
        f"SNPs that all the populations have, since {reason or 'the data hold no single SNPs'}. "
        f"{check} For shared SNPs, read the counts "
        "or genotypes, or store them with --max-missing 0."
    ]


def require_snps(data: Dataset, remedy: str) -> Snps:
    """For D, which no sums over pairs can give."""
    if data.snps is None or (data.account and data.account.microsatellites):
        raise InputError(
            "D needs single SNPs, which stored blocks, f2 folders, matrices and microsatellites "
            f"lack. {remedy}"
        )
    return data.snps
