"""Names and counts as they stand in sentences."""

from collections.abc import Sequence

_NAMED_IN_FULL = 5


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
