"""Principal components of the individuals. On complete diploid calls they are plink2's."""

from typing import NamedTuple

import numpy as np

from bayesmix._individuals.kinship import Likeness, columns
from bayesmix._values.panel import unpacked

COMPONENTS = 4

# An individual with less than this share of the usual SNPs is placed on the others' axes.
_SPARSE = 0.2
_DENSE_UP_TO = 300


class Components(NamedTuple):
    """``places`` has a column of length 1 for each; NaN for an individual without data."""

    places: np.ndarray
    eigenvalues: np.ndarray
    explained: np.ndarray


def principal_components(likeness: Likeness) -> Components:
    """Of the relationship matrix, in which each pair is compared at the SNPs that both have."""
    panel, p = likeness.panel, likeness.frequencies
    least = 0.25 / len(panel.names) if panel.from_reads else 1e-6
    scale = (np.minimum(p, 1 - p) > least) / np.sqrt(np.maximum(p * (1 - p), 1e-9) / 2)
    related = np.zeros_like(likeness.shared)
    for snps in columns(panel):
        x, seen = unpacked(panel.shares[:, snps])
        x -= p[snps]
        x *= seen
        x *= scale[snps]
        related += x @ x.T
    related /= np.maximum(likeness.shared, 1)
    related /= max(int(np.count_nonzero(scale)), 1) / panel.n_snps
    full = likeness.snps >= _SPARSE * np.median(likeness.snps)
    core = related if full.all() else related[np.ix_(full, full)]
    _mend_diagonal(core, np.isnan(likeness.heterozygosity[full]) | panel.from_reads)
    means = core.mean(0)
    core -= means
    core -= core.mean(1, keepdims=True)
    values, vectors = leading(core, min(COMPONENTS, len(core)))
    places = np.zeros((len(full), COMPONENTS))
    places[full, : len(values)] = vectors
    inverse = (values > 1e-6) / np.maximum(values, 1e-6)
    places[~full, : len(values)] = (related[np.ix_(~full, full)] - means) @ vectors * inverse
    places[likeness.snps == 0] = np.nan
    values = np.pad(values.clip(0), (0, COMPONENTS - len(values)))
    return Components(places, values, values / max(np.trace(core), values.sum(), 1e-9))


def _mend_diagonal(related: np.ndarray, noisy: np.ndarray) -> None:
    """Drawing alleles or reads adds to an individual's own variance, enough to make an axis of it.

    Such a one gets its covariance with its nearest neighbour, plus what is usual beyond that.
    """
    if noisy.any() and len(noisy) > 1:
        own = related.diagonal().copy()
        np.fill_diagonal(related, -np.inf)
        nearest = related.max(1)
        beyond = np.median((own - nearest)[~noisy] if not noisy.all() else own - nearest)
        np.fill_diagonal(related, np.where(noisy, nearest + beyond, own))


def leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues, and their vectors, each with its largest entry positive."""
    if len(matrix) <= _DENSE_UP_TO or not matrix.any():
        values, vectors = np.linalg.eigh(matrix.astype(float))
    else:
        from scipy.sparse.linalg import eigsh

        start = np.random.default_rng(0).normal(size=len(matrix))
        values, vectors = eigsh(matrix, count, which="LA", v0=start, tol=1e-5)
    order = np.argsort(-values, kind="stable")[:count]
    values, vectors = values[order].astype(float), vectors[:, order].astype(float)
    return values, vectors * np.sign(vectors[abs(vectors).argmax(0), range(count)])
