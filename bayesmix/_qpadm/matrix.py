"""The matrix of f4 between two sets of populations, with its errors, on the SNPs that all have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmix._fstats.shared import unshared_warnings
from bayesmix._support.errors import InputError, quoted
from bayesmix._values.dataset import Dataset, InputGoneError
from bayesmix._values.moments import Blocks, covariance_from_pairs

# An eigenvalue this far below the largest is rounding error.
_SINGULAR = 1e-11

_SMALL_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class F4Matrix:
    """f4(left[0], left[i]; right[0], right[j]) for i, j > 0. No result depends on which is first.

    Attributes
    ----------
    deviations
        (blocks, rows, columns), scaled so that their products add up to the values' covariance.
    freedom
        The degrees of freedom of that covariance: one less than the blocks, or fewer if unequal.
    """

    left: tuple[str, ...]
    right: tuple[str, ...]
    values: np.ndarray
    deviations: np.ndarray
    freedom: float

    @cached_property
    def covariance(self) -> np.ndarray:
        """(rows, rows, columns, columns)."""
        return np.tensordot(self.deviations, self.deviations, (0, 0)).transpose(0, 2, 1, 3).copy()

    def transposed(self) -> "F4Matrix":
        deviations = self.deviations.swapaxes(1, 2)
        return F4Matrix(self.right, self.left, self.values.T, deviations, self.freedom)

    def leaving_out_each_block(self) -> np.ndarray:
        blocks = len(self.deviations)
        return self.values - self.deviations * np.sqrt(blocks / (blocks - 1))

    def require_distinct(self) -> None:
        """Refuse populations whose differences have no error, since no test can weigh those."""
        for side in self, self.transposed():
            values, vectors = np.linalg.eigh(np.einsum("ikjj->ik", side.covariance))
            if values[0] <= _SINGULAR * values[-1]:
                share = np.abs(np.append(vectors[:, 0].sum(), vectors[:, 0]))
                names = [name for name, part in zip(side.left, share, strict=True) if part > 1e-3]
                raise InputError(
                    f"The populations {quoted(names)} cannot be told apart: in every block, one "
                    "is an exact copy or mixture of the rest. Leave one of them out."
                )


@dataclass(frozen=True, eq=False)
class JointCovariance:
    """The covariance of some populations, with its errors. Any of their matrices is cut from it.

    ``deviations`` and ``freedom`` are as in `F4Matrix`.
    """

    data: Dataset
    populations: tuple[str, ...]
    covariance: np.ndarray
    deviations: np.ndarray
    freedom: float
    n_snps: int
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Dataset, names: Sequence[str], all_snps: bool = False) -> "JointCovariance":
        """With ``all_snps``, or where the SNPs are not at hand, each pair keeps its own."""
        kept = np.array([data.populations.index(name) for name in names])
        blocks = data.moments.require_blocks("qpAdm or qpWave").subset(kept)
        if data.snps is None or data.snps.complete:
            warnings = unshared_warnings(data, kept)
        elif all_snps:
            warnings = unshared_warnings(data, kept, "--all-snps asks for that")
        else:
            try:
                shared = data.snps.shared(names)
            except InputGoneError as error:
                warnings = unshared_warnings(data, kept, error)
            else:
                if shared is None or shared.blocks is None:
                    raise InputError(f"Next to no SNP has data in all {_remedy(data, names)}")
                filled = shared.blocks.counts[:, 0] > 0
                blocks = Blocks(shared.blocks.sums[filled], shared.blocks.counts[filled])
                warnings = list(_about_losses(data, names, blocks))
        count, sizes = len(blocks), blocks.counts.mean(1)
        return cls(
            data=data,
            populations=tuple(names),
            covariance=covariance_from_pairs(blocks.f2(), len(names)),
            deviations=blocks.deviations() / np.sqrt(count * (count - 1)),
            freedom=sizes.sum() ** 2 / (sizes @ sizes) - 1,
            n_snps=round(sizes.sum()),
            warnings=tuple(warnings),
        )

    def matrix(self, left: Sequence[str], right: Sequence[str]) -> F4Matrix:
        rows, columns = ([self.populations.index(name) for name in side] for side in (left, right))

        def f4(covariance: np.ndarray) -> np.ndarray:
            part = covariance[..., rows, :][..., columns]
            part = part[..., :1, :] - part[..., 1:, :]
            return part[..., :1] - part[..., 1:]

        values, deviations = f4(self.covariance), f4(self.deviations)
        return F4Matrix(tuple(left), tuple(right), values, deviations, self.freedom)


def _about_losses(data: Dataset, names: Sequence[str], shared: Blocks) -> Iterator[str]:
    if (left := shared.counts.sum()) < _SMALL_SHARE * data.n_snps:
        yield f"Only {left:,.0f} of {data.n_snps:,} SNPs have data in all {_remedy(data, names)}"


def _remedy(data: Dataset, names: Sequence[str]) -> str:
    sparsest = max(names, key=lambda name: data.population_samples[name].missing)
    return (
        f"of these populations. '{sparsest}' has most gaps: leave it out, or use each pair's own "
        "SNPs with --all-snps, which is sound only if the gaps do not depend on allele frequency."
    )
