"""The samples that --drop-samples leaves out."""

import difflib
import os
from collections.abc import Iterable, Sequence

from bayesmix._genotypes.population_map import Individual, tails
from bayesmix._genotypes.source import some, tidy_name
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath
from bayesmix._support.text import is_comment, read_text, split_fields

SampleList = StrPath | Iterable[StrPath | int]


def sample_list(given: SampleList | None) -> tuple[str, ...]:
    """Its items: each a name, names joined by commas, or a file of names."""
    if given is None:
        return ()
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(map(str, items))


class DroppedSamples:
    """It remembers which of the names met a sample, in any of an input's files."""

    def __init__(self, items: Sequence[str] = ()) -> None:
        self._items = items
        self._met: dict[str, bool] = {}
        self._known: dict[str, list[int]] = {}

    def among(self, individuals: Sequence[Individual]) -> set[int]:
        """Their indices. One with a family is also 'FID IID' or 'FID_IID', as in a map."""
        if not self._items:
            return set()
        whole: dict[str, list[int]] = {}
        ends: dict[str, list[int]] = {}
        for k, (name, family, _, _) in enumerate(individuals):
            for form in (name, f"{family} {name}", f"{family}_{name}") if family else (name,):
                whole.setdefault(form, []).append(k)
            for tail in tails(name):
                ends.setdefault(tail, []).append(k)
        self._known |= whole
        dropped: set[int] = set()
        for name in (name for item in self._items for name in self._names(item)):
            found = whole.get(name) or whole.get("_".join(name.split()), [])
            if not found and len(ends.get(name, ())) == 1 and not name.isdigit():
                found = ends[name]
            if len({individuals[k].family for k in found}) > 1:
                raise InputError(
                    f"--drop-samples: several families have a sample '{name}'. Give its family "
                    f"too, as '{individuals[found[0]].family} {name}'."
                )
            self._met[name] = self._met.get(name, False) or bool(found)
            dropped.update(found)
        return dropped

    def review(self, source: str) -> None:
        """Once the input is open: an error for a name that met no sample."""
        if self._items and not self._known:
            raise InputError(
                f"{source}: holds no samples, so --drop-samples cannot be applied to it. Read the "
                "genotypes, or leave out whole populations with --drop."
            )
        if unknown := [name for name, met in self._met.items() if not met]:
            nearest = difflib.get_close_matches(unknown[0], self._known, n=1)
            hint = f"Did you mean '{nearest[0]}'?" if nearest else f"It has {some(self._known)}."
            raise InputError(
                f"--drop-samples names {some(unknown, 10)}, which is neither a sample of {source} "
                f"nor a file. {hint}"
            )

    def _names(self, item: str) -> list[str]:
        """A sample's own name comes first, since it may be that of its BAM file, or hold commas."""
        if tidy_name(item) in self._known:
            return [tidy_name(item)]
        if not os.path.exists(path := os.path.expanduser(item)):  # noqa: PTH110, PTH111
            return [tidy_name(name) for name in item.split(",") if name.strip()]
        lines = (line for line in read_text(path).split("\n") if not is_comment(line))
        names = (tidy_name(" ".join(split_fields(line, "\t"))) for line in lines)
        return [name for name in names if name]
