"""Numbers that users give in place of counts: matrices of f2, heterozygosities, pool sizes."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import dropwhile

import numpy as np

from bayesmix._genotypes.source import checked_names, tidy_name
from bayesmix._support.errors import InputError, quoted, require_populations
from bayesmix._support.files import StrPath
from bayesmix._support.text import content_lines, split_fields
from bayesmix._values.dataset import Dataset
from bayesmix._values.moments import Moments, centre

_ByName = StrPath | Mapping[str, float] | None

_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?")
_NO_BLOCKS = (
    "A matrix of f2 has no genomic blocks. There is no jackknife, bootstrap, held-out score or "
    "test of fit, and posterior intervals come from the plain composite likelihood: they are not "
    "calibrated, and can be several times too narrow. Counts or genotypes would give all of these."
)


def read_f2(path: StrPath, errors_path: StrPath) -> Dataset:
    names, f2 = _read_matrix(path)
    error_names, errors = _read_matrix(errors_path)
    if odd := sorted(set(names) ^ set(error_names)):
        raise InputError(
            f"{path} and {errors_path} must name the same populations; only one has {quoted(odd)}."
        )
    order = [error_names.index(name) for name in names]
    errors = errors[np.ix_(order, order)]
    if (bad := np.abs(np.diag(f2)) > 1e-9 * np.abs(f2).max()).any():
        raise InputError(
            f"{path}: the f2 of '{names[bad.argmax()]}' with itself must be 0. Is this a "
            "covariance matrix?"
        )
    if (bad := np.triu(errors <= 0, 1)).any():
        i, j = np.argwhere(bad)[0]
        raise InputError(
            f"{errors_path}: the standard error for '{names[i]}' and '{names[j]}' is "
            f"{errors[i, j]:g}; it must be above 0."
        )
    return Dataset(names, Moments(-centre(f2) / 2, errors, on_f2=True), warnings=(_NO_BLOCKS,))


def _rows(path: StrPath) -> list[tuple[str, list[str]]]:
    """The fields of each line that is not blank or a comment, with its place."""
    lines = content_lines(path)
    separator = max("\t; ,", key=lambda mark: sum(_is_row(line, mark) for _, line in lines[:20]))
    separator = separator if any(separator in line for _, line in lines) else " "
    return [
        (f"{path}, line {number}", [field for field in split_fields(line, separator) if field])
        for number, line in lines
    ]


def _is_row(line: str, separator: str) -> bool:
    """Whether this separator leaves a name and numbers."""
    name, *cells = [field for field in split_fields(line, separator) if field] or [""]
    return bool(cells) and not name.endswith(",") and all(map(_NUMBER.fullmatch, cells))


def _number(text: str, place: str) -> float:
    try:
        if math.isfinite(value := float(text.replace(",", "."))) and abs(value) < 1e12:
            return value
    except ValueError:
        pass
    raise InputError(f"{place}: expected a number such as 0.25, found {text[:40]!r}.")


def _read_matrix(path: StrPath) -> tuple[tuple[str, ...], np.ndarray]:
    """A line of names, then for each population its name and a row of a symmetric matrix."""
    rows = _rows(path)
    width = len(rows[-1][1])
    (place, header), *rows = dropwhile(lambda title: len(title[1]) < width - 1, rows)
    has_corner = bool(rows) and len(header) == len(rows[0][1]) == len(rows) + 1
    names = checked_names(header[has_corner:], place)
    values: dict[str, list[float]] = {}
    for place, (label, *cells) in ((place, fields or [""]) for place, fields in rows):
        name = tidy_name(label)
        if len(cells) != len(names):
            raise InputError(
                f"{place}: expected a name and then a number for each of the header's "
                f"{len(names)} populations, but found {len(cells)} fields after {label[:40]!r}."
            )
        if name not in names or name in values:
            problem = "has a second row" if name in values else "is not spelled so in the header"
            raise InputError(f"{place}: the population {label[:40]!r} {problem}.")
        values[name] = [_number(cell, place) for cell in cells]
    if absent := [name for name in names if name not in values]:
        raise InputError(f"{path}: there is no row for {quoted(absent)}.")
    matrix = np.array([values[name] for name in names])
    if (uneven := ~np.isclose(matrix, matrix.T, rtol=1e-4, atol=1e-12)).any():
        i, j = np.argwhere(uneven)[0]
        raise InputError(
            f"{path}: the matrix is not symmetric. For '{names[i]}' and '{names[j]}' it has "
            f"{matrix[i, j]:g} and {matrix[j, i]:g}."
        )
    return names, (matrix + matrix.T) / 2


def read_heterozygosities(given: _ByName, populations: Sequence[str]) -> dict[str, float]:
    def fault(value: float) -> str:
        return "" if 0 <= value <= 1 else f"a heterozygosity lies between 0 and 1, not at {value:g}"

    return _read_by_name(given, populations, "heterozygosity", fault)


def read_pool_sizes(
    given: _ByName, populations: Sequence[str], chosen: Sequence[str]
) -> dict[str, float]:
    def fault(value: float) -> str:
        rule = "a pool's size is its number of chromosomes, a whole number of 2 or more"
        return "" if value >= 2 and value.is_integer() else f"{rule}, not {value:g}"

    sizes = _read_by_name(given, populations, "pool size", fault)
    if given is not None and (lacking := [name for name in chosen if name not in sizes]):
        raise InputError(
            f"{'The pool sizes' if isinstance(given, Mapping) else given}: there is no size for "
            f"{quoted(lacking)}. Give each pool's number of chromosomes, two for each diploid."
        )
    return sizes


def listed_names(given: StrPath | Mapping[str, float]) -> tuple[str, ...]:
    """The populations that a table of numbers names, in its order."""
    if isinstance(given, Mapping):
        return tuple(map(tidy_name, given))
    return tuple(tidy_name(x[0]) for _, x in _rows(given) if x[1:] and not x[1][:1].isalpha())


def _read_by_name(
    given: _ByName, populations: Sequence[str], what: str, fault: Callable[[float], str]
) -> dict[str, float]:
    """From a mapping, or from lines of a population and a number, after an optional header."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        rows = [(f"Population '{name}'", [name, str(value)]) for name, value in given.items()]
    else:
        rows = _rows(given)
        first = rows[0][1] if len(rows) > 1 else []
        if len(first) == 2 and tidy_name(first[0]) not in populations and first[1][0].isalpha():
            rows = rows[1:]
    values: dict[str, float] = {}
    for place, fields in rows:
        if len(fields) != 2:
            raise InputError(f"{place}: expected a population and its {what}.")
        name, value = tidy_name(fields[0]), _number(fields[1], place)
        require_populations([name], populations, f"population with a {what}")
        if problem := fault(value):
            raise InputError(f"{place}: {problem}.")
        if values.setdefault(name, value) != value:
            raise InputError(f"{place}: '{name}' already has another {what}.")
    return values
