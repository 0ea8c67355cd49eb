"""Tables of edges, however a person, a spreadsheet or R has saved them.

In those of ADMIXTOOLS 2, the one column ``weight`` holds drifts as well as shares.

The header of graph.tsv is the mark of format 1, so that the file stays a plain table. A later
format must add a ``format_version`` column, and this reader refuses any value there but 1.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from bayesmix._genotypes.source import tidy_name
from bayesmix._graph_files.fields import Reading, excerpt, number
from bayesmix._graph_files.qpgraph import from_fork_form, to_fork_form
from bayesmix._support.errors import InputError, located, quoted
from bayesmix._support.tables import guard_formula, unguard_formula
from bayesmix._values.graph import Edge, Graph, _checked_edge, structure

COLUMNS = ("parent", "child", "drift", "weight")

_SYNONYMS = {"from": "parent", "to": "child"}
_VERSION = "format_version"
_KNOWN = {*COLUMNS, _VERSION, "type", "low", "high", "lower", "upper"}
_FITTED = ["parent", "child", "type", "weight", "low", "high"]
_UNKNOWN = ("", "na", "nan", "n/a")
_HEADER_WORD = re.compile("parent|from", re.IGNORECASE)
_SEPARATORS = "\t;, "

_PARENTS = {"edge": 1, "normal": 1, "admix": 2}


class Row(NamedTuple):
    place: str
    parent: str
    child: str
    cells: dict[str, str]

    def has(self, column: str) -> bool:
        return self.cells.get(column, "").lower() not in _UNKNOWN


def table_text(header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> str:
    def cell(value: str | float | None) -> str:
        if isinstance(value, str):
            return guard_formula(value)
        return "NA" if value is None else repr(value)

    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([header, *(map(cell, row) for row in rows)])
    return text.getvalue()


def rows_of(text: str, source: str) -> list[Row]:
    lines = text.split("\n")
    columns, separator, start = _layout(lines, source)
    table: dict[int, list[str]] = {}
    for line, content in enumerate(lines[start:], start + 1):
        # A name may start with #, so only a line without a separator can be a comment.
        if not (content.startswith("#") and (separator not in content or separator == " ")):
            with located(f"{source}, line {line}"):
                if any(cells := _cells(content, separator)):
                    table[line] = cells
    if not columns:
        columns = _implied_columns(table, source)
    elif _numbered(table) and all(any(cells[len(columns) :]) for cells in table.values()):
        columns = ["", *columns]
    rows: dict[tuple[str, str], tuple[int, Row]] = {}
    for line, cells in table.items():
        with located(place := f"{source}, line {line}"):
            row = _row(place, columns, cells, separator)
            if (first := rows.setdefault((row.parent, row.child), (line, row))[0]) != line:
                raise InputError(
                    f"the edge from '{row.parent}' to '{row.child}' is also on line {first}."
                )
    return [row for _, row in rows.values()]


def value_in(row: Row, column: str) -> float | None:
    with located(row.place):
        # Drifts and weights never reach a thousand, so a comma can only be a decimal mark.
        return number(row.cells[column].replace(",", "."), column) if row.has(column) else None


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([f"{line}\n"], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"cannot be read ({error}).") from None
    if any("\n" in cell for cell in cells):
        raise InputError(f"a quotation mark is not closed in {excerpt(line)}.")
    return [tidy_name(cell) for cell in cells]


def _layout(lines: list[str], source: str) -> tuple[list[str], str, int]:
    """The header's columns if any, the separator, and the number of lines before the edges."""
    for k, line in enumerate(lines):
        for separator in _SEPARATORS if _HEADER_WORD.search(line) else "":
            names = [cell.strip('" \t\xa0').lower() for cell in line.lstrip("#").split(separator)]
            names = [_SYNONYMS.get(name, name) for name in names if name or separator != " "]
            is_prose = separator == " " and not (set(names) <= _KNOWN or line.startswith('"'))
            if {"parent", "child"} <= set(names) and not is_prose:
                with located(f"{source}, line {k + 1}"):
                    _check_header(names, lines[:k], separator)
                return names, separator, k + 1
    first = next((line for line in lines if line.strip()[:1] not in ("", "#")), None)
    if first is None:
        raise InputError(f"{source}: the file holds no graph.")
    return [], next((s for s in _SEPARATORS if s in first.strip()), " "), lines.index(first)


def _check_header(names: list[str], above: list[str], separator: str) -> None:
    """Other columns, and a title above the header, are passed over. Slips of the hand are not."""
    for column in COLUMNS:
        if names.count(column) > 1:
            raise InputError(f"the column '{column}' is given more than once.")
        if column not in names and (near := get_close_matches(column, names, 1, cutoff=0.75)):
            raise InputError(f"unknown column {excerpt(near[0])}. Did you mean '{column}'?")
    for line in above if separator != " " else ():
        if not line.startswith("#") and sum(map(bool, line.split(separator))) == len(names):
            raise InputError(f"the header must come first, but {excerpt(line)} is above it.")


def _numbered(table: dict[int, list[str]]) -> bool:
    """Whether each row starts with a number of its own, as R writes without a heading for it."""
    names = {cells[0] for cells in table.values()}
    return len(names) == len(table) > 1 and all(map(str.isdigit, names))


def _implied_columns(table: dict[int, list[str]], source: str) -> list[str]:
    """Those of a table without a header. R's stand-in for one, V1 V2, is taken out of it."""
    if not table:
        raise InputError(f"{source}: the file holds no graph.")
    (line, first), *others = table.items()
    names = set(filter(None, first))
    is_stand_in = names in ({"V1", "V2"}, {"X1", "X2"})
    if is_stand_in and others and all(names.isdisjoint(cells) for _, cells in others):
        del table[line]
        line, first = others[0]
    skipped = [""] * _numbered(table)
    cells = first[len(skipped) : max(k + 1 for k, cell in enumerate(first) if cell)]
    if len(cells) in (3, 4, 6) and cells[2] in ("edge", "admix"):
        return skipped + _FITTED[: len(cells)]
    if len(cells) not in (2, 4):
        raise InputError(
            f"{source}, line {line}: expected the header 'parent child drift weight' (the last two "
            f"may be left out), a Newick tree or a qpGraph file, found {excerpt(' '.join(first))}."
        )
    return [*skipped, *COLUMNS[: len(cells)]]


def _row(place: str, columns: list[str], cells: list[str], separator: str) -> Row:
    row = dict(zip(columns, cells, strict=False))
    if row.get(_VERSION, "1") != "1":
        raise InputError(
            f"this file has format version {excerpt(row[_VERSION])}, and this bayesmix reads "
            "version 1. Upgrade bayesmix."
        )
    # With spaces between cells an empty one leaves no trace, so a lone number has no sure column.
    unplaced = separator == " " and 2 < len(cells) < len(columns)
    if any(cells[len(columns) :]) or not (row.get("parent") and row.get("child")) or unplaced:
        raise InputError(
            f"expected the cells {quoted(filter(None, columns))}, found "
            f"{excerpt(separator.join(cells))}. Put tabs between cells, and NA for an unknown "
            "number."
        )
    return Row(place, unguard_formula(row["parent"]), unguard_formula(row["child"]), row)


def to_edge_table(graph: Graph) -> str:
    return table_text(COLUMNS, graph.edges)


def from_edge_table(text: str, source: str) -> Reading:
    """The graph in a graph.tsv, or in a table from ADMIXTOOLS 2."""
    rows = rows_of(text, source)
    theirs = is_admixtools_table(rows)
    edges = list(admixtools_edges(rows) if theirs else map(_edge, rows))
    with located(source):
        graph = from_fork_form(Graph(edges)) if theirs else Graph(edges)
    return graph, ignored_bounds(rows, source)


def _edge(row: Row) -> Edge:
    values = [value_in(row, name) for name in COLUMNS[2:]]
    with located(row.place):
        return _checked_edge((row.parent, row.child, *values))


def to_admixtools_table(graph: Graph) -> str:
    graph = to_fork_form(graph)
    into = structure(graph).into
    rows = (
        (parent, child, *(("edge", drift) if len(into[child]) == 1 else ("admix", weight)))
        for parent, child, drift, weight in graph.edges
    )
    return table_text(("from", "to", "type", "weight"), rows)


def is_admixtools_table(rows: list[Row]) -> bool:
    """Without a column of types it shows in the weights, since a lone parent's share is 1."""
    if any("drift" in row.cells for row in rows):
        return False
    if any(row.cells.get("type", "").lower() in _PARENTS for row in rows):
        return True
    parents = Counter(row.child for row in rows)
    lone = [value_in(row, "weight") for row in rows if parents[row.child] == 1]
    known = [weight for weight in lone if weight is not None]
    return len(known) > 1 and all(abs(weight - 1) > 0.02 for weight in known)


def admixtools_edges(rows: list[Row]) -> Iterator[Edge]:
    parents = Counter(row.child for row in rows)
    for row in rows:
        value, count = value_in(row, "weight"), parents[row.child]
        with located(row.place):
            if (kind := row.cells.get("type")) and _PARENTS.get(kind.lower()) != min(count, 2):
                raise InputError(
                    f"'{row.child}' has {count} parent{'s' * (count > 1)}, so this row's type "
                    f"should be '{'admix' if count > 1 else 'edge'}', not {excerpt(kind)}. Check "
                    "the names, and that no row is missing."
                )
            # A fit without constraints can give a negative drift.
            values = (None, value) if count > 1 else (None if value is None else max(value, 0),)
            yield _checked_edge((row.parent, row.child, *values))


def ignored_bounds(rows: list[Row], source: str) -> tuple[str, ...]:
    """``low`` and ``high`` are results of a fit, and constrain nothing."""
    bounded = [
        f"{row.parent} -> {row.child}" for row in rows if row.has("lower") or row.has("upper")
    ]
    if not bounded:
        return ()
    shown = quoted(bounded[:3]) + (f" and {len(bounded) - 3} more" if len(bounded) > 3 else "")
    return (
        f"{source}: the bounds in the columns 'lower' and 'upper' are ignored (on {shown}). Every "
        "weight and drift is fitted freely, so the result may differ from ADMIXTOOLS'.",
    )
