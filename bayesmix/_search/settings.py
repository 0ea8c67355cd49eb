"""What the user knows and asks for, checked before any long work."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import Any, NamedTuple

from bayesmix._support.errors import InputError, quoted, require_populations
from bayesmix._values.graph import Graph, migration_label, structure
from bayesmix._values.rooting import rooted_on

Names = str | Iterable[str] | None


class Required(NamedTuple):
    """A migration that every graph must have. The weight is only where its fit starts."""

    source: tuple[str, ...]
    target: tuple[str, ...]
    weight: float = 0.2

    @property
    def label(self) -> str:
        return migration_label(self.source, self.target)


@dataclass(frozen=True, init=False)
class Settings:
    """The arguments of `search` that decide which graphs are allowed and how hard it looks.

    ``treemix_files`` keeps to graphs that TreeMix's files can hold. Without ``rearrange``,
    migrations are added to the starting graph and nothing else is moved.
    """

    root: tuple[str, ...]
    start: Graph | None
    required: tuple[Required, ...]
    unadmixed: tuple[str, ...]
    admix_outgroup: bool
    effort: float
    treemix_files: bool
    rearrange: bool

    def __init__(
        self,
        root: Names = None,
        start: Graph | None = None,
        required: Iterable[Sequence[Any]] = (),
        unadmixed: Names = (),
        admix_outgroup: bool = False,
        effort: float = 1.0,
        treemix_files: bool = False,
        rearrange: bool = True,
    ) -> None:
        if not 0 < effort < math.inf:
            raise InputError(f"The effort must be a number above 0, such as 1 or 4, not {effort}.")
        if start is not None and not isinstance(start, Graph):
            raise TypeError("The starting graph must be a Graph; read_graph makes one from a file.")
        vars(self).update(
            root=_names(root),
            start=start,
            required=tuple(dict.fromkeys(map(_required, required))),
            unadmixed=_names(unadmixed),
            admix_outgroup=admix_outgroup,
            effort=float(effort),
            treemix_files=treemix_files,
            rearrange=rearrange,
        )

    @property
    def protected(self) -> tuple[str, ...]:
        """The populations that may have no admixed ancestor."""
        return _names(self.unadmixed + (() if self.admix_outgroup else self.root))

    @property
    def groups(self) -> list[frozenset[str]]:
        """The sets of populations that must be clades: the ends of required migrations."""
        return [frozenset(end) for migration in self.required for end in migration[:2]]

    def lacking(self, populations: Sequence[str]) -> list[str]:
        """The populations that are still to be placed in the starting graph."""
        return [name for name in populations if self.start and name not in self.start.populations]

    def check(self, populations: Sequence[str], migrations: int) -> None:
        if not isinstance(migrations, Integral) or migrations < 0:
            raise InputError(
                f"The number of migrations must be a whole number, 0 or more, not {migrations}."
            )
        require_populations(self.root, populations, "outgroup")
        require_populations(self.unadmixed, populations, "unadmixed population")
        if len(self.root) == len(populations):
            raise InputError("The outgroup holds every population. Leave at least one out of it.")
        for migration in self.required:
            self._check_required(migration, populations)
        sides = [frozenset(self.root), frozenset(populations) - set(self.root)]
        for a, b in combinations(self.groups + sides, 2):
            if a & b and not (a <= b or b <= a):
                raise InputError(
                    f"The groups {quoted(sorted(a))} and {quoted(sorted(b))} overlap, so they "
                    "cannot both be clades. Check the required migrations and the outgroup."
                )
        if self.start is not None:
            self._check_start(self.start)

    def _check_required(self, migration: Required, populations: Sequence[str]) -> None:
        require_populations(migration.source, populations, "source of a required migration")
        require_populations(migration.target, populations, "target of a required migration")
        place = f"The required migration '{migration.label}'"
        if set(migration.source) <= set(migration.target):
            raise InputError(f"{place} would flow into its own source.")
        if len(migration.source) == len(populations):
            raise InputError(f"{place} starts above the root. Name the outgroup as its source.")
        self._refuse_protected(place, migration.target)

    def _check_start(self, start: Graph) -> None:
        outgroup = set(self.root).intersection(start.populations)
        if 0 < len(outgroup) < len(start.populations):
            rooted_on(start, outgroup)
        self._refuse_protected(
            "A migration of the starting graph", structure(start).admixed_descendants
        )

    def _refuse_protected(self, place: str, reached: Iterable[str]) -> None:
        for name in sorted(set(reached) & set(self.protected)):
            why = (
                "which is to stay unadmixed"
                if name in self.unadmixed
                else "which is in the outgroup. Allow that with --admix-outgroup (admix_outgroup)"
            )
            raise InputError(f"{place} flows into '{name}', {why}.")


def _names(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(sorted(set(map(str, names or ()))))


def _required(values: Sequence[Any]) -> Required:
    if isinstance(values, str) or len(values) not in (2, 3) or not all(map(_names, values[:2])):
        raise InputError(f"A required migration is (source, target[, weight]), not {values!r}.")
    weight = [float(value) for value in values[2:] if value is not None]
    migration = Required(_names(values[0]), _names(values[1]), *weight)
    if not 0 <= migration.weight <= 1:
        raise InputError(
            f"The required migration '{migration.label}' has weight {migration.weight}; "
            "it must be between 0 and 1."
        )
    return migration
