"""Files that give each sample's population, and matching their names to a genotype file's.

Neither the separator nor the meaning of the columns is marked in such a file. So each possible
reading is tried, and the one that matches the most samples is taken.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bayesmix._genotypes.source import some, tidy_name
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath
from bayesmix._support.text import content_lines, is_comment, read_text, split_fields


class MapColumn(NamedTuple):
    """A map's file, with the title or number of the column that holds the populations."""

    path: StrPath
    column: str


PopulationMap = StrPath | Mapping[Any, Any] | MapColumn

# The labels by which Dsuite, EIGENSOFT and PLINK 2 leave a sample out.
_LEFT_OUT = ("xxx", "Ignore", "NONE")
_SAMPLE_WORDS = {"sample", "id", "iid", "ind", "indiv", "individual", "name"}
_POPULATION_WORDS = {"pop", "population", "cluster", "clst", "group", "strata"}
_ANOTHER = "To take another, give its title or number with --population-column."

_Row = tuple[int, list[str]]


class Individual(NamedTuple):
    """A sample in a genotype file. Its ``label`` is its population when no map is given."""

    name: str
    family: str | None = None
    label: str | None = None
    male: bool = False


class Labels(NamedTuple):
    """Each sample's population or None, and every population named, in order of first mention."""

    labels: list[str | None]
    populations: list[str]
    warnings: list[str]


class _Roles(NamedTuple):
    """Which column of a map holds what."""

    name: int
    population: int
    family: int | None = None


class _Entry(NamedTuple):
    line: int
    fields: list[str]
    name: str
    population: str
    family: str | None

    @property
    def joined(self) -> str:
        return self.name if self.family is None else f"{self.family}_{self.name}"


def with_column(given: PopulationMap | None, column: str | int | None) -> PopulationMap | None:
    if not isinstance(given, str | os.PathLike | Mapping | None):
        raise TypeError(
            "populations must be the path of a population map, or a mapping from sample to "
            "population. To choose among the populations, use keep."
        )
    if column is None:
        return given
    if given is None or isinstance(given, Mapping):
        raise InputError("--population-column needs a map's file. Give it with --populations.")
    return MapColumn(given, tidy_name(column))


def map_name(given: PopulationMap) -> str:
    given = given.path if isinstance(given, MapColumn) else given
    return "the population map" if isinstance(given, Mapping) else str(given)


def assign(
    individuals: Sequence[Individual],
    given: PopulationMap,
    genotypes: str,
    dropped: Container[int] = (),
) -> Labels:
    """The map need not list the individuals at the indices ``dropped``."""
    place = map_name(given)
    if isinstance(given, Mapping):
        rows = [(n, [tidy_name(x) for x in pair]) for n, pair in enumerate(given.items(), 1)]
        readings = [("\t", _Roles(0, 1), _entries(rows, _Roles(0, 1)))]
    else:
        readings = _readings(*given) if isinstance(given, MapColumn) else _readings(given)
    matches = [_match(individuals, entries) for _, _, entries in readings]
    best = max(range(len(readings)), key=lambda k: _score(matches[k]))
    (separator, roles, entries), found = readings[best], matches[best]
    if not any(found):
        raise InputError(
            f"{place}: none of its samples is in {genotypes}. Each line needs a sample and its "
            "population, or FID, IID and population. Its samples seem to be "
            f"{some(entry.name for entry in entries)}; the genotypes are of "
            f"{some(individual.name for individual in individuals)}."
        )
    used = {entry.line for entries_of_one in found for entry in entries_of_one}
    entries, warnings = _without_header(entries, used, place, isinstance(given, Mapping))
    matched = [entry for entry in entries if entry.line in used]
    further = _check_columns(matched, roles, separator, place)
    taken = (
        f"column {roles.population + 1} was taken as the population ('{matched[0].population}' on "
        f"line {matched[0].line})"
    )
    if further and not isinstance(given, MapColumn):
        warnings.append(f"{place}: {taken}, and the columns after it were ignored. {_ANOTHER}")
    labels = [_one_population(entries_of_one, place) for entries_of_one in found]

    unlisted = [x.name for k, x in enumerate(individuals) if labels[k] is None and k not in dropped]
    repeated = Counter(unlisted)
    if doubtful := [
        e.name for e in entries if e.line not in used and e.family is None and repeated[e.name] > 1
    ]:
        raise InputError(
            f"{genotypes}: more than one sample is named {some(doubtful)}, so {place} cannot tell "
            "them apart. Rename them, or give the map PLINK's columns FID, IID and population."
        )
    entries = [entry for entry in entries if entry.population not in _LEFT_OUT]
    for mark in _LEFT_OUT:
        if marked := [one.name for one, x in zip(individuals, labels, strict=True) if x == mark]:
            warnings.append(f"Marked '{mark}' in {place}, so left out, {_samples(marked)}.")
    labels = [None if label in _LEFT_OUT else label for label in labels]
    if absent := [entry.joined for entry in entries if entry.line not in used]:
        warnings.append(f"In {place} but not in the genotypes, {_samples(absent)}.")
    if unlisted:
        warnings.append(f"In the genotypes but not in {place}, so left out, {_samples(unlisted)}.")
    populations = list(dict.fromkeys(entry.population for entry in entries if entry.population))
    if len(populations) < 2 and not isinstance(given, Mapping):
        raise InputError(
            f"{place}: too few populations. At least 2 are needed, but {taken}, and it names "
            f"{'only one' if populations else 'none'}."
            + f" {_ANOTHER}"
            * (len(matched[0].fields) > 2)
        )
    return Labels(labels, populations, warnings)


def listed_in_order(
    own: Sequence[str], given: PopulationMap | None, genotypes: str
) -> tuple[list[Individual], PopulationMap | None]:
    """For a file that calls its samples ``own``, which may be only numbers: they, and their map.

    Unless the map uses those names, it has a line for each sample, in order, and names them. A
    map of populations alone leaves them their own names.
    """
    if given is None:
        raise InputError(
            f"{genotypes}: does not divide its {len(own):,} samples into populations. Give "
            "--populations, a file with a line of 'sample population' for each, in their order."
        )
    if isinstance(given, Mapping):
        rows = [[tidy_name(x) for x in pair] for pair in given.items()]
    else:
        lines = content_lines(given.path if isinstance(given, MapColumn) else given)
        used = (mark for mark in "\t;," if 2 * sum(mark in x for _, x in lines) > len(lines))
        rows = [fields for _, fields in _rows(lines, next(used, " "))]
    numbered = all(re.fullmatch(r"(?i)(ind|sample)?_?\d+", name) for name in own)
    fields = {field for row in rows for field in row}
    # A map may number its samples from 1, where the file does from 0.
    shifted = numbered and len(rows) >= len(own) and own[0] not in fields
    if not shifted and any(not name.isdigit() and name in fields for name in own):
        return [Individual(name) for name in own], given
    titled = bool(rows) and set(map(_word, rows[0])) & (_SAMPLE_WORDS | _POPULATION_WORDS)
    if titled and (len(rows) != len(own) or set(map(_word, rows[0])) & _SAMPLE_WORDS):
        rows = rows[1:]
    if len(rows) != len(own):
        raise InputError(
            f"{genotypes}: has {len(own):,} samples, but {map_name(given)} lists {len(rows):,}. "
            "It needs a line for each, in the order of the BAM files that ANGSD was given. To "
            "leave some out, use --drop-samples."
        )
    for column in zip(*rows, strict=False) if min(map(len, rows)) > 1 else ():
        if len(set(column)) == len(own):
            return [Individual(name) for name in column], given
    if not isinstance(given, Mapping | MapColumn) and len({row[0] for row in rows}) <= len(own) / 2:
        return [Individual(x) for x in own], dict(zip(own, map(" ".join, rows), strict=True))
    raise InputError(
        f"{map_name(given)}: each line needs a sample's own name, and then its population."
    )


def _samples(names: list[str]) -> str:
    return f"{len(names):,} sample{'s' * (len(names) > 1)}: {some(names, 50)}"


def _readings(path: StrPath, column: str | None = None) -> list[tuple[str, _Roles, list[_Entry]]]:
    """In order of preference, for when several match equally well."""
    lines = content_lines(path)
    for number, line in lines:
        if re.search(r'(^|[\t;,])"[^"]*$', line) and line.count('"') % 2:
            raise InputError(f"{path}, line {number}: a quoted name runs past the end of the line.")
    above = read_text(path).split("\n", lines[0][0])[: lines[0][0] - 1]
    comments = [line.replace("#", "", 1) for line in above if is_comment(line)][-1:]
    readings = []
    for separator in "\t;, ":
        if separator != " " and 2 * sum(separator in line for _, line in lines) <= len(lines):
            continue
        rows = _rows(lines, separator)
        titles = [fields for _, fields in rows[:3] + _rows([(0, x) for x in comments], separator)]
        choices = list(_possible_roles(rows, titles))
        if column is not None:
            chosen = _column_of(column, titles, max(len(fields) for _, fields in rows))
            choices += [_Roles(name, 0) for name in range(len(rows[-1][1]))][:20]
            choices = [x._replace(population=k) for x in choices for k in chosen if k != x.name]
        readings += [(separator, roles, _entries(rows, roles)) for roles in choices]
    if not readings:
        raise InputError(
            f"{path}: has no column '{column}' of populations. Give --population-column a title "
            f"or a number, counted from 1. Its first line is {lines[0][1][:200]!r}."
        )
    return readings


def _column_of(column: str, titles: list[list[str]], width: int) -> list[int]:
    if column.isdecimal() and len(column) < 9:
        return [int(column) - 1] if 1 <= int(column) <= width else []
    wanted = column.casefold()
    return [k for row in titles for k, title in enumerate(row) if title.casefold() == wanted][:1]


def _rows(lines: list[tuple[int, str]], separator: str) -> list[_Row]:
    """Empty fields are dropped, which closes up the runs of tabs that align columns by eye.

    In a table whose rows are all as long, an empty cell keeps its place in a column that is used.
    """
    rows = [(n, split_fields(line, separator if separator in line else " ")) for n, line in lines]
    width = len(rows[-1][1]) if rows else 0
    used: set[int] = set()
    if all(len(fields) == width for _, fields in rows[1:]):
        used = {k for _, row in rows if len(row) == width for k, field in enumerate(row) if field}
    return [
        (n, [tidy_name(x) for k, x in enumerate(row) if x or (k in used and len(row) == width)])
        for n, row in rows
    ]


def _possible_roles(rows: list[_Row], titles: list[list[str]]) -> Iterator[_Roles]:
    for fields in titles:
        words = [_word(field) for field in fields]
        name = next((k for k, word in enumerate(words) if word in _SAMPLE_WORDS), None)
        population = next((k for k, word in enumerate(words) if word in _POPULATION_WORDS), None)
        if name is not None and population is not None:
            yield _Roles(name, population, words.index("fid") if "fid" in words else None)
    if 2 * sum(len(fields) >= 3 for _, fields in rows) > len(rows):
        yield _Roles(1, 2, 0)
        if all(fields[1:2] in (["M"], ["F"], ["U"]) for _, fields in rows[1:]):
            yield _Roles(0, 2)
    yield _Roles(0, 1)
    yield _Roles(1, 0)


def _word(field: str) -> str:
    """A column's title without its trimmings: 'Sample_ID' and 'samples' give 'sample'."""
    word = "".join(filter(str.isalnum, field.lower()))
    for ending in ("id", "name", "label", "s"):
        if word.removesuffix(ending) in _SAMPLE_WORDS | _POPULATION_WORDS:
            word = word.removesuffix(ending)
    return word


def _entries(rows: list[_Row], roles: _Roles) -> list[_Entry]:
    entries = []
    for line, fields in rows:
        name, population, family = (
            None if column is None else "".join(fields[column : column + 1]) for column in roles
        )
        entries.append(_Entry(line, fields, name or "", population or "", family))
    return entries


def _score(found: list[list[_Entry]]) -> int:
    """Samples matched without doubt count most."""
    return sum(2 if len({e.population for e in one}) == 1 else bool(one) for one in found)


def _match(individuals: Sequence[Individual], entries: list[_Entry]) -> list[list[_Entry]]:
    """The entries for each individual, by whichever form of the names matches the most."""

    def by(entry_key: Callable[[_Entry], str], keys: list[str]) -> list[list[_Entry]]:
        table: dict[str, list[_Entry]] = {}
        for entry in entries:
            table.setdefault(entry_key(entry), []).append(entry)
        times = Counter(keys)
        return [table.get(key, []) if key and times[key] == 1 else [] for key in keys]

    names = [one.name for one in individuals]
    joined = [one.name if one.family is None else f"{one.family}_{one.name}" for one in individuals]
    found = max(by(lambda e: e.joined, joined), by(lambda e: e.name, names), key=_score)
    if any(found):
        return found
    # Only the genotype file has the family in its names, as PLINK writes a VCF.
    known = {entry.name for entry in entries}
    ends = [next((tail for tail in tails(name) if tail in known), "") for name in names]
    return by(lambda e: e.name, ends)


def tails(name: str) -> Iterator[str]:
    return (name[at + 1 :] for at, letter in enumerate(name) if letter == "_")


def _without_header(
    entries: list[_Entry], used: set[int], place: str, is_mapping: bool
) -> tuple[list[_Entry], list[str]]:
    """Leading lines are a title or a header if neither their sample nor population recurs."""
    times = Counter(entry.population for entry in entries)
    warnings: list[str] = []
    for start, entry in enumerate(entries):
        if is_mapping or entry.line in used or (entry.population and times[entry.population] > 1):
            return entries[start:], warnings
        if not set(map(_word, entry.fields)) & (_SAMPLE_WORDS | _POPULATION_WORDS):
            warnings.append(
                f"{place}, line {entry.line}: {' '.join(entry.fields)[:60]!r} names no sample in "
                "the genotypes, and was taken for a header."
            )
    return [], warnings


def _check_columns(entries: list[_Entry], roles: _Roles, separator: str, place: str) -> bool:
    """Whether there are further columns."""
    needed = max(roles.name, roles.population) + 1
    for entry in entries:
        if not entry.population:
            raise InputError(
                f"{place}, line {entry.line}: the sample '{entry.name}' has no population. "
                "Give it one, or remove the line to leave the sample out."
            )
    long = [entry for entry in entries if len(entry.fields) > needed]
    if long and separator != "\t" and len({len(entry.fields) for entry in entries}) > 1:
        first = max(long, key=lambda entry: len(entry.fields))
        raise InputError(
            f"{place}, line {first.line}: found {len(first.fields)} fields, more than on other "
            "lines. If a name holds a space or a comma, separate the columns with tabs."
        )
    return bool(long)


def _one_population(entries: list[_Entry], place: str) -> str | None:
    for entry in entries[1:]:
        if entry.population != entries[0].population:
            raise InputError(
                f"{place}, line {entry.line}: the sample '{entry.name}' is in '{entry.population}' "
                f"here, but in '{entries[0].population}' on line {entries[0].line}."
            )
    return entries[0].population if entries else None
