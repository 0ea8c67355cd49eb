"""The calibrated likelihood of one fitted graph, as arrays.

With r = (observed - W) / se, Q an orthonormal basis of the slopes at the fit, and S the sampling
covariance of Q'r,

    ln L = -[(q - o)' S⁻¹ (q - o) + r'r - q'q] / 2,    q = Q'r.

The offset o is zero unless the data push a parameter far beyond its bound (see `_offset`). The
columns of Q are taken along the eigenvectors of S, which makes it diagonal. Q is not formed for the
sampler: each slope is a_v p' + p a_v' for one node v and one vector p, so a single pass over the
graph gives the products of r with all of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmix._fit.fitted import FittedGraph
from bayesmix._fit.uncertainty import projected_covariance
from bayesmix._fit.workspace import precision_matrix
from bayesmix._posterior import kernel
from bayesmix._posterior.kernel import pack

# A drift or a weight of exactly zero hides the directions in which its neighbours act, and these
# would stay uncalibrated. So Q is taken this far inside the bounds.
_INSIDE = 1e-3
_NULL_SINGULAR_VALUE = 1e-8
# No direction is sharpened more than this, as one between two copies of a population would be.
_LEAST_VARIANCE = 1e-8
_CHANCE = 0.05


@dataclass(frozen=True, eq=False)
class FitLikelihood:
    """Parameters come as one vector: the drifts and then the weights, in the design's order."""

    fit: FittedGraph
    calibrated: bool

    @classmethod
    def of(cls, fit: FittedGraph, name: str) -> "FitLikelihood":
        """Without blocks there is only the composite likelihood."""
        return cls(fit, name == "calibrated" and fit.data.moments.blocks is not None)

    @property
    def name(self) -> str:
        return "calibrated" if self.calibrated else "composite"

    @cached_property
    def centre(self) -> np.ndarray:
        """The maximum-likelihood values, moved off the bounds."""
        return self.inside(self.fit.design.drift, self.fit.design.weight)

    def inside(self, drift: np.ndarray, weight: np.ndarray) -> np.ndarray:
        least = _INSIDE * self.fit.data.moments.errors.mean()
        return np.r_[np.maximum(drift, least), weight.clip(_INSIDE, 1 - _INSIDE)]

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """The drifts and the weights along the last axis."""
        return np.split(values, [len(self.fit.design.drift)], axis=-1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """ln L, up to a constant, for each row of values."""
        observed, slope = np.array(self.fit.data.moments.covariance), np.empty(values.shape[1])
        rows = np.array(values, float, order="C")
        return np.array([kernel.log_likelihood(x, observed, self.packed, slope) for x in rows])

    def quadratic(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the Gauss-Newton curvature of ln L."""
        design, moments = self.fit.design, self.fit.data.moments
        slopes = moments.standardise(design.slopes(*self.split(values)))
        basis, _, variances = self._correction
        inside = slopes @ basis.T
        gradient = np.empty(len(values))
        kernel.log_likelihood(values, np.array(moments.covariance), self.packed, gradient)
        return gradient, slopes @ slopes.T + (inside * (1 / variances - 1)) @ inside.T

    @cached_property
    def packed(self) -> np.ndarray:
        """Everything that `kernel.log_likelihood` needs, in the order of its slots."""
        design, moments = self.fit.design, self.fit.data.moments
        weight = np.zeros(len(design.names))
        weight[design.admixed] = self.split(self.centre)[1]
        graph = (design.parents, design.order, np.r_[design.branches, design.admixed])
        metric = (precision_matrix(moments), np.array([moments.on_f2]))
        return pack([*graph, *metric, weight, *self._probes, *self._correction[1:], self._offset])

    @cached_property
    def _probes(self) -> tuple[np.ndarray, np.ndarray]:
        """The node v and the vector p of each slope at the centre."""
        design = self.fit.design
        drift, weight = self.split(self.centre)
        shares, a = design.shares(weight), design.ancestry(weight)[design.branches]
        # An admixed node has one line of descent, so its a_v is a multiple of the next branch's.
        downward = design.order[np.isin(design.order, design.branches)]
        next_branch = downward[(shares[np.ix_(design.admixed, downward)] > 0).argmax(1)]
        return np.r_[design.branches, next_branch], np.vstack([a, design.contrasts(drift, shares)])

    @cached_property
    def _correction(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Q' along the eigenvectors of S, the same in terms of the probes, and the eigenvalues."""
        moments, (nodes, probes) = self.fit.data.moments, self._probes
        if not self.calibrated:
            return np.empty((0, len(moments.errors))), np.empty((0, len(nodes))), np.empty(0)
        half = (
            self.fit.design.ancestry(self.split(self.centre)[1])[nodes, :, None] * probes[:, None]
        )
        slopes = moments.standardise(half + half.transpose(0, 2, 1)) / 2
        norms = np.linalg.norm(slopes, axis=1)
        norms[norms < 1e-13 * norms.max()] = np.inf
        left, singular, basis = np.linalg.svd(slopes / norms[:, None], full_matrices=False)
        kept = singular > _NULL_SINGULAR_VALUE
        variances, axes = np.linalg.eigh(projected_covariance(basis[kept], moments))
        mixing = axes.T @ (left[:, kept] / singular[kept]).T / norms
        return axes.T @ basis[kept], mixing, np.maximum(variances, _LEAST_VARIANCE)

    @cached_property
    def _offset(self) -> np.ndarray:
        """The part of q at the fit that is misfit rather than noise.

        q is zero at the fit, but for parameters held at a bound. While chance explains that, S
        rightly passes it on to the others. A branch that would be negative by many errors, as
        between near copies of a population, would drag them far from the fit instead.
        """
        from scipy.linalg import null_space
        from scipy.special import chdtri

        design, moments = self.fit.design, self.fit.data.moments
        basis, _, variances = self._correction
        free = np.r_[design.drift > 0, (design.weight > 0) & (design.weight < 1)]
        if not self.calibrated or free.all():
            return np.zeros(len(basis))
        slopes = moments.standardise(design.slopes(design.drift, design.weight))[free] @ basis.T
        norms = np.linalg.norm(slopes, axis=1, keepdims=True) + np.finfo(float).tiny
        held = null_space(slopes / norms, rcond=_INSIDE**2)
        left = held.T @ basis @ moments.standardise(moments.covariance - self.fit.expected)
        statistic = left @ np.linalg.solve((held.T * variances) @ held, left)
        by_chance = chdtri(max(len(left), 1), _CHANCE)
        return held @ left * (1 - by_chance / max(statistic, by_chance))
