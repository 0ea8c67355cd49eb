"""f-statistics and their block-jackknife errors, on arrays of population indices.

Every one is an f4: f2(A, B) = f4(A, B; A, B) and f3(A; B, C) = f4(A, B; A, C).
`all_f3` and `all_f4` list them as threepop and fourpop do: sets of three or four come in the
input's order, and each gives three rows, sorted as text.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bayesmix._values.moments import Blocks, Moments
from bayesmix._values.noise import jackknife_error

_CLEAR_Z = 3

_SETS_AT_ONCE = 2**15
# A set's rows, as the positions of the population to sort by and of the two left over.
_ROWS = np.array([[0, 1, 2], [1, 0, 2], [2, 0, 1]])


class Estimator:
    """f4(A, B; C, D) = W_AC - W_AD - W_BC + W_BD, for rows (A, B, C, D) of ``quartets``."""

    def __init__(self, moments: Moments) -> None:
        self._moments = moments

    def table(self, quartets: np.ndarray) -> np.ndarray:
        """(quartets, 3): the estimate, its standard error and z. NaN stands for unknown."""
        values, errors = f4_of(self._moments.covariance, *quartets.T), self._errors(quartets)
        return np.column_stack([values, errors, divided(values, errors)])

    def ratios(self, denominator: np.ndarray, tested: np.ndarray) -> np.ndarray:
        """(tested, 2): f4(A, B; X, D) / f4(A, B; C, D) for each X, and its standard error."""
        a, b, c, d = denominator[:, None]

        def ratio(covariance: np.ndarray) -> np.ndarray:
            return divided(f4_of(covariance, a, b, tested, d), f4_of(covariance, a, b, c, d))

        whole, errors = self._moments.covariance, np.full(len(tested), np.nan)
        if self._moments.blocks is not None:
            others = len(self._deviations) - 1
            errors = jackknife_error(ratio(whole - self._deviations / others))
        return np.column_stack([ratio(whole), errors])

    @cached_property
    def _deviations(self) -> np.ndarray:
        return self._moments.require_blocks("A standard error").deviations()

    def _errors(self, quartets: np.ndarray) -> np.ndarray:
        """For one (A, B), a single matrix product over the blocks serves every (C, D)."""
        a, b, c, d = quartets.T
        if self._moments.blocks is None:
            return np.where((a == c) & (b == d), self._moments.standard_errors[a, b], np.nan)
        count, n, _ = self._deviations.shape
        order = np.argsort(pair := a * n + b)
        scatter = np.empty(len(quartets))
        for rows in filter(len, np.split(order, np.flatnonzero(np.diff(pair[order])) + 1)):
            contrast = self._deviations[:, a[rows[0]]] - self._deviations[:, b[rows[0]]]
            if len(rows) < n:
                scatter[rows] = ((contrast[:, c[rows]] - contrast[:, d[rows]]) ** 2).sum(0)
            else:
                scatter[rows] = f4_of(contrast.T @ contrast, c[rows], d[rows], c[rows], d[rows])
        return np.sqrt(np.maximum(scatter, 0) / (count * (count - 1)))


def ratio_table(blocks: Blocks) -> np.ndarray:
    """(pairs, 3): the ratio of each pair's sums to its counts, with its standard error and z."""
    totals = blocks.counts.sum(0)
    values = divided(blocks.sums.sum(0), totals)
    deviations = (blocks.sums - values * blocks.counts) * blocks.jackknife_scale()[:, None]
    errors = divided(np.sqrt((deviations**2).sum(0) * len(blocks) / (len(blocks) - 1)), totals)
    return np.column_stack([values, errors, divided(values, errors)])


def denominator_warnings(table: np.ndarray) -> list[str]:
    """From the table of the one f4 that divides an f4-ratio."""
    [[value, _, z]] = table
    if abs(z) >= _CLEAR_Z or (np.isnan(z) and abs(value) > 0):
        return []
    return [
        f"The denominator of the f4-ratio is {value:.3g} (z = {z:.2g}), which is not clearly "
        "different from zero, so neither the ratios nor their errors can be trusted. One of "
        "A and B must share clearly more drift with C than the other does."
    ]


def f4_of(w: np.ndarray, *quartet: np.ndarray) -> np.ndarray:
    a, b, c, d = quartet
    return (w[..., a, c] - w[..., a, d]) - (w[..., b, c] - w[..., b, d])


def divided(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom != 0)


def all_f3(names: Sequence[str]) -> Iterator[np.ndarray]:
    """Batches of rows (A, B, C) for f3(A; B, C)."""
    for first in range(len(names) - 2):
        yield _three_rows(triples_from(first, len(names)), names)


def all_f4(names: Sequence[str]) -> Iterator[np.ndarray]:
    """Batches of rows (A, B, C, D) for f4(A, B; C, D)."""
    n = len(names)
    for first in range(n - 3):
        triples = np.concatenate([triples_from(second, n) for second in range(first + 1, n - 2)])
        for start in range(0, len(triples), _SETS_AT_ONCE):
            rows = _three_rows(triples[start : start + _SETS_AT_ONCE], names)
            yield np.insert(rows, 0, first, axis=1)


def triples_from(first: int, n: int) -> np.ndarray:
    pairs = np.column_stack(np.triu_indices(n - first - 1, 1)) + first + 1
    return np.insert(pairs, 0, first, axis=1)


def _three_rows(triples: np.ndarray, names: Sequence[str]) -> np.ndarray:
    rank = np.argsort(np.argsort([f"{name};" for name in names]))
    positions = _ROWS[np.argsort(rank[triples], axis=1)].reshape(len(triples), 9)
    return np.take_along_axis(triples, positions, axis=1).reshape(-1, 3)
