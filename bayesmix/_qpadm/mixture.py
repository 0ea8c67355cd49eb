"""A target as a mixture of sources, judged against references: one model, or many in rotation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from bayesmix._qpadm.matrix import F4Matrix, JointCovariance
from bayesmix._qpadm.rank import SPARE_FREEDOM, RankTest, descend, distance, fit_rank
from bayesmix._qpadm.request import rotation_sizes
from bayesmix._support.errors import InputError
from bayesmix._support.progress import stage
from bayesmix._values.noise import jackknife_error

LEVEL = 0.05
# Sources that differ less clearly than this give weights whose errors cannot be trusted.
_DISTINCT = 0.01

_PARTICLES = 8000
_MOVES_PER_SOURCE = 2
_KEPT_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Mixture:
    """The weights w add up to 1 and bring w' f4(target, sources; references) nearest to zero."""

    panel: JointCovariance
    target: str
    sources: tuple[str, ...]
    references: tuple[str, ...]

    @cached_property
    def matrix(self) -> F4Matrix:
        return self.panel.matrix((self.target, *self.sources), self.references)

    @property
    def test(self) -> RankTest:
        return self._fit[0]

    @property
    def weights(self) -> np.ndarray:
        return self._fit[1][0] / self._fit[1].sum()

    @property
    def feasible(self) -> bool:
        return bool((self.weights >= 0).all())

    @cached_property
    def standard_errors(self) -> np.ndarray:
        """By refitting without each block, with the covariance of the f4 held fixed.

        That covariance is itself an estimate, which both adds to the weights' variance and hides
        some of it from the jackknife. The last factor puts that back.
        """
        values = self.matrix.leaving_out_each_block()
        nulls = descend(self.matrix, values, np.tile(self._fit[1], (len(values), 1, 1)))[1][:, 0]
        variance = jackknife_error(nulls / nulls.sum(1, keepdims=True)) ** 2
        freedom, degrees = self.matrix.freedom, self.test.degrees_of_freedom
        left = freedom - degrees
        return np.sqrt(variance * freedom * (freedom - 1) / (left * (left - 1)))

    @cached_property
    def alike(self) -> tuple[str, ...]:
        """The fewest sources of which the references see one as a copy or mixture of the rest."""
        if len(self.sources) < 2 or self._p_alike(self.sources) < _DISTINCT:
            return ()
        for size in range(2, len(self.sources)):
            p_value, names = max((self._p_alike(c), c) for c in combinations(self.sources, size))
            if p_value >= _DISTINCT:
                return names
        return self.sources

    def record(self) -> dict[str, Any]:
        """The model and its results as plain values."""
        rows = zip(self.sources, self.weights, self.standard_errors, strict=True)
        return {
            "sources": self.sources,
            "p_value": self.test.p_value,
            "chi_squared": self.test.chi_squared,
            "degrees_of_freedom": self.test.degrees_of_freedom,
            "feasible": self.feasible,
            "identified": not self.alike,
            "weights": [
                {"source": source, "weight": weight, "standard_error": error}
                for source, weight, error in rows
            ],
        }

    @cached_property
    def _fit(self) -> tuple[RankTest, np.ndarray]:
        return fit_rank(self.matrix, len(self.sources) - 1)

    def _p_alike(self, sources: Sequence[str]) -> float:
        return fit_rank(self.panel.matrix(sources, self.references), len(sources) - 2)[0].p_value


def require_testable(matrix: F4Matrix) -> None:
    columns = max(matrix.values.shape)
    if columns + SPARE_FREEDOM > matrix.freedom:
        raise InputError(
            f"There are too few blocks to weigh {columns + 1} populations on one side: the data "
            f"are worth {matrix.freedom + 1:.0f} equal blocks, and at least "
            f"{columns + SPARE_FREEDOM + 1} are needed. Use fewer populations, or smaller blocks "
            "(--block-size or --block-length)."
        )
    matrix.require_distinct()


def flattened(records: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Records of models as the rows of a table, with weight_1 for the first source, and so on."""
    width = max((len(record["weights"]) for record in records), default=0)
    rows = []
    for record in records:
        row = {key: value for key, value in record.items() if key != "weights"}
        for k in range(width):
            entry = record["weights"][k] if k < len(record["weights"]) else {}
            row |= {
                f"{key}_{k + 1}": entry.get(key, np.nan) for key in ("weight", "standard_error")
            }
        rows.append(row)
    return rows


def posterior_draws(model: Mixture) -> np.ndarray:
    """(draws, sources), under a flat prior on weights within 0 and 1; the same on every call.

    The likelihood is the profile over the sources' true f4. With the covariance estimated on v
    degrees of freedom, and q those of the test, it is (1 + distance / v) ** (-(v - q + 1) / 2).
    Particles are carried from the prior to the posterior in tempered steps, which copes with a
    posterior that is pressed into a corner or stretched along a ridge.
    """
    matrix, count = model.matrix, len(model.sources)
    if count == 1:
        return np.ones((_PARTICLES, 1))
    power = (matrix.freedom - model.test.degrees_of_freedom + 1) / 2

    def log_likelihood(weights: np.ndarray) -> np.ndarray:
        return -power * np.log1p(distance(matrix, weights[:, None]) / matrix.freedom)

    rng = np.random.default_rng(0)
    draws = rng.dirichlet(np.ones(count), _PARTICLES)
    scores, remaining = log_likelihood(draws), 1.0
    while remaining:
        step, shares = _next_step(scores, remaining)
        remaining -= step
        chosen = np.searchsorted(shares.cumsum(), (np.arange(_PARTICLES) + 0.5) / _PARTICLES)
        draws, scores = draws[chosen], scores[chosen]
        for _ in range(_MOVES_PER_SOURCE * count * (1 if remaining else 2)):
            # The difference of two particles has the posterior's shape, and keeps the sum at 1.
            jumps = rng.permutation(draws) - rng.permutation(draws)
            trial = draws + jumps * rng.uniform(0, 2 / np.sqrt(count), (_PARTICLES, 1))
            inside = np.flatnonzero((trial >= 0).all(1))
            reached = log_likelihood(trial[inside])
            taken = (1 - remaining) * (reached - scores[inside]) > -rng.exponential(
                size=len(inside)
            )
            draws[inside[taken]], scores[inside[taken]] = trial[inside[taken]], reached[taken]
    return draws


def _next_step(scores: np.ndarray, step: float) -> tuple[float, np.ndarray]:
    """The power of the likelihood to take on next, and each particle's share under it."""
    while True:
        shares = np.exp(step * (scores - scores.max()))
        shares /= shares.sum()
        if 1 / (shares @ shares) >= _KEPT_SHARE * len(shares):
            return step, shares
        step *= 0.7


def rotate(
    panel: JointCovariance,
    target: str,
    sources: Sequence[str],
    references: Sequence[str],
    max_sources: int,
) -> tuple[list[dict[str, Any]], tuple[str, ...]]:
    """The models' records, those that pass first and then the simplest, and the warnings."""
    sizes = rotation_sizes(len(sources), len(references), max_sources)
    choices = [chosen for size in sizes for chosen in combinations(sources, size)]
    records: list[dict[str, Any]] = []
    with stage(f"Fitting {len(choices):,} models", len(choices)) as advance:
        for chosen in choices:
            others = (name for name in sources if name not in chosen)
            model = Mixture(panel, target, chosen, (*references, *others))
            require_testable(model.matrix)
            passes = model.test.p_value >= LEVEL and model.feasible and not model.alike
            records.append(model.record() | {"passes": passes})
            advance(1)
    records.sort(key=lambda row: (not row["passes"], len(row["sources"])))
    warnings = (
        *panel.warnings,
        *_rotation_cautions(records, sizes[-1], min(max_sources, len(sources))),
    )
    return records, warnings


def _rotation_cautions(
    records: Sequence[dict[str, Any]], reached: int, wanted: int
) -> Iterator[str]:
    passed = sum(record["passes"] for record in records)
    if passed:
        yield (
            f"{passed:,} of {len(records):,} models passed, and some may be false discoveries. A "
            "model passes when the data cannot reject it, and of many wrong models a few will: in "
            "simulated screens, often more than half of those that passed were wrong (Flegontova "
            "et al. 2025). Do not rank them by p-value. Prefer the fewest sources, leave out "
            "sources that are younger than the target, and report every model that was tried."
        )
    else:
        yield (
            f"None of the {len(records):,} models passed. A true source may be missing, or a "
            "candidate may have had gene flow from the target, which rejects true models when it "
            "serves as a reference. A true model also fails one time in twenty. Trying more "
            "--sources until one passes invites false discoveries."
        )
    if reached < wanted:
        yield (
            f"No model has more than {reached} source{'s' * (reached > 1)}, since a model needs "
            "more references than sources. Add --references to try larger ones."
        )
