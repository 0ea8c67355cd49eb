"""f-statistics as tables."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesmix._fstats.estimates import Estimator, all_f3, all_f4, denominator_warnings, ratio_table
from bayesmix._fstats.shared import SharedEstimator, estimated, require_snps
from bayesmix._support.errors import InputError, require_populations, warn
from bayesmix._support.views import unwrap
from bayesmix._values.dataset import Data, Dataset
from bayesmix._values.moments import Blocks, pairs_to_square

if TYPE_CHECKING:
    import pandas as pd

Choice = str | Iterable[str] | None

_MOST_ROWS = 20_000_000


def f2(data: Data, a: Choice = None, b: Choice = None) -> "pd.DataFrame":
    """f2(A, B): the mean over SNPs of (p_A - p_B)², less the sampling noise.

    Parameters
    ----------
    data
        From `read_data`. Where cells are missing, the SNPs that both populations have count,
        less any that were set aside because their gaps would bias a graph.
    a, b
        A name, several, or None for all, as in `f4`.

    Returns
    -------
    pandas.DataFrame
        Columns ``a``, ``b``, ``f2``, ``standard_error`` (by block jackknife) and ``z``.
    """
    dataset = unwrap(data)
    rows = _combinations(dataset, [a, b], [(0, 1)])
    values = Estimator(dataset.moments).table(rows[:, [0, 1, 0, 1]])
    return _frame(dataset, rows, values, ("f2", "standard_error", "z"))


def f3(data: Data, a: Choice = None, b: Choice = None, c: Choice = None) -> "pd.DataFrame":
    """f3(A; B, C): the mean of (p_A - p_B)(p_A - p_C), less the sampling noise of A.

    A value clearly below zero shows that A is admixed. It is not divided by A's heterozygosity.

    Parameters
    ----------
    data
        From `read_data`.
    a, b, c
        A name, several, or None for all, as in `f4`. With none given, the rows are threepop's.

    Returns
    -------
    pandas.DataFrame
        Columns ``a``, ``b``, ``c``, ``f3``, ``standard_error`` (by block jackknife) and ``z``.
    """
    dataset = unwrap(data)
    if a is None and b is None and c is None:
        rows = _gathered(all_f3(data.populations), 3)
    else:
        rows = _combinations(dataset, [a, b, c], [(1, 2)])
    return _table(dataset, "f3", rows, rows[:, [0, 1, 0, 2]])


def f4(
    data: Data, a: Choice = None, b: Choice = None, c: Choice = None, d: Choice = None
) -> "pd.DataFrame":
    """f4(A, B; C, D): the mean of (p_A - p_B)(p_C - p_D), which is zero on the tree (A, B), (C, D).

    Where cells are missing, it rests on the SNPs that all four populations have, as do `f3` and
    `f4_ratio` with theirs. The input is read again for that. If it cannot be, as with stored
    blocks, each pair's own SNPs serve, and a warning says whether their gaps were harmless.

    Parameters
    ----------
    data
        From `read_data`. A matrix of f2 gives no errors for f3 or f4.
    a, b, c, d
        A name, several, or None for all. There is a row for each choice of distinct populations,
        but of two rows that only swap a pair, one is left out. Four single names may repeat.
        With none given, the rows are fourpop's.

    Returns
    -------
    pandas.DataFrame
        Columns ``a`` to ``d``, ``f4``, ``standard_error`` (by block jackknife) and ``z``.

    Examples
    --------
    >>> bayesmix.f4(data, "Out", None, "Coast", "Delta").shape
    (5, 7)
    """
    dataset = unwrap(data)
    rows = _quartets(dataset, [a, b, c, d])
    return _table(dataset, "f4", rows, rows)


def d_statistic(
    data: Data, a: Choice = None, b: Choice = None, c: Choice = None, d: Choice = None
) -> "pd.DataFrame":
    """Patterson's D(A, B; C, D) = (BABA - ABBA) / (BABA + ABBA), which lies within -1 and 1.

    It is the sum of (a - b)(c - d) over that of (a + b - 2ab)(c + d - 2cd), for the frequencies at
    the SNPs that all four have. Its sign is that of `f4` and of ADMIXTOOLS: positive where A and C,
    or B and D, share more. Programs that count ABBA - BABA give the opposite sign.

    Parameters
    ----------
    data
        From counts or genotypes, which are read again. Stored blocks and f2 folders cannot give D.
    a, b, c, d
        A name, several, or None for all, as in `f4`. The four must differ.

    Returns
    -------
    pandas.DataFrame
        Columns ``a`` to ``d``, ``d_statistic``, ``standard_error`` (by block jackknife) and ``z``.
    """
    dataset = unwrap(data)
    rows = _quartets(dataset, [a, b, c, d])
    remedy = "Read the counts or genotypes, or use f4, which has D's sign and nearly its z."
    snps = require_snps(dataset, remedy)
    if len(rows) == 1 and len(set(rows[0])) < 4:
        raise InputError("D needs four different populations.")
    values = SharedEstimator(snps, data.populations, as_d=True).table(rows)
    return _frame(dataset, rows, values, ("d_statistic", "standard_error", "z"))


def fst(data: Data, a: Choice = None, b: Choice = None) -> "pd.DataFrame":
    """Hudson's FST: the sum over SNPs of f2's terms, over that of p_A(1 - p_B) + p_B(1 - p_A).

    From an f2 folder it is ADMIXTOOLS 2's value, the mean of that ratio over the blocks.

    Parameters
    ----------
    data
        From `read_data`. Where cells are missing, the SNPs that both populations have count.
    a, b
        A name, several, or None for all, as in `f4`.

    Returns
    -------
    pandas.DataFrame
        Columns ``a``, ``b``, ``fst``, ``standard_error`` (by block jackknife) and ``z``.
    """
    dataset = unwrap(data)
    rows = _combinations(dataset, [a, b], [(0, 1)])
    used, values = np.unique(rows), np.tile([0, 0, np.nan], (len(rows), 1))
    if len(used) > 1:
        table = pairs_to_square(ratio_table(_fst_blocks(dataset, used)).T, len(used))
        values = table[:, *np.searchsorted(used, rows).T].T
    return _frame(dataset, rows, values, ("fst", "standard_error", "z"))


def f4_ratio(data: Data, a: str, b: str, c: str, d: str, x: Choice = None) -> "pd.DataFrame":
    """f4(A, B; X, D) / f4(A, B; C, D): the share of X's ancestry that is related to C.

    It assumes that X is a mixture of relatives of C and of D, that one of A and B shares drift
    with C's side alone, and that neither has exchanged genes with the others (Patterson et al.
    2012). A denominator within three standard errors of zero gives a warning.

    Parameters
    ----------
    data
        From `read_data`.
    a, b, c, d
        The populations of the denominator.
    x
        A name, several, or None for all the others.

    Returns
    -------
    pandas.DataFrame
        Columns ``a`` to ``d``, ``x``, ``f4_ratio`` and ``standard_error`` (by block jackknife).
    """
    dataset = unwrap(data)
    x = [name for name in data.populations if name not in (a, b, c, d)] if x is None else x
    denominator, tested = _indices(dataset, [a, b, c, d]), _indices(dataset, x)
    used = np.append(denominator, tested)
    values, warnings = estimated(dataset, used, lambda each: each.ratios(denominator, tested))
    below, _ = estimated(dataset, denominator, lambda each: each.table(denominator[None]))
    warn([*warnings, *denominator_warnings(below)])
    rows = np.column_stack([np.tile(denominator, (len(tested), 1)), tested])
    return _frame(dataset, rows, values, ("f4_ratio", "standard_error"))


def _indices(data: Dataset, choice: Choice) -> np.ndarray:
    given = data.populations if choice is None else choice
    names = [given] if isinstance(given, str) else list(given)
    require_populations(names, data.populations, "population")
    return np.array([data.populations.index(name) for name in names], dtype=int)


def _quartets(data: Dataset, choices: list[Choice]) -> np.ndarray:
    if all(choice is None for choice in choices):
        return _gathered(all_f4(data.populations), 4)
    return _combinations(data, choices, [(0, 1), (2, 3)])


def _fst_blocks(data: Dataset, used: np.ndarray) -> Blocks:
    """Blocks whose sums over their counts are FST."""
    if data.read_fst is not None:
        return data.read_fst([data.populations[k] for k in used])
    blocks = data.moments.require_blocks("FST").subset(used)
    if blocks.between is None:
        raise InputError(
            "FST needs the heterozygosities of SNPs, which these data lack: they are "
            "microsatellites, or were stored without them. Read the counts, genotypes or f2 folder."
        )
    return Blocks(blocks.sums, blocks.between)


def _combinations(data: Dataset, choices: list[Choice], pairs: list[tuple[int, int]]) -> np.ndarray:
    options = [_indices(data, choice) for choice in choices]
    _require_few(int(np.prod([len(option) for option in options])))
    rows = np.stack(np.meshgrid(*options, indexing="ij"), axis=-1).reshape(-1, len(options))
    if all(isinstance(choice, str) for choice in choices):
        return rows
    keep = (np.diff(np.sort(rows, axis=1), axis=1) != 0).all(axis=1)
    for i, j in pairs:
        swapped_too = np.isin(rows[:, i], options[j]) & np.isin(rows[:, j], options[i])
        keep &= ~swapped_too | (rows[:, i] < rows[:, j])
    return rows[keep]


def _gathered(batches: Iterator[np.ndarray], width: int) -> np.ndarray:
    parts, count = [np.empty((0, width), int)], 0
    for batch in batches:
        _require_few(count := count + len(batch))
        parts.append(batch)
    return np.concatenate(parts)


def _require_few(count: int) -> None:
    if count > _MOST_ROWS:
        raise InputError(
            f"That table would have more than {_MOST_ROWS:,} rows. Name some of its populations, "
            "or stream every row to a file with 'bayesmix threepop' or 'bayesmix fourpop'."
        )


def _table(data: Dataset, name: str, rows: np.ndarray, quartets: np.ndarray) -> "pd.DataFrame":
    values, warnings = estimated(data, quartets, lambda each: each.table(quartets))
    warn(warnings)
    return _frame(data, rows, values, (name, "standard_error", "z"))


def _frame(
    data: Dataset, rows: np.ndarray, values: np.ndarray, columns: Sequence[str]
) -> "pd.DataFrame":
    import pandas as pd

    names = np.array(data.populations, dtype=object)
    labels = dict(zip("abcdx", names[rows.T], strict=False))
    return pd.DataFrame(labels | dict(zip(columns, values.T, strict=True)))
