"""The populations that a user names for qpAdm or qpWave, checked before any data are read."""

from collections.abc import Iterable, Mapping, Sequence
from math import comb
from numbers import Integral
from os.path import isfile

from bayesmix._genotypes.source import tidy_name
from bayesmix._graph_files.fields import split_names
from bayesmix._support.errors import InputError, counted, located, quoted
from bayesmix._support.text import content_lines

Names = str | Iterable[str]

MAX_SOURCES = 3
_MOST_MODELS = 20_000


def model_names(
    populations: Sequence[str], target: str, sources: Names, references: Names
) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    one, left, right = _model_sides(populations, target, sources, references)
    if len(right) <= len(left):
        raise InputError(
            f"There are too few references: a model with {counted(len(left), 'source')} needs at "
            f"least {len(left) + 1}, and there {'is' if len(right) == 1 else 'are'} {len(right)}. "
            "Add references that are related to the sources in different ways, or use fewer "
            "sources."
        )
    return one, left, right


def rotation_names(
    populations: Sequence[str], target: str, sources: Names, references: Names, max_sources: int
) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    if not isinstance(max_sources, Integral) or max_sources < 1:
        raise InputError(f"--max-sources must be a whole number, 1 or more, not {max_sources!r}.")
    one, left, right = _model_sides(populations, target, sources, references)
    sizes = rotation_sizes(len(left), len(right), max_sources)
    if not sizes:
        raise InputError(
            "There are too few references: a rotation needs at least 3 sources and references "
            f"together, and there are {len(left) + len(right)}."
        )
    if (count := sum(comb(len(left), size) for size in sizes)) > _MOST_MODELS:
        raise InputError(
            f"That rotation has {count:,} models, and the limit is {_MOST_MODELS:,}. Give fewer "
            "sources, or lower --max-sources."
        )
    return one, left, right


def rotation_sizes(sources: int, references: int, max_sources: int) -> range:
    """The numbers of sources that leave more references than sources."""
    return range(1, min(max_sources, sources, (sources + references - 1) // 2) + 1)


def wave_names(
    populations: Sequence[str], left: Names, right: Names
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    sides = _sides(populations, {"left population": left, "right population": right})
    for side, names in zip(("left", "right"), sides, strict=True):
        if len(names) < 2:
            raise InputError(
                f"There are too few populations on the {side}: qpWave needs at least 2 on each "
                f"side, and there is {f'only {quoted(names)}' if names else 'none'}."
            )
    return sides[0], sides[1]


def _model_sides(
    populations: Sequence[str], target: str, sources: Names, references: Names
) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    roles = {"target": target, "source": sources, "reference": references}
    targets, left, right = _sides(populations, roles)
    if len(targets) != 1:
        raise InputError(f"A model has one target, not {len(targets)}. Fit each in its own call.")
    if not left:
        raise InputError("A model needs at least one source.")
    return targets[0], left, right


def _sides(populations: Sequence[str], roles: Mapping[str, Names]) -> list[tuple[str, ...]]:
    """The names in each role."""
    sides, taken = [], dict[str, str]()
    for role, given in roles.items():
        texts = [given] if isinstance(given, str) else given
        names = [name for text in texts for name in _named(text, populations, role)]
        for name in names:
            if taken.get(name) == role:
                raise InputError(f"The {role} '{name}' is given twice. Give it once.")
            if name in taken:
                raise InputError(
                    f"The population '{name}' is given both as a {taken[name]} and as a {role}. "
                    "It can be on one side only, so take it out of one of them."
                )
            taken[name] = role
        sides.append(tuple(names))
    return sides


def _named(text: str, populations: Sequence[str], role: str) -> list[str]:
    """A name, names joined by commas, or a file with one on each line, as qpAdm's lists are."""

    def split(line: str) -> tuple[str, ...]:
        line = tidy_name(line).strip(",")
        return split_names(line, populations, role) if line else ()

    if tidy_name(text) in populations or not isfile(str(text)):  # noqa: PTH113
        return list(split(text))
    names: list[str] = []
    for number, line in content_lines(text):
        with located(f"{text}, line {number}"):
            names += split(line if tidy_name(line) in populations else line.strip(' \t;"'))
    return names
