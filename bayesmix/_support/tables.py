"""Tables for spreadsheets and notebooks, in which users' text stays text."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from bayesmix._support.files import StrPath, replacing

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@]")


def guard_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard_formula(text: str) -> str:
    """The inverse of `guard_formula`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_table(
    rows: Sequence[Mapping[str, Any]], path: StrPath, columns: Sequence[str] = ()
) -> None:
    """Write rows as tab-separated UTF-8, by default with the first's keys. It needs no pandas."""
    columns = columns or list(rows[0])
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(row[name]) for name in columns] for row in rows)


def _cell(value: Any) -> Any:
    value = ",".join(value) if isinstance(value, tuple | list) else value
    if isinstance(value, str):
        return guard_formula(value)
    return "NA" if value is None or math.isnan(value) else value


def html_card(title: str, table: "pd.DataFrame | None" = None, notes: Iterable[str] = ()) -> str:
    """The notebook display of a result: a heading, a table, and notes or warnings below."""
    body = "" if table is None or table.empty else table.to_html(float_format="{:.4g}".format)
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    listing = f"<ul>{items}</ul>" if items else ""
    # The two classes keep Jupyter from reading dollar signs in names as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(title)}</strong></p>{body}{listing}</div>"
    )


def frame(rows: Sequence[Mapping[str, Any]], index: str, columns: Sequence[str]) -> "pd.DataFrame":
    """These columns of the rows, also when there is no row. Lists of names become tuples.

    Results are kept as rows that JSON can hold, and become frames only on request.
    """
    import pandas as pd

    values = {
        column: [tuple(r[column]) if isinstance(r[column], list) else r[column] for r in rows]
        for column in columns
    }
    return pd.DataFrame(values, pd.Index([row[index] for row in rows], name=index))
