"""Every f3 and f4 of a data set, in the order in which threepop and fourpop print them.

Sets of three or four come in the input's order. Each gives three rows, sorted as text.
"""

from collections.abc import Iterator, Sequence

import numpy as np

_SETS_AT_ONCE = 2**15
# A set's rows, as the positions of the population to sort by and of the two left over.
_ROWS = np.array([[0, 1, 2], [1, 0, 2], [2, 0, 1]])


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
