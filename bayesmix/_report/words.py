"""Names and numbers as they stand in sentences."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from bayesmix._support.words import joined

# The content of summary.json, or one entry of it.
Summary = dict[str, Any]

Tone = Literal["plain", "good", "care"]

MISSING = "–"


class Statement(NamedTuple):
    """A result in words, on the page or the terminal."""

    lead: str
    text: str
    tone: Tone = "plain"


def candidates(names: Sequence[str]) -> str:
    """'candidates 1, 2 and 10', from their names."""
    numbers = sorted((name.removeprefix("candidate ") for name in names), key=int)
    return f"candidate{'s' * (len(names) > 1)} {joined(numbers)}"


def number(value: float | None, form: str) -> str:
    return MISSING if value is None or value != value else f"{value:{form}}".replace("-", "−")


def p_value(value: float | None, floor: float = 1e-4) -> str:
    """No p-value is given as smaller than its test can show."""
    return f"≤ {floor:g}" if value is not None and value <= floor else number(value, ".2g")


def p_equals(value: float, floor: float = 1e-4) -> str:
    text = p_value(value, floor)
    return (f"p {text}" if value <= floor else f"p = {text}").replace(" ", "\N{NO-BREAK SPACE}")
