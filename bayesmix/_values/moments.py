"""The numbers that every fit works on: a covariance, its errors, and the blocks behind them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesmix._support.errors import InputError
from bayesmix._values.noise import Noise


def centre(matrix: np.ndarray) -> np.ndarray:
    """C M C over the last two axes, with C = I - 11'/n."""
    matrix = matrix - matrix.mean(-1, keepdims=True)
    return matrix - matrix.mean(-2, keepdims=True)


def f2_matrix(covariance: np.ndarray) -> np.ndarray:
    """f2(i, j) = W_ii + W_jj - 2 W_ij over the last two axes."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    return variance[..., :, None] + variance[..., None, :] - 2 * covariance


def pairs_to_square(pairs: np.ndarray, n: int) -> np.ndarray:
    """Values for the pairs i < j along the last axis, as symmetric matrices with zero diagonal."""
    i, j = np.triu_indices(n, 1)
    square = np.zeros((*pairs.shape[:-1], n, n), pairs.dtype)
    square[..., i, j] = square[..., j, i] = pairs
    return square


def covariance_from_pairs(f2: np.ndarray, n: int) -> np.ndarray:
    """W = -C F2 C / 2, from f2 of the pairs i < j along the last axis."""
    return -centre(pairs_to_square(f2, n)) / 2


@dataclass(frozen=True, eq=False)
class Blocks:
    """For each genomic block and each pair i < j, a sum of f2 terms and how many SNPs gave one.

    ``sums`` is (blocks, pairs). ``counts`` is the same, or (blocks, 1) when no cell is missing.
    ``between``, where it is known, holds like sums of p_i(1-p_j) + p_j(1-p_i), the heterozygosity
    between the two populations. ``by_size`` asks for ADMIXTOOLS's errors of f-statistics.
    """

    sums: np.ndarray
    counts: np.ndarray
    between: np.ndarray | None = None
    by_size: bool = False

    def __len__(self) -> int:
        return len(self.sums)

    @property
    def n_populations(self) -> int:
        return round((1 + np.sqrt(1 + 8 * self.sums.shape[1])) / 2)

    def subset(self, kept: np.ndarray) -> "Blocks":
        """The blocks of the populations at these indices, in this order."""
        pair = pairs_to_square(np.arange(self.sums.shape[1]), self.n_populations)
        pairs = pair[np.ix_(kept, kept)][np.triu_indices(len(kept), 1)]
        counts = self.counts if self.counts.shape[1] == 1 else self.counts[:, pairs]
        between = None if self.between is None else self.between[:, pairs]
        return Blocks(self.sums[:, pairs], counts, between, self.by_size)

    def f2(self) -> np.ndarray:
        return self.sums.sum(0) / self.counts.sum(0)

    def jackknife_scale(self) -> np.ndarray:
        """For each block, the factor on its deviation in the error of an f-statistic.

        With ``by_size`` this gives the weighted jackknife, which takes a block's variance to be in
        proportion to its SNPs. For equal blocks it is 1.
        """
        if not self.by_size:
            return np.ones(len(self))
        sizes = self.counts[:, 0]
        return sizes.mean() * np.sqrt((len(self) - 1) / (sizes * (sizes.sum() - sizes)))

    def deviations(self) -> np.ndarray:
        """`covariances` less their mean, on the `jackknife_scale`."""
        return self.noise.deviations * self.jackknife_scale()[:, None, None]

    def covariances(self) -> np.ndarray:
        """One (n, n) covariance for each block, to be treated as independent and equally weighted.

        These are the linearised terms of the ratio sum / count, so their mean is the estimate
        and their spread gives its error. Equal, complete blocks give their own covariances.
        """
        f2 = self.f2()
        terms = f2 + (self.sums - self.counts * f2) / self.counts.mean(0)
        return covariance_from_pairs(terms, self.n_populations)

    @cached_property
    def noise(self) -> Noise:
        terms = self.covariances()
        mean = covariance_from_pairs(self.f2(), self.n_populations)
        return Noise(mean, terms - mean)

    def __getstate__(self) -> dict[str, Any]:
        """The noise is larger than the blocks, and quicker to make again than to send."""
        return {name: value for name, value in self.__dict__.items() if name != "noise"}

    def standard_errors(self) -> np.ndarray:
        return self.covariances().std(0, ddof=1) / np.sqrt(len(self))


@dataclass(frozen=True, eq=False)
class Moments:
    """The observed covariance with what the likelihood needs to weigh it.

    Attributes
    ----------
    covariance
        Centred, (n, n).
    standard_errors
        (n, n): of the covariance, or of f2 when ``on_f2``.
    blocks
        None for a matrix that the user gave.
    on_f2
        The likelihood runs over f2 for i < j, instead of over the covariance for i <= j.
    merged_from
        How many small blocks gave the errors, where ``blocks`` holds them merged into groups.
    """

    covariance: np.ndarray
    standard_errors: np.ndarray
    blocks: Blocks | None = None
    on_f2: bool = False
    merged_from: int | None = None

    def __post_init__(self) -> None:
        self.covariance.setflags(write=False)
        self.standard_errors.setflags(write=False)

    @classmethod
    def from_blocks(cls, blocks: Blocks) -> "Moments":
        covariance = covariance_from_pairs(blocks.f2(), blocks.n_populations)
        return cls(covariance, blocks.standard_errors(), blocks)

    @cached_property
    def indices(self) -> tuple[np.ndarray, np.ndarray]:
        """Row and column of each entry that the likelihood counts."""
        i, j = np.triu_indices(len(self.covariance), int(self.on_f2))
        return i, j

    @cached_property
    def errors(self) -> np.ndarray:
        """The standard error of each entry."""
        return self.standard_errors[self.indices]

    def standardise(self, covariance: np.ndarray) -> np.ndarray:
        """Centred matrices (..., n, n) as the likelihood's entries in units of their errors."""
        i, j = self.indices
        return (f2_matrix(covariance) if self.on_f2 else covariance)[..., i, j] / self.errors

    @cached_property
    def log_normaliser(self) -> float:
        """The ln L of a perfect fit."""
        return float(-np.log(self.errors * np.sqrt(2 * np.pi)).sum())

    def log_likelihood(self, expected: np.ndarray) -> float:
        residual = self.standardise(self.covariance - expected)
        return self.log_normaliser - float(residual @ residual) / 2

    def require_blocks(self, purpose: str) -> Blocks:
        if self.blocks is None:
            raise InputError(
                f"{purpose} needs genomic blocks, and a matrix of f2 has none. "
                "Give the allele counts or genotypes instead."
            )
        return self.blocks

    def resample(self, chosen: np.ndarray) -> "Moments":
        """The moments of the chosen blocks: a fold, or with repeats a bootstrap replicate.

        A pair that shares no SNP in those blocks keeps its f2 from all the blocks.
        """
        blocks = self.require_blocks("Resampling")
        sums, counts = blocks.sums[chosen], blocks.counts[chosen]
        empty = counts.sum(0) == 0
        if empty.any():
            sums = np.where(empty, blocks.f2(), sums)
            counts = np.where(empty, 1, counts)
        moments = Moments.from_blocks(Blocks(sums, counts))
        # Where small blocks were merged for storage, the errors stay on the small blocks' scale.
        errors = moments.standard_errors * self._error_scale
        return replace(moments, standard_errors=np.maximum(errors, self.standard_errors / 10))

    def subset(self, kept: np.ndarray) -> "Moments":
        """The moments of the populations at these indices, in this order."""
        square = np.ix_(kept, kept)
        if self.blocks is None:
            errors = self.standard_errors[square]
            return replace(self, covariance=centre(self.covariance[square]), standard_errors=errors)
        return Moments.from_blocks(self.blocks.subset(kept))

    @cached_property
    def _error_scale(self) -> np.ndarray:
        stored = self.require_blocks("Resampling").standard_errors()
        return np.divide(self.standard_errors, stored, out=np.ones_like(stored), where=stored > 0)
