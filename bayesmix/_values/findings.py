"""What needs care in a result. One list of these feeds the terminal, the report and Python."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

Severity = Literal["serious", "caution", "minor", "note"]
BEST_GRAPH = "best graph"  # the kind of all that touches only the one graph that is reported
_SEVERITIES = ("serious", "caution", "minor", "note")

# A message gives its cause and then its remedy, which begins with an order or names an option.
_ORDERS = "Aim|Do not|Give|Leave|Look|Mend|Name|Raise|Report|Search|Try|Use"
_REMEDY = re.compile(rf"(?<=\. )(?=(?:{_ORDERS}) |(?:(?!\. ).)*[ (]--?[a-z])")


class Finding(NamedTuple):
    """Something that needs care, and what to do about it.

    Attributes
    ----------
    kind : str
        What it is about, such as 'data', 'fit' or 'convergence'.
    severity : str
        'serious' if the answer may be wrong, and 'caution' if it needs a caveat. 'minor' touches
        only the best single graph, where there is an answer over all graphs. A 'note' is not a
        warning.
    text : str
    remedy : str
        Empty if there is nothing to do.
    """

    kind: str
    severity: Severity
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.remedy}".rstrip()


def findings_from(
    messages: Iterable[str], kind: str, severity: Severity = "caution"
) -> list[Finding]:
    """From the warnings of a step."""
    parts = (_REMEDY.split(message, maxsplit=1) for message in messages)
    return [Finding(kind, severity, text.rstrip(), *remedy) for text, *remedy in parts]


def worst_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Equal ones keep the order of the steps, in which the data come first."""
    return tuple(sorted(findings, key=lambda each: _SEVERITIES.index(each.severity)))


def warnings_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(str(each) for each in findings if each.severity != "note")
