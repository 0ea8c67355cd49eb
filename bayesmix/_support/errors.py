"""The package's error and warning, and the wording that its messages share."""

import difflib
import inspect
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile

_NAMED_IN_FULL = 5


class InputError(ValueError):
    """A file or an argument cannot be used. The message names the place and the cause."""


class BayesmixWarning(UserWarning):
    """A result needs care. The same text is kept in that result's ``warnings``."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message against the line that called the public function."""
    frames = (
        frame.f_globals.get("__name__", "")
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    inside = len(list(takewhile(lambda module: module.startswith("bayesmix."), frames)))
    for message in messages:
        warnings.warn(message, BayesmixWarning, stacklevel=inside + 1)


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def require_populations(names: Iterable[str], known: Sequence[str], role: str) -> None:
    """Refuse an unknown name, suggesting the nearest and listing the valid ones."""
    for name in names:
        if name not in known:
            folded = {valid.casefold(): valid for valid in known}
            nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
            hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
            raise InputError(
                f"The {role} '{name}' is not among the populations.{hint} "
                f"The populations are {quoted(known)}."
            )


def joined(items: Sequence[str], word: str = "and") -> str:
    """'A', 'A and B', or 'A, B and C'."""
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def listed(names: Sequence[str]) -> str:
    """`joined`, cut short where the list is long."""
    if len(names) > _NAMED_IN_FULL:
        names = [*names[:3], f"{len(names) - 3} others"]
    return joined(names)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}" if count else f"no {noun}"


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place, such as a file and line, before the message of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
