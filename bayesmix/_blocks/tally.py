"""From counts to frequencies and sampling noise, with running totals for each population."""

import numpy as np

from bayesmix._blocks.calls import written_twice
from bayesmix._blocks.reading import Reading
from bayesmix._blocks.sums import Cells
from bayesmix._genotypes.source import Chunk
from bayesmix._values.account import PopulationSample

_NEIGHBOURS = 16


class _Nearby:
    """Stands in for what a cell cannot show, with its mean at the population's last few SNPs.

    A mean over all SNPs would move every block alike, and so hide its error from the jackknife.
    Fewer than ``fewest`` values are filled up with zeros.
    """

    def __init__(self, n: int, fewest: int) -> None:
        self._last, self._fewest = [np.zeros(0)] * n, fewest

    @property
    def ready(self) -> bool:
        """Whether every population has its few, so that `means` learns only where it is wanted."""
        return min(map(len, self._last)) == _NEIGHBOURS

    def means(self, values: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Zero except in the cells ``wanted``, from the ``values`` of those ``known``."""
        means = np.zeros_like(values)
        short = np.array([len(last) < _NEIGHBOURS for last in self._last])
        for k in np.flatnonzero(wanted.any(0) | short):
            shown, rows = np.flatnonzero(known[:, k]), np.flatnonzero(wanted[:, k])
            series = np.append(self._last[k], values[shown, k])
            sums, size = np.append(0, np.cumsum(series)), min(len(series), _NEIGHBOURS)
            ends = np.maximum(len(self._last[k]) + np.searchsorted(shown, rows), size)
            means[rows, k] = (sums[ends] - sums[ends - size]) / max(size, self._fewest)
            self._last[k] = series[-_NEIGHBOURS:]
        return means


class Tally:
    """Turns chunks into `Cells`, and keeps what the account and the corrections need.

    With x of N alleles seen and p = x/N, one allele's variance v (half the heterozygosity) is
    estimated by half the share of unlike pairs among alleles that were drawn independently. The
    noise in p is then t = v - p(1-p). If all pairs count, v = p(1-p)N/(N-1) and t = v/N.

    Attributes
    ----------
    streamed
        The noise is subtracted SNP by SNP.
    seen, single
        SNPs with data, and with one allele or one read only.
    alone
        SNPs at which one individual has all the reads.
    odd
        SNPs with an odd total, for counts without individuals.
    most
        The largest total.
    unlike, pairs
        Summed over SNPs, the pairs of alleles within an individual that differ, and all of them.
    signature
        A random projection of the frequencies, which shows whether an input has changed.
    """

    def __init__(self, reading: Reading) -> None:
        names, correction = reading.names, reading.options.correction
        self.given = np.array([reading.heterozygosities.get(name, np.nan) for name in names])
        self._pools = np.array([reading.pool_sizes.get(name, np.inf) for name in names])
        self._pooled = bool(reading.pool_sizes)
        self._between = correction == "individuals"
        self._corrected = correction != "none"
        self._microsatellites = reading.source.microsatellites
        self._bare_counts = not (self._microsatellites or reading.source.individuals)
        self._by_reads = reading.by_reads
        self.streamed = correction in ("individuals", "per-snp")
        self._random = np.random.default_rng(0)
        self.snps = 0
        self._even: np.ndarray = np.full(len(names), not (self._microsatellites or self._by_reads))
        self.seen, self.single, self.odd, self.signature = np.zeros((4, len(names)))
        self.alone = np.zeros(len(names))
        self.most, self._alleles, self._squares, self._inverse = np.zeros((4, len(names)))
        self._variance, self._noise, self.unlike, self.pairs = np.zeros((4, len(names)))
        self._variances, self._inbreeding = _Nearby(len(names), 1), _Nearby(len(names), _NEIGHBOURS)

    def add(self, chunk: Chunk) -> Cells:
        totals, ones = chunk.totals.astype(float), np.ones(len(chunk.totals))
        fewest = chunk.totals.min()
        seen = None if fewest > 0 else np.minimum(totals, 1)
        single = chunk.totals == 1 if fewest <= 1 else None
        inverse = 1 / totals if seen is None else seen / np.maximum(totals, 1)
        values = chunk.counts.astype(float)
        if chunk.mixed is not None and chunk.paired is not None:
            mixed, paired = np.asarray(chunk.mixed, float), np.asarray(chunk.paired, float)
            self.unlike += ones @ mixed
            self.pairs += ones @ paired / 2
        if chunk.between is not None:
            assert chunk.weights is not None
            others, values = ~np.isnan(chunk.between), values * inverse
            variances = self._with_lone(chunk, chunk.between, others)
            noise, alone = variances - values * (1 - values), (chunk.totals > 0) & ~others
            self.alone += np.count_nonzero(alone, 0)
            single, inverse = alone & (paired <= 0), (totals > 0) / chunk.weights.clip(1)
        elif self._between and chunk.paired is not None:
            # Only pairs of alleles from different individuals count.
            unlike, pairs = (totals - values) * values, (totals - 1) * totals - paired
            between = (unlike - mixed) / np.maximum(pairs, 1)
            variances = self._with_lone(chunk, between, pairs > 0)
            values, noise = values * inverse, variances - inverse * inverse * unlike
        else:
            values, variances, inverse = self._from_counts(chunk, values, totals, inverse)
            noise = variances * inverse

        self.snps += len(totals)
        self.seen += len(totals) if seen is None else ones @ seen
        self.single += 0 if single is None else single.sum(0)
        self.odd += (chunk.totals & 1).sum(0, np.int32) if self._bare_counts else 0
        if self._even.any():
            self._even &= ~((chunk.counts | chunk.totals) & 1).any(0)
        self.most = np.maximum(self.most, chunk.totals.max(0))
        self._alleles += ones @ totals
        self._squares += np.einsum("si,si->i", totals, totals)
        self._inverse += ones @ inverse
        self._variance += ones @ variances
        self.signature += self._random.random(len(ones)) @ values

        # One allele says nothing of its variance, so the population's other SNPs stand in.
        if self._between and not (single is None and self._variances.ready):
            wanted = np.zeros_like(totals, bool) if single is None else single
            noise += self._variances.means(variances, (chunk.totals > 1) & ~wanted, wanted)
        elif single is not None:
            noise += single * self._mean_variance()
        if not np.isnan(self.given).all():
            noise = np.where(np.isnan(self.given), noise, self.given / 2 * inverse)
        self._noise += ones @ noise
        return Cells(values, noise, seen, chunk.sites)

    def remaining_noise(self) -> np.ndarray:
        """The constant t that is still to be taken from each population's terms."""
        return self._mean_noise() * (self._corrected and not self.streamed)

    def alleles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean of N, its variance, and the mean of 1/N, over the SNPs with data."""
        mean = self._alleles / self.seen
        return mean, self._squares / self.seen - mean**2, self._inverse / self.seen

    def pseudo_haploid(self) -> np.ndarray:
        """The populations whose alleles seem to have been written twice, and were counted so."""
        return written_twice(self._even, self.seen, self.most, 2 * self._mean_variance())

    def samples(self, depths: np.ndarray) -> tuple[PopulationSample, ...]:
        columns = (
            self._alleles / self.seen,
            1 - self.seen / self.snps,
            self._mean_variance() * (1 if self._microsatellites else 2),
            self._mean_noise(),
        )
        told = (None if np.isnan(depth) else depth for depth in depths.tolist())
        return tuple(map(PopulationSample, *(column.tolist() for column in columns), told))

    def heterozygote_ratio(self) -> tuple[np.ndarray, np.ndarray]:
        """The heterozygotes seen over those that random mating would give, and the latter."""
        due = 2 * self._mean_variance() * self.pairs
        return self.unlike / np.maximum(due, 1e-9), due

    def _from_counts(
        self, chunk: Chunk, counts: np.ndarray, totals: np.ndarray, inverse: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values, v, and the share of v that is noise under random mating."""
        if chunk.variances is not None:
            return counts, chunk.variances, inverse
        values = counts * inverse
        variances = (totals - counts) * values / np.maximum(totals - 1, 1)
        if self._pooled:
            # Two reads come from the same chromosome once in as many times as the pool has.
            variances /= 1 - 1 / self._pools
            inverse = inverse + (totals - 1) * inverse / self._pools
        return values, variances, inverse

    def _with_lone(self, chunk: Chunk, between: np.ndarray, others: np.ndarray) -> np.ndarray:
        """v, which is that ``between`` individuals in the cells where each has ``others``.

        Where one individual is seen there is no such pair. Its own alleles or reads give v(1 - F),
        with F the inbreeding, and the mean of vF at nearby SNPs makes up the rest.
        """
        if self._inbreeding.ready and others.all():
            return between
        assert chunk.mixed is not None and chunk.paired is not None
        within, own = chunk.mixed / np.maximum(chunk.paired, 1), chunk.paired > 0
        if self._between:
            within += self._inbreeding.means(between - within, own & others, own & ~others)
        return np.where(others, between, within)

    def _mean_variance(self) -> np.ndarray:
        return self._variance / np.maximum(self.seen - self.single, 1)

    def _mean_noise(self) -> np.ndarray:
        """TreeMix's constant is mean(v) / mean(N), in which a single allele counts as v = 0."""
        if self.streamed or self._pooled or self._by_reads:
            return self._noise / self.seen
        alleles = self._alleles / self.seen
        estimated = self._variance / alleles / self.seen
        return np.where(np.isnan(self.given), estimated, self.given / 2 / alleles)
