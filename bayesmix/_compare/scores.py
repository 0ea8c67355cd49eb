"""The score of a fit on blocks that it has not seen, and paired differences between scores."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayesmix._fit.fitted import FittedGraph
from bayesmix._support.errors import InputError
from bayesmix._values.dataset import Dataset

FEWEST_BLOCKS = 5
_FEW_BLOCKS = 30
_WEIGHT_DRAWS = 4000
# A graph is tied within this many paired errors of the best. The winner of a search has had its
# pick of the noise, so it must win by more.
_ERRORS = 2.0
_ERRORS_AFTER_SEARCH = 3.0
# Graphs that nearly agree have a tiny paired error, which is itself unreliable (Sivula et al.,
# arXiv:2008.10296), so a difference this small is a tie whatever its error.
_NEGLIGIBLE = 4.0


def block_count(data: Dataset, purpose: str) -> int:
    """The number of blocks that can be left out or resampled, if it is enough for ``purpose``."""
    count = len(data.moments.require_blocks(purpose))
    if count < FEWEST_BLOCKS:
        raise InputError(
            f"{purpose} needs at least {FEWEST_BLOCKS} genomic blocks, and the data have "
            f"{count}. Make them smaller with --block-size."
        )
    return count


def few_blocks(count: int, results: str) -> list[str]:
    """A warning, if the spread of so few blocks is too poor a guide for these results."""
    if count >= _FEW_BLOCKS:
        return []
    return [f"The {results} rest on only {count} blocks, so they are rough. Aim for 100 or more."]


class Scorer:
    """Scores a predicted covariance W on block b as -(v/4) tr[(S+ (W_b - W))^2].

    That is the Wishart log likelihood of v independent SNPs, to second order. S and v come from
    the spread of the blocks, so they allow for linkage, sampling noise and missing data, and they
    are the same for every graph. The zero of the scale is the score of the plain covariance of
    the other blocks, which a graph that misses nothing will beat.
    """

    def __init__(self, data: Dataset) -> None:
        self._noise = noise = data.moments.require_blocks("A held-out score").noise
        self._blocks = noise.mean + noise.deviations
        variance = noise.metric.whiten(noise.deviations).var(0, ddof=1).mean()
        self._metric = noise.metric.in_units_of(variance)

    def in_sample(self, fit: FittedGraph) -> np.ndarray:
        """Each block's score under the fit to all blocks, on the scale of `leave_one_out`."""
        return self._score(self._blocks, fit.expected, self._without_each())

    def leave_one_out(self, fit: FittedGraph) -> np.ndarray:
        """Each block's score under the graph refitted to all the others."""
        refits = zip(fit.jackknife.drifts, fit.jackknife.weights, strict=True)
        predicted = np.array([fit.design.covariance(*values) for values in refits])
        return self._score(self._blocks, predicted, self._without_each())

    def fold(self, predicted: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """The scores of these blocks under a covariance that was fitted to the others."""
        others = np.delete(self._blocks, held_out, 0).mean(0)
        return self._score(self._blocks[held_out], predicted, others)

    def _without_each(self) -> np.ndarray:
        return np.array(list(self._noise.leaving_out_each()))

    def _score(self, blocks: np.ndarray, predicted: np.ndarray, plain: np.ndarray) -> np.ndarray:
        misfit, baseline = (self._metric.whiten(blocks - x) for x in (predicted, plain))
        return (baseline**2 - misfit**2).sum(1) / 2


class TieRule(NamedTuple):
    """A model is tied if it is within so many paired errors of the best, or negligibly behind."""

    errors: float
    negligible: float


@dataclass(frozen=True, eq=False)
class Scores:
    """Held-out scores of several models on the same blocks: ``pointwise`` is (models, blocks)."""

    pointwise: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.pointwise.sum(1)

    @property
    def total_se(self) -> np.ndarray:
        return _error_of_sum(self.pointwise)

    @property
    def best(self) -> int:
        return int(self.total.argmax())

    @property
    def difference(self) -> np.ndarray:
        """How far each model is behind the best."""
        return self.total.max() - self.total

    @property
    def difference_se(self) -> np.ndarray:
        """The paired standard error of `difference`."""
        return _error_of_sum(self.pointwise - self.pointwise[self.best])

    def rule(self, errors: float, negligible: float) -> TieRule:
        """With few blocks the error is itself uncertain, so ``errors`` widens to Student's t."""
        from scipy.special import stdtrit

        freedom = self.pointwise.shape[1] - 1
        return TieRule(float(stdtrit(freedom, NormalDist().cdf(errors))), negligible)

    def between_graphs(self, *, searched: bool) -> TieRule:
        return self.rule(_ERRORS_AFTER_SEARCH if searched else _ERRORS, _NEGLIGIBLE)

    def tied(self, rule: TieRule) -> np.ndarray:
        return self.difference <= np.maximum(rule.errors * self.difference_se, rule.negligible)

    def weights(self) -> np.ndarray:
        """Pseudo-Bayesian model weights, averaged over a Bayesian bootstrap of the blocks."""
        blocks = self.pointwise.shape[1]
        shares = np.random.default_rng(0).dirichlet(np.ones(blocks), _WEIGHT_DRAWS)
        totals = blocks * shares @ self.pointwise.T
        odds = np.exp(totals - totals.max(1, keepdims=True))
        return (odds / odds.sum(1, keepdims=True)).mean(0)


def _error_of_sum(terms: np.ndarray) -> np.ndarray:
    return terms.std(1, ddof=1) * np.sqrt(terms.shape[1])
