"""A data set: named populations and their block statistics."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from bayesmix._support.errors import InputError
from bayesmix._support.tables import html_card
from bayesmix._support.views import View
from bayesmix._values.account import Account, PopulationSample
from bayesmix._values.moments import Blocks, Moments
from bayesmix._values.panel import Panel

if TYPE_CHECKING:
    import pandas as pd


class Frequencies(NamedTuple):
    """Consecutive SNPs (rows) in populations (columns). All are 0 in a missing cell.

    ``noise`` is the t to subtract, and ``blocks`` the number of each SNP's block. Values from
    reads are corrected for errors, which can take them just outside 0 to 1.
    """

    values: np.ndarray
    noise: np.ndarray
    seen: np.ndarray
    blocks: np.ndarray


class InputGoneError(InputError):
    """The input cannot be read again, or is not what it was."""


class Snps(Protocol):
    """Reads the input again: every SNP, also those that were set aside for their gaps.

    Both methods may raise `InputGoneError`, and `read` only after its last chunk.
    """

    n_blocks: int
    complete: bool

    def read(self, names: Sequence[str]) -> Iterator[Frequencies]: ...

    def shared(self, names: Sequence[str]) -> Moments | None:
        """The moments over the SNPs that all of these have; None if under two blocks have one."""


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Named populations with their moments, and what else reading the input gave."""

    populations: tuple[str, ...]
    moments: Moments = field(repr=False)
    n_snps: int = 0
    warnings: tuple[str, ...] = ()
    account: Account | None = None
    snps: Snps | None = None
    # An f2 folder has FST in files of its own, which this reads for the named populations.
    read_fst: Callable[[Sequence[str]], Blocks] | None = None
    panel: Panel | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process, or for later, has no hold on the input or its individuals."""
        return self.__dict__ | {"snps": None, "panel": None}

    @property
    def n_blocks(self) -> int:
        """The number of blocks behind the standard errors; 0 for a matrix of f2."""
        blocks = self.moments.blocks
        return self.moments.merged_from or (0 if blocks is None else len(blocks))

    @property
    def covariance(self) -> "pd.DataFrame":
        """The centred covariance of allele frequencies, less the sampling noise."""
        return self.labelled(self.moments.covariance)

    @property
    def standard_errors(self) -> "pd.DataFrame":
        """Standard errors of `covariance`, or of f2 where a matrix of f2 was read."""
        return self.labelled(self.moments.standard_errors)

    @property
    def samples(self) -> "pd.DataFrame":
        """One row for each population; empty for a matrix or a folder of f2.

        ``missing`` is the share of SNPs without data. The others are means over the SNPs with
        data: ``alleles`` seen (two for each diploid individual), expected ``heterozygosity``
        (for microsatellites, the variance in length), and the ``sampling_noise`` that a finite
        sample adds to the variance of a frequency. If the input tells it, ``depth`` is an
        individual's mean number of reads over all SNPs.
        """
        import pandas as pd

        rows = self.population_samples
        names = pd.Index(list(rows), name="population")
        table = pd.DataFrame(
            list(rows.values()), names, list(PopulationSample._fields), dtype=float
        )
        return table if table["depth"].notna().any() else table.drop(columns="depth")

    def __repr__(self) -> str:
        size = f"{self.n_snps:,} SNPs in {self.n_blocks:,} blocks" if self.n_blocks else "f2 only"
        return f"<Data: {len(self.populations)} populations, {size}>"

    def __str__(self) -> str:
        return self.account.text(self.populations) if self.account else self._sentences[0]

    def html(self) -> str:
        return html_card(repr(self)[1:-1], self.samples, (*self._sentences, *self.warnings))

    @property
    def population_samples(self) -> dict[str, PopulationSample]:
        if self.account is None or not self.account.samples:
            return {}
        return dict(zip(self.populations, self.account.samples, strict=True))

    @property
    def _sentences(self) -> tuple[str, ...]:
        return self.account.sentences() if self.account else (f"{repr(self)[7:-1]}.",)

    @property
    def sampling_noise(self) -> np.ndarray:
        """Each population's mean sampling noise t; zero for a matrix of f2."""
        noise = [sample.sampling_noise for sample in self.population_samples.values()]
        return np.array(noise) if noise else np.zeros(len(self.populations))

    @property
    def block_locations(self) -> tuple[str, ...]:
        """Where each of ``moments.blocks`` lies, such as '2:1,200-950,000' or 'SNPs 1-500'."""
        if self.account is None:
            return tuple(f"block {number + 1}" for number in range(self.n_blocks))
        return self.account.locations

    def summary(self) -> dict[str, Any]:
        """The account as plain values, for JSON."""
        if (account := self.account) is None:
            return {"description": list(self._sentences)}
        return {
            "description": list(self._sentences),
            "snps_read": account.snps_read,
            "snps_kept": account.snps_kept,
            "snps_skipped": dict(account.skipped),
            "calls_without_reads": account.calls_without_reads,
            "pseudo_haploid_samples": account.pseudo_haploid,
            "pool_sizes": account.pool_sizes,
            "reads_from": account.reads or None,
            "dropped_samples": list(account.dropped_samples),
            "gaps": account.gaps or None,
            **account.options,
            "samples": [
                {"population": name, **s._asdict()} for name, s in self.population_samples.items()
            ],
        }

    def subset(self, names: Sequence[str]) -> "Dataset":
        """The same SNPs and blocks for some of the populations."""
        kept = np.array([self.populations.index(name) for name in names])
        return replace(
            self,
            populations=tuple(names),
            moments=self.moments.subset(kept),
            account=self.account and self.account.subset(kept, names),
            panel=None,
        )

    def labelled(self, matrix: np.ndarray) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(matrix.copy(), list(self.populations), list(self.populations))


class Data(View[Dataset]):
    """Allele frequencies reduced to block covariances. Made by `read_data`, never directly.

    Printing it gives a short account of the data.

    Attributes
    ----------
    populations : tuple of str
    n_snps : int
        SNPs in the blocks; 0 for a matrix of f2.
    warnings : tuple of str
    """

    populations: tuple[str, ...]
    n_snps: int
    warnings: tuple[str, ...]
    n_blocks: int
    covariance: "pd.DataFrame"
    standard_errors: "pd.DataFrame"
    samples: "pd.DataFrame"
