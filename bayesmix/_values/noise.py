"""The sampling noise of the covariance, as the genomic blocks show it.

Errors of a covariance S are close to Wishart, so L X L' has about equal, uncorrelated entries when
L S L' = I. That is the `Metric` in which graphs are scored and tested. The composite likelihood's
is instead ruled by a few deep branches, and would miss a migration between close populations.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

_METRIC_STEPS = 3
_NULL_EIGENVALUE = 1e-11
_LINKED = 0.02  # the least correlation between neighbours that matters


@dataclass(frozen=True, eq=False)
class Metric:
    """``transform`` is L, (rank, n). A whitened matrix is a row: the upper triangle of L X L',
    scaled so that dot products are those of the matrices."""

    transform: np.ndarray

    @classmethod
    def of_covariance(cls, covariance: np.ndarray) -> "Metric":
        """That in which this centred covariance is the identity."""
        values, vectors = np.linalg.eigh(covariance)
        return cls((vectors[:, 1:] / np.sqrt(values[1:])).T)

    def refined(self, terms: np.ndarray) -> "Metric":
        """Nearer to that in which the squares of the terms average a multiple of the identity."""
        transform = self.transform
        for _ in range(_METRIC_STEPS):
            rows = (transform @ terms @ transform.T).reshape(-1, len(transform))
            values, vectors = np.linalg.eigh(rows.T @ rows)
            kept = values > _NULL_EIGENVALUE * values[-1]
            transform = (vectors[:, kept] / values[kept] ** 0.25).T @ transform
        return Metric(transform)

    def in_units_of(self, variance: float) -> "Metric":
        """The same, but that whitened entries with this variance get a variance of 1."""
        return Metric(self.transform / variance**0.25)

    @cached_property
    def leaves(self) -> np.ndarray:
        """(n, rank): L applied to each population's centred unit vector."""
        return self.transform.T - self.transform.T.mean(0)

    @property
    def entries(self) -> int:
        return len(self._triangle[0])

    def whiten(self, matrices: np.ndarray) -> np.ndarray:
        """A row for each of the (count, n, n) matrices."""
        i, j, scale = self._triangle
        return np.array([(self.transform @ x @ self.transform.T)[i, j] * scale for x in matrices])

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The rows of (p q' + q p') / 2, for rows p and q that L has already been applied to."""
        i, j, scale = self._triangle
        return (first[:, i] * second[:, j] + first[:, j] * second[:, i]) * (scale / 2)

    def matrices(self, rows: np.ndarray) -> np.ndarray:
        """The matrices L X L' behind whitened rows."""
        (i, j, scale), size = self._triangle, len(self.transform)
        place = np.empty((size, size), int)
        place[i, j] = place[j, i] = np.arange(len(i))
        return (rows / scale.astype(rows.dtype))[:, place]

    @cached_property
    def _triangle(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        i, j = np.triu_indices(len(self.transform))
        return i, j, np.where(i == j, 1, np.sqrt(2))


@dataclass(frozen=True, eq=False)
class Noise:
    """``mean`` is the covariance, and ``deviations`` (blocks, n, n) each block's own less that."""

    mean: np.ndarray
    deviations: np.ndarray

    def __len__(self) -> int:
        return len(self.deviations)

    @cached_property
    def metric(self) -> Metric:
        """Taking it from the blocks allows for the samples' sizes and for missing data."""
        return Metric(np.eye(len(self.mean))).refined(self.deviations)

    @property
    def errors(self) -> np.ndarray:
        """The deviations, scaled so that their products sum to the covariance of the mean."""
        return self.deviations / math.sqrt(len(self) * (len(self) - 1))

    def leaving_out_each(self) -> Iterator[np.ndarray]:
        """The covariance without each block in turn."""
        return (self.mean - deviation / (len(self) - 1) for deviation in self.deviations)


def jackknife_error(estimates: np.ndarray) -> np.ndarray:
    """The standard error, from estimates along the first axis that each leave out one block."""
    return estimates.std(0) * math.sqrt(len(estimates) - 1)


def standard_error(terms: np.ndarray) -> np.ndarray:
    """Of the mean over the first axis."""
    return terms.std(0, ddof=1) / math.sqrt(len(terms))


def neighbour_products(rows: np.ndarray, lag: int = 1) -> np.ndarray:
    """For each row and that ``lag`` further on, a term whose mean is their correlation."""
    centred = rows - rows.mean(0)
    variance = np.vdot(centred, centred) / len(rows) or 1
    # Centring alone takes 1 / rows off each term.
    return (centred[lag:] * centred[:-lag]).sum(1) / variance + 1 / len(rows)


def are_linked(rows: np.ndarray, lag: int = 1) -> bool:
    """Is each row correlated with that ``lag`` further on, enough to matter and beyond chance?"""
    products = neighbour_products(rows, lag)
    return bool(products.mean() > max(_LINKED, 2 * standard_error(products)))


def span(slopes: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the slopes."""
    norms = np.linalg.norm(slopes, axis=1) + np.finfo(float).tiny
    values, vectors = np.linalg.eigh(slopes @ slopes.T / norms / norms[:, None])
    kept = values > _NULL_EIGENVALUE
    return (vectors[:, kept] / np.sqrt(values[kept]) / norms[:, None]).T @ slopes


def clear_z(level: float, n_blocks: int) -> float:
    """The upper ``level`` quantile of Student's t for errors from this many blocks.

    It comes from the first terms of Fisher's expansion, which spares the import of SciPy.
    """
    z, freedom = -NormalDist().inv_cdf(level), max(n_blocks - 1, 1)
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)
