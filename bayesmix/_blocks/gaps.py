"""Do the gaps bias f2, and if so, on which SNPs do they not?

Each pair's f2 is a mean over its own SNPs. That is sound if every pair's SNPs vary equally much.
How much a SNP varies is measured on all the pairs that have it, against what those pairs show on
average, so it does not matter which populations happen to be there.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesmix._blocks.sums import Cells
from bayesmix._genotypes.rows import Thinned, end_to_end
from bayesmix._values.moments import Moments, covariance_from_pairs, f2_matrix
from bayesmix._values.noise import clear_z

_MOST_CELLS = 2**22
_MOST_SNPS = 2**18
_GROUPS = 50
_LEVEL = 0.01
_TESTED_SNPS = 100
# In standard errors of the covariance. A smaller bias is not worth any data.
_HARMFUL = 0.5
_FEWEST_LEFT = 500
_AS_BAD = 0.7


class SnpSample:
    """A random sample of the SNPs that pass, in their order and of bounded size."""

    def __init__(self, n: int) -> None:
        self._sample = Thinned(min(_MOST_SNPS, _MOST_CELLS // n))
        self._random = np.random.default_rng(0)

    def add(self, cells: Cells) -> None:
        def take(rows: np.ndarray) -> Cells:
            values, noise = (part[rows].astype(np.float32) for part in cells[:2])
            if cells.seen is not None:
                values[cells.seen[rows] == 0] = np.nan
            return Cells(values, noise, None, None)

        self._sample.add(self._random.random(len(cells.values)), take)

    def take(self) -> np.ndarray:
        """(2, SNPs, populations): frequencies, with NaN for a gap, and their noise."""
        return np.stack(end_to_end(self._sample.take())[:2])


class GapVerdict(NamedTuple):
    """``spread`` is how far the pairs' f2 are out of scale with each other; 0 if harmlessly.

    The SNPs that all the populations ``required`` have are a sound set, if ``mended``. The
    ``blamed`` also include those whose gaps were as bad, and went with the same SNPs.
    """

    spread: float = 0
    required: tuple[int, ...] = ()
    blamed: tuple[int, ...] = ()
    mended: bool = False


def judge_gaps(sample: SnpSample, moments: Moments) -> GapVerdict:
    """Requires the populations whose gaps matter most, a few at a time, until no bias is left."""
    cells = sample.take()
    total, first = cells.shape[1], 0.0
    required: list[int] = []
    blamed: set[int] = set()
    while True:
        spread, blame = _bias(cells, moments, np.sqrt(total / cells.shape[1]))
        first = first or spread
        if not spread:
            break
        worst = np.argsort(-blame)[: 1 + len(required) // 3]
        required += [int(k) for k in worst if blame[k] > 0]
        blamed.update(np.flatnonzero(blame > _AS_BAD * blame.max()).tolist())
        before, cells = cells.shape[1], cells[:, ~np.isnan(cells[0][:, required]).any(1)]
        if not min(_FEWEST_LEFT, total / 4) <= cells.shape[1] < before:
            break
    mended = bool(required) and not spread
    return GapVerdict(first, tuple(sorted(required)), tuple(sorted({*blamed, *required})), mended)


def _bias(cells: np.ndarray, moments: Moments, wider: float) -> tuple[float, np.ndarray]:
    """The spread of `GapVerdict`, and how clearly each population's gaps lie at unusual SNPs.

    The errors of these SNPs are ``wider`` times those of the ``moments``.
    """
    n = cells.shape[2]
    groups = np.array_split(cells, _GROUPS, axis=1)
    pairs = np.triu_indices(n, 1)
    f2 = f2_matrix(moments.covariance)[pairs]
    spread, blame = 0.0, np.zeros(n)
    for on_f2 in (False, True):
        scale, z, by_population = _scales(groups, on_f2)
        shift = np.abs(covariance_from_pairs(f2 * scale, n)) / moments.standard_errors
        if z.max() > clear_z(_LEVEL / (4 * len(z)), _GROUPS) and shift.max() > _HARMFUL * wider:
            spread = max(spread, float(np.ptp(scale[z > min(2, z.max() / 2)].tolist() + [0])))
            blame = np.maximum(blame, by_population)
    return spread, blame


def _scales(groups: list[np.ndarray], on_f2: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By what share each pair's SNPs vary more than the other pairs', its |z|, and the blame.

    A pair's term is a_i + a_j - 2 p_i p_j: f2 with a = p² - t, and with a = p the heterozygosity
    between the two, which is less noisy, and which f2 is about proportional to.
    """

    def unpacked() -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for values, noise in groups:
            p = np.nan_to_num(values).astype(float)
            yield p, p * p - noise if on_f2 else p, 1.0 - np.isnan(values)

    n = groups[0].shape[2]
    sums, counts = np.zeros((2, n, n))
    for p, a, seen in unpacked():
        sums += a.T @ seen - p.T @ p
        counts += seen.T @ seen
    means = (sums + sums.T) / np.maximum(counts, 1) * (1 - np.eye(n))

    scores = []
    excess, due = np.zeros((2, n, n))
    for p, a, seen in unpacked():
        size = seen.sum(1)
        observed = 2 * ((size - 1) * a.sum(1) - p.sum(1) ** 2 + (p * p).sum(1))
        expected = ((seen @ means) * seen).sum(1)
        score = np.array([observed - expected, np.abs(expected)]) / np.maximum(size**2 - size, 1)
        scores.append(score)
        excess += (seen.T * score[0]) @ seen
        due += (seen.T * score[1]) @ seen
    tested = (counts >= _TESTED_SNPS) & (due > 0) & np.tri(n, k=-1, dtype=bool).T
    scale, scatter = np.zeros((2, n, n))
    lacking, lacking_scatter = np.zeros((2, n))
    if tested.any():
        ratio = excess[tested] / due[tested]
        scale[tested] = ratio - ratio.mean()
        for (_, _, seen), (over, under) in zip(unpacked(), scores, strict=True):
            terms = ((seen.T * over) @ seen)[tested] - ratio * ((seen.T * under) @ seen)[tested]
            terms /= due[tested]
            scatter[tested] += (terms - terms.mean()) ** 2
            contrast = seen - counts.diagonal() / sum(group.shape[1] for group in groups)
            lacking += over @ contrast
            lacking_scatter += over**2 @ contrast**2
    pairs = np.triu_indices(n, 1)
    z = np.abs(scale[pairs]) / np.sqrt(scatter[pairs] + 1e-18)
    return scale[pairs], z, np.abs(lacking) / np.sqrt(lacking_scatter + 1e-300)
