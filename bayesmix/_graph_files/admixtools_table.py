"""The edge tables of ADMIXTOOLS 2, whose one column ``weight`` holds drifts as well as shares."""

from collections import Counter
from collections.abc import Iterator

from bayesmix._graph_files.fields import excerpt, located
from bayesmix._graph_files.fork_form import to_fork_form
from bayesmix._graph_files.table_layout import Row, table_text, value_in
from bayesmix._support.errors import InputError, quoted
from bayesmix._values.graph import Edge, Graph, _checked_edge, structure

_PARENTS = {"edge": 1, "normal": 1, "admix": 2}


def to_admixtools_table(graph: Graph) -> str:
    graph = to_fork_form(graph)
    rows = (
        (
            parent,
            child,
            *(("edge", drift) if len(structure(graph).into[child]) == 1 else ("admix", weight)),
        )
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
