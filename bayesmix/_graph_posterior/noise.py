"""The noise that the chains' likelihood assumes, learnt from the blocks where it decides something.

One whitening makes the noise the same in all directions only if frequencies are Gaussian. Between
species it gathers at short branches, and can be twenty times the average along a possible
migration. The whole covariance of the noise cannot be had from 200 blocks, but its variance along
one known direction can. So for a graph that a chain has drawn, these directions are checked, each
less what the graph's other parameters can take up:

- the slope of each weight, which sets its interval;
- that of each drift that may be zero, which decides between graphs;
- those of new migrations: the ones that the data favour most, and the noisiest.

One whose score varies over the blocks otherwise than the model says joins a subspace in which the
blocks' own covariance is used.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._graph_posterior.model import ChainLikelihood, likelihood_of
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.moments import centre, f2_matrix
from bayesmix._values.noise import Metric, Noise, are_linked, neighbour_products, span

# Without lineage sorting, species have no noise at all off the slopes.
_LEAST_LEVEL = 1e-3  # of the mean variance along them
_FEWEST_GROUPS = 40
_TYPICAL = 1.1  # A typical migration is left this much noisier than the level.
_MOST_ALLOWANCE = 2.0

# No variance goes below this: a direction in which no block varies may still have a small bias.
_LEAST_VARIANCE = 0.3
# The blocks cannot tell many mild axes apart, so their variances would be pooled, and the few that
# matter watered down. Only those above `_STRONG` may therefore pass the usual number.
_USUAL_AXES, _MOST_AXES, _STRONG = 48, 160, 2.0
_OTHERS = 12  # fresh lessons with which a full subspace is averaged
_NEGLIGIBLE = 0.05  # of an axis, in ln variance, as are the tolerances below
_CHANCE = 0.2  # so small a departure from 1 is put down to chance
_DECISIVE, _SHORT, _QUIETER, _NOISIER = 0.1, 0.2, 0.25, 0.45
_MANY_POPULATIONS, _MOST_LEEWAY = 20, 2.5
_NOTABLE, _NEAR_ZERO = 7.0, 25.0  # in z²
_PROBES, _SHORTLIST, _AT_ONCE, _TURNS, _FOLDS = 48, 12, 8, 4, 10
_LEAST_NEW = 1e-4  # the share of a squared score that must lie outside the subspace
_VISIBLE = 1e-5  # of the largest variance of a new migration's score
_BATCH = 2_000_000  # scores held at once

# The share of the largest distance that recurrent mutation may hide, and the FST from which it can.
_SATURATION, _SPECIES = 0.15, 0.5


@dataclass(frozen=True, eq=False)
class LearntNoise:
    """All rows are whitened.

    Attributes
    ----------
    errors
        A row for each group of blocks. Their products sum to the covariance of the noise.
    probes
        Random rows, whose products sum to about the identity.
    axes, variances
        Orthonormal rows, and the variance along each. It is 1 in all other directions.
    bends
        What recurrent mutation may add, in rows of one prior sd; none between close populations.
    linkage
        How many times the variance is larger than if the blocks were independent.
    allowance, slopes
        How many times a variance of 1 exceeds that off a graph's slopes, and how many those are.
    understated
        The worst ratio of variances that the last lesson found along a direction that mattered.
    """

    covariance: np.ndarray
    metric: Metric
    errors: np.ndarray
    probes: np.ndarray
    axes: np.ndarray
    variances: np.ndarray
    bends: np.ndarray
    linkage: float
    allowance: float = 1.0
    slopes: int = 0
    understated: float = 1.0

    @classmethod
    def of(
        cls, noise: Noise, designs: Sequence[Design], heterozygosity: np.ndarray
    ) -> "LearntNoise":
        """Noise along a graph's slopes is larger, so the level is that of the noise off them.

        The first graph serves that leaves a fair share of the entries off its slopes. The level is
        then raised to near that of a typical new migration, so that only unusual ones need an axis.
        """
        errors = rest = noise.metric.whiten(noise.errors)
        free, least = errors.shape[1], 0.0
        for design in designs:
            slopes = design.slopes(design.drift + 1e-5, design.weight.clip(0.01, 0.99))
            if len(basis := span(noise.metric.whiten(slopes))) <= 0.85 * free:
                along = errors @ basis.T
                rest, free = errors - along @ basis, free - len(basis)
                least = _LEAST_LEVEL * (along**2).sum() / len(basis)
                break
        independent = max((rest**2).sum() / free, least)
        errors, rest = _in_unlinked_groups(errors, rest)
        level = max((rest**2).sum() / free, least)
        metric = noise.metric.in_units_of(level)
        plain = cls(
            noise.mean,
            metric,
            errors / np.sqrt(level),
            np.random.default_rng(0).normal(0, _PROBES**-0.5, (_PROBES, metric.entries)),
            errors[:0],
            np.ones(0),
            _bends(noise.mean, heterozygosity, metric),
            level / independent,
            slopes=metric.entries - free,
        )
        graph = designs[0].arrays
        ratio = float(
            np.clip(_Tangent(plain, graph).typical_ratio() / _TYPICAL, 1, _MOST_ALLOWANCE)
        )
        return replace(
            plain,
            metric=metric.in_units_of(ratio),
            errors=plain.errors / np.sqrt(ratio),
            bends=plain.bends / np.sqrt(ratio),
            allowance=ratio,
        )

    @property
    def leeway(self) -> float:
        """A factor on the lesser tolerances. Many populations have so many directions that mild
        departures would fill the subspace, and each axis slows every step."""
        return float(np.clip(len(self.covariance) / _MANY_POPULATIONS, 1, _MOST_LEEWAY))

    @cached_property
    def likelihood(self) -> ChainLikelihood:
        whole = self._plus(self.bends, np.ones(len(self.bends))).trimmed()
        found = likelihood_of(self.covariance, self.metric, whole.axes, whole.variances)
        # The allowance must not hide misfit, which is judged by the noise that is really there.
        rest = max(found.entries - self.slopes - len(whole.axes), 0)
        return found._replace(entries=float(found.entries - rest + rest / self.allowance))

    def learnt_from(self, graphs: Iterable[ArrayGraph]) -> "LearntNoise":
        """With axes added until the directions that matter in each graph have the right noise."""
        noise, understated = self, 1.0
        for graph in graphs:
            for _ in range(_TURNS):
                found = _Tangent(noise, graph).directions()
                new, gaps = noise._missing(found), noise._gaps(found.slopes, found.scores)
                understated = max(understated, np.exp(gaps[found.above < _NOISIER].max(initial=0)))
                before, noise = len(noise.axes), noise._widened(new)
                if len(noise.axes) - before < _AT_ONCE // 2:
                    break
        return replace(noise, understated=float(understated))

    def forgotten(self) -> "LearntNoise":
        return replace(self, axes=self.axes[:0], variances=self.variances[:0])

    def trimmed(self) -> "LearntNoise":
        kept = np.abs(np.log(self.variances)) > _NEGLIGIBLE * self.leeway
        return replace(self, axes=self.axes[kept], variances=self.variances[kept])

    def settled(self, latest: Sequence[ArrayGraph], many: Sequence[ArrayGraph]) -> "LearntNoise":
        """The noise for the draws that count, from a few of the ``latest`` and ``many`` others."""
        hidden = -np.log1p(-min(len(self.axes) / len(self.errors), 0.5))
        noise: LearntNoise = self._averaged(many) if len(self.axes) >= _USUAL_AXES else self
        for graph in latest:
            noise = noise._polished(graph, hidden)
        return noise

    def saturation(self, graph: ArrayGraph) -> float:
        """The z of recurrent mutation, given this graph; 0 between close populations."""
        return _Tangent(self, graph).saturation() if len(self.bends) else 0.0

    def weighed(self, rows: np.ndarray, power: float = -1.0) -> np.ndarray:
        """The rows times the precision, or times another power of the covariance."""
        return rows + (rows @ self.axes.T * (self.variances**power - 1)) @ self.axes

    def _averaged(self, graphs: Sequence[ArrayGraph]) -> "LearntNoise":
        """The mean of this covariance and others, each learnt afresh from some of the graphs.

        Which axes a full subspace holds is partly chance, and beside misfit that moves the
        probabilities from seed to seed.
        """
        blank: LearntNoise = self.forgotten()
        lessons = [self, *(blank.learnt_from(graphs[k::_OTHERS]) for k in range(_OTHERS))]
        steps = np.concatenate([each.variances - 1 for each in lessons]) / len(lessons)
        return blank._plus(np.vstack([each.axes for each in lessons]), steps).trimmed()

    def _polished(self, graph: ArrayGraph, hidden: float) -> "LearntNoise":
        """With the variance made right along each weight, and each migration that the data favour.

        The subspace leaves it a fifth off at times, and that depends on which draws were seen.
        Adding (r - 1) s s' / (s'C⁻¹s) to the covariance C multiplies the variance along s by r.
        """
        found, rows, steps = _Tangent(self, graph).directions(), [], []
        slopes, scores = (part[found.decisive] for part in found[:2])
        for _ in range(min(len(slopes), _AT_ONCE)):
            gaps = self._gaps(slopes, scores, hidden).clip(-_NOISIER, _NOISIER)
            if abs(gaps[k := np.abs(gaps).argmax()]) < _NEGLIGIBLE * self.leeway:
                break
            rows.append(slopes[k])
            steps.append(np.expm1(gaps[k]) / (slopes[k] @ scores[k]))
            _mend(slopes, scores, int(k), gaps[k])
        return self._plus(np.array(rows), np.array(steps))

    def _gaps(self, slopes: np.ndarray, scores: np.ndarray, hidden: float = 0.0) -> np.ndarray:
        """The ln of each score's variance over the blocks, over that in the model.

        A score that was shaped on these blocks varies less among them: by ``hidden``, in ln.
        """
        model, plain = (scores * slopes).sum(1), (scores**2).sum(1)
        blocks = ((scores @ self.errors.T) ** 2).sum(1) * np.exp(hidden)
        return np.log(_beyond_chance(blocks / plain, len(self.errors)) * plain / model)

    def _missing(self, found: "_Directions") -> np.ndarray:
        """New orthonormal rows for the subspace, the worst first."""
        slopes, scores, basis = found.slopes, found.scores.copy(), self.axes
        is_open = np.ones(len(slopes), bool)
        while is_open.any() and len(basis) < len(self.axes) + _AT_ONCE:
            gaps = self._gaps(slopes, scores)
            beyond = np.maximum(gaps - found.above, -gaps - found.below)
            if not beyond[k := np.flatnonzero(is_open)[beyond[is_open].argmax()]] > 0:
                break
            is_open[k], new = False, scores[k] - scores[k] @ basis.T @ basis
            if new @ new > _LEAST_NEW * scores[k] @ scores[k]:
                new -= new @ basis.T @ basis  # Once is not enough: rounding errors would multiply.
                basis = np.vstack([basis, new / np.linalg.norm(new)])
                _mend(slopes, scores, int(k), gaps[k])
        return basis[len(self.axes) :]

    def _plus(self, rows: np.ndarray, steps: np.ndarray) -> "LearntNoise":
        """With each row's outer product, times its step, added to the covariance."""
        if not len(rows):
            return self
        basis, parts = np.linalg.qr(np.vstack([self.axes, rows]).T)
        values, vectors = np.linalg.eigh(parts * np.append(self.variances - 1, steps) @ parts.T)
        return replace(self, axes=(basis @ vectors).T, variances=(1 + values).clip(_LEAST_VARIANCE))

    def _widened(self, new: np.ndarray) -> "LearntNoise":
        """A sample's eigenvalues are too far apart, so the variances are those of held-out blocks.

        Those miss an axis that one rare block makes, so none is far below the sample's own.
        """
        from scipy.optimize import isotonic_regression

        if not len(new):
            return self
        basis = np.vstack([self.axes, new])
        inside = self.errors @ basis.T
        scatter, held_out = inside.T @ inside, np.zeros(len(basis))
        for fold in np.array_split(inside, min(_FOLDS, len(inside))):
            held_out += ((fold @ np.linalg.eigh(scatter - fold.T @ fold)[1]) ** 2).sum(0)
        values, vectors = np.linalg.eigh(scatter)
        held_out = isotonic_regression(held_out).x
        variances = _beyond_chance(
            np.maximum(values / (1 + np.sqrt(len(basis) / len(inside))), held_out), len(inside)
        )
        # If there are too many, overstated noise is the lesser fault.
        order = np.argsort(-np.abs(np.log(variances)) * np.where(variances > 1, 1, 0.3))
        kept = order[: np.clip((variances > _STRONG).sum(), _USUAL_AXES, _MOST_AXES)]
        return replace(self, axes=(basis.T @ vectors[:, kept]).T, variances=variances[kept])


class _Directions(NamedTuple):
    """``scores`` are the ``slopes`` times the precision.

    Each is left alone while the ln of the blocks' variance over the model's lies between
    -``below`` and ``above``. A ``decisive`` one is a weight's, or a favoured migration's.
    """

    slopes: np.ndarray
    scores: np.ndarray
    above: np.ndarray
    below: np.ndarray
    decisive: np.ndarray


class _Tangent:
    """One graph to first order, in units of each parameter's distance from its bound.

    A parameter can take up about one such unit, so a drift at zero takes up nothing.
    """

    def __init__(self, noise: LearntNoise, graph: ArrayGraph) -> None:
        (parents, drift, weight), metric = graph[:3], noise.metric
        n, admixed = len(noise.covariance), graph.admixed()
        shares = graph.shares()
        self._ancestry = a = shares[:, :n] @ metric.leaves
        self._shared = shared = (shares.T * np.maximum(drift, 0)) @ a  # with the leaves
        self._noise, self._weights = noise, len(admixed)
        self._heads, self._tails = np.nonzero(parents >= 0)[0], parents[parents >= 0]
        main, source = parents[admixed].T
        room = np.minimum(weight, 1 - weight)[admixed, None]
        branches = np.flatnonzero((parents[:, 0] >= 0) & (drift > 0))
        by_drift = metric.products(a[branches], a[branches] * drift[branches, None])
        by_weight = metric.products(a[admixed], 2 * room * (shared[source] - shared[main]))
        self._residual = metric.whiten(noise.covariance[None])[0] - by_drift.sum(0)
        # Beside much misfit, a small error in the noise matters little.
        misfit = noise.weighed(self._residual) @ self._residual / metric.entries
        self._doubt = float(np.clip(misfit * noise.allowance, 1, noise.leeway))
        self._slopes = np.vstack([by_weight, by_drift, noise.bends])
        self._scores = noise.weighed(self._slopes)
        information = self._scores @ self._slopes.T
        self._inverse = np.linalg.inv(information + np.eye(len(information)))

    def directions(self) -> _Directions:
        own, new = self._own(), self._new_edges()
        return _Directions(*map(np.concatenate, zip(own, new, strict=True)))

    def saturation(self) -> float:
        """The evidence for the first bend, were there no others."""
        kept = len(self._slopes) - len(self._noise.bends)
        scores, slopes = self._scores[:kept], self._slopes[:kept]
        taken = np.linalg.solve(scores @ slopes.T + np.eye(kept), slopes @ self._scores[kept])
        score = self._scores[kept] - taken @ scores
        variance = max(((self._noise.errors @ score) ** 2).sum(), score @ self._slopes[kept])
        return float(score @ self._residual / np.sqrt(variance))

    def typical_ratio(self) -> float:
        """The median over new migrations of the blocks' variance over the model's."""
        noise, entries = self._noise, self._noise.metric.entries
        # With few entries the probes would all err alike, and the identity costs little.
        probes = np.eye(entries) if entries <= len(noise.errors) else noise.probes
        blocks, model = self._squares(noise.errors), self._squares(probes)
        visible = model > _VISIBLE * model.max()
        return float(np.median(blocks[visible] / model[visible])) if visible.any() else 1.0

    def _own(self) -> _Directions:
        """Each parameter's slope, less its regression on the others."""
        count = len(self._slopes) - len(self._noise.bends)
        mixing = (self._inverse / self._inverse.diagonal()).T[:count]
        slopes, scores = mixing @ self._slopes, mixing @ self._scores
        model, blocks = (slopes * scores).sum(1), ((scores @ self._noise.errors.T) ** 2).sum(1)
        is_weight = np.arange(count) < self._weights
        z2 = np.minimum(model, model**2 / (blocks + 1e-100))
        kept = (model > 1) & (is_weight | (z2 < _NEAR_ZERO))
        above = np.where(is_weight, _DECISIVE * self._doubt, _SHORT * self._noise.leeway)
        below = np.where(is_weight, _QUIETER * self._doubt, np.inf)
        return _Directions(*(part[kept] for part in (slopes, scores, above, below, is_weight)))

    def _new_edges(self) -> _Directions:
        """From each node into each edge. Draws of the model's noise give its variances roughly."""
        noise, heads, tails = self._noise, self._heads, self._tails
        seen, blocks, model = (
            self._squares(rows)
            for rows in (self._residual[None], noise.errors, noise.weighed(noise.probes, 0.5))
        )
        floor = 1e-9 * model.max() + 1e-30
        rankings = seen / (model + floor), seen / (blocks + floor), blocks / (model + floor)
        edges, sources = np.unique(np.hstack([_shortlist(each) for each in rankings]), axis=1)
        contrasts = self._shared[sources] - self._shared[tails[edges]]
        whole = noise.metric.products(self._ancestry[heads[edges]], contrasts)
        slopes = whole - whole @ self._scores.T @ self._inverse @ self._slopes
        scores = noise.weighed(slopes)
        model, blocks = (slopes * scores).sum(1), ((scores @ noise.errors.T) ** 2).sum(1)
        pull = (scores @ self._residual) ** 2 / self._doubt
        kept = model > 1e-9 * (whole**2).sum(1)
        noisier = _NOISIER * max(np.sqrt(200 / len(noise.errors)), noise.leeway)
        above = np.where(is_favoured := pull > _NOTABLE * model, _DECISIVE * self._doubt, noisier)
        below = np.where(pull > _NOTABLE * blocks, _QUIETER * self._doubt, np.inf)
        return _Directions(*(part[kept] for part in (slopes, scores, above, below, is_favoured)))

    def _squares(self, rows: np.ndarray) -> np.ndarray:
        """(edges, nodes): the sum over the rows of each new migration's squared score."""
        rows = self._noise.weighed(rows) - rows @ self._scores.T @ self._inverse @ self._scores
        heads, tails = self._heads, self._tails
        # These sums are rough by design, so single precision will do.
        rows, targets, sources = (
            x.astype(np.float32, order="C") for x in (rows, self._ancestry[heads], self._shared.T)
        )
        total = np.zeros((len(heads), sources.shape[1]))
        for part in np.array_split(rows, 1 + len(rows) * total.size // _BATCH):
            scores = targets @ (self._noise.metric.matrices(part) @ sources)
            scores -= scores[:, np.arange(len(heads)), tails][:, :, None]
            total += np.einsum("bes,bes->es", scores, scores)
        return total


def _mend(slopes: np.ndarray, scores: np.ndarray, k: int, gap: float) -> None:
    """Make the scores what they are once the variance along slope k has grown by ``gap``, in ln."""
    scores += np.outer(np.expm1(-gap) * (scores @ slopes[k]) / (scores[k] @ slopes[k]), scores[k])


def _shortlist(values: np.ndarray) -> np.ndarray:
    """The best rows, and the best column of each."""
    rows = np.argsort(-values.max(1), kind="stable")[:_SHORTLIST]
    return np.array([rows, values[rows].argmax(1)])


def _beyond_chance(ratios: np.ndarray, groups: int) -> np.ndarray:
    """Shrunk to 1 where near it, and hardly at all where far. Less noise needs more proof."""
    logs = np.log(np.maximum(ratios, 1e-3))
    doubt = np.where(logs > 0, _CHANCE, 3 * np.sqrt(2 / (groups - 1)))
    return np.exp(logs * np.maximum(1 - doubt**2 / (logs**2 + 1e-12), 0)).clip(_LEAST_VARIANCE)


def _in_unlinked_groups(errors: np.ndarray, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join neighbours while their noise off the slopes, ``rest``, is correlated.

    Too few groups could not show a direction's variance, so what is then left widens all alike.
    """
    while len(rest) >= 2 * _FEWEST_GROUPS and are_linked(rest):
        starts = np.arange(0, len(rest), 2)
        errors, rest = np.add.reduceat(errors, starts), np.add.reduceat(rest, starts)
    widening, lag = 1.0, 1
    while lag < len(rest) // 4 and are_linked(rest, lag):
        widening, lag = widening + 2 * neighbour_products(rest, lag).mean(), lag + 1
    return errors * np.sqrt(widening), rest * np.sqrt(widening)


def _bends(covariance: np.ndarray, heterozygosity: np.ndarray, metric: Metric) -> np.ndarray:
    """A site that mutates twice hides a change, so a distance d is seen as d - a d² + b d³ - ...

    Under a clock that is still a tree. Where lineages mutate at unlike rates it looks like gene
    flow between the quick ones, or between the slow ones.
    """
    f2 = f2_matrix(covariance)
    distance = f2 + (heterozygosity + heterozygosity[:, None]) / 2
    if not heterozygosity.any() or not (f2 > _SPECIES * distance).any():
        return np.zeros((0, metric.entries))
    x = distance / distance.max() * (1 - np.eye(len(f2)))
    hidden = _SATURATION * distance.max() * np.array([x**2, x**2 * (1 - x) / 2])
    return metric.whiten(centre(hidden) / 2)
