"""What the readers of graph files share, and files of known migrations."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from bayesmix._genotypes.source import tidy_name
from bayesmix._support.errors import InputError, located, require_populations
from bayesmix._support.files import StrPath
from bayesmix._support.text import read_text
from bayesmix._values.graph import Edge, Graph

# A graph, and warnings about what its file holds that the graph does not.
Reading = tuple[Graph, tuple[str, ...]]

MAX_NODES = 100_000

# float() would also take '1_0', 'infinity' and the digits of other scripts.
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SHOWN = 60

KnownMigration = tuple[tuple[str, ...], tuple[str, ...], float | None]


def graph_text(path: StrPath) -> str:
    """A file's text, unless it has far more lines than any graph that could be fitted."""
    text = read_text(path)
    if any(islice(re.finditer(r"\w.*", text), MAX_NODES, None)):
        raise InputError(
            f"{path}: has more than the limit of {MAX_NODES:,} lines for a graph. Is this the "
            "right file?"
        )
    return text


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) and math.isfinite(float(text))


def number(text: str, meaning: str) -> float:
    if not is_number(text):
        raise InputError(f"the {meaning} must be a number such as 0.25, not {excerpt(text)}.")
    return float(text)


def excerpt(text: str) -> str:
    """Text from a file, short and printable enough for a message."""
    return repr(text if len(text) <= _SHOWN else f"{text[:_SHOWN]}...")


def two_at_a_time(edges: Sequence[Edge], fresh: Iterator[str]) -> list[Edge]:
    """The edges into one node, with a node in a row for each parent after the first.

    The weights may be on any scale. If none is known, none of the new ones is.
    """
    held, *others = edges
    known = any(edge.weight for edge in edges)
    vertex, share, result = held.child, held.weight or 0, []
    for edge in others:
        node = vertex if edge is others[-1] else next(fresh)
        share += edge.weight or 0
        weight = (edge.weight or 0) / share if share else 0
        result += [held._replace(child=node, weight=1 - weight if known else None)]
        result += [edge._replace(child=node, weight=weight if known else None)]
        held = Edge(node, vertex, None if held.drift is None else 0)
    return result


def read_migrations(
    path: StrPath, populations: Sequence[str] | None = None
) -> tuple[KnownMigration, ...]:
    """Each migration's source, target and weight, with names checked against ``populations``.

    An end may be a clade, as names joined by commas. The weight may be left out. Names that hold
    spaces need tabs between the fields.
    """
    migrations: list[KnownMigration] = []
    for line, text in enumerate(graph_text(path).split("\n"), 1):
        fields = [field.strip() for field in text.strip().split("\t" if "\t" in text else None)]
        fields = [field for field in fields if field]
        is_header = not migrations and [f.lower() for f in fields[:2]] == ["source", "target"]
        if fields and not fields[0].startswith("#") and not is_header:
            with located(f"{path}, line {line}"):
                migrations.append(_migration(fields, populations))
    if not migrations:
        raise InputError(f"{path}: holds no migration. Each line is 'source target weight'.")
    return tuple(migrations)


def split_names(text: str, populations: Sequence[str] | None, role: str) -> tuple[str, ...]:
    """The populations in 'A,B'. A name that itself holds a comma is taken whole."""
    text = tidy_name(text)
    names = (text,) if text in (populations or ()) else tuple(map(tidy_name, text.split(",")))
    if populations is not None:
        require_populations(names, populations, role)
    return names


def _migration(fields: list[str], populations: Sequence[str] | None) -> KnownMigration:
    if len(fields) not in (2, 3):
        raise InputError(f"expected 'source target weight', found {excerpt(' '.join(fields))}.")
    source = split_names(fields[0], populations, "source")
    target = split_names(fields[1], populations, "target")
    if set(source) == set(target):
        raise InputError(f"the source and the target are both {excerpt(fields[0])}.")
    weight = number(fields[2].replace(",", "."), "weight") if fields[2:] else None
    if weight is not None and not 0 <= weight <= 1:
        raise InputError(f"the weight must be between 0 and 1, not {weight:g}.")
    return source, target, weight
