"""What a user's options ask of the readers: which chromosomes and samples, and how to read."""

import difflib
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bayesmix._genotypes.population_map import Individual, PopulationMap, tails
from bayesmix._genotypes.source import some, tidy_name
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath
from bayesmix._support.tasks import worker_count
from bayesmix._support.text import is_comment, read_text, split_fields

ChromosomeList = str | int | Iterable[str | int]
SampleList = StrPath | Iterable[StrPath | int]

_MOST_THREADS = 8
# Smaller inputs are read before compiled code would be loaded.
_COMPILED_FROM_BYTES = 2**17
_NUMBERED = re.compile(r"(\D*)(\d{1,15})")
_RANGE = re.compile(r"(\D*)(\d{1,15})\s*[-\u2013]\s*(?:chr)?(?:\1)?(\d{1,15})")


def plain_chromosome(name: str) -> str:
    """One spelling for 'chr01' and '1', and for 'chrM' and 'MT'."""
    name = name.casefold().removeprefix("chr")
    if numbered := _NUMBERED.fullmatch(name):
        return f"{numbered[1]}{int(numbered[2])}"
    return "mt" if name == "m" else name


def listed_items(given: ChromosomeList | SampleList | None) -> tuple[str, ...]:
    """An option's one value or several, as texts."""
    if given is None:
        return ()
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(map(str, items))


def chromosome_list(given: ChromosomeList | None, option: str) -> tuple[str, ...]:
    """The names and ranges in a text such as '1-22,X', or in several."""
    items = tuple(filter(None, map(tidy_name, ",".join(listed_items(given)).split(","))))
    if given is not None and not items:
        raise InputError(f"{option} needs names or ranges, such as 1-22 or X,Y,MT.")
    return items


def _covers(item: str, name: str) -> bool:
    name = plain_chromosome(name)
    span = _RANGE.fullmatch(item.casefold().removeprefix("chr"))
    if span and (numbered := _NUMBERED.fullmatch(name)) and numbered[1] == span[1]:
        return int(span[2]) <= int(numbered[2]) <= int(span[3])
    return plain_chromosome(item) == name


class Chromosomes:
    """The chromosomes to keep and to drop. It remembers which of the names met one."""

    def __init__(self, keep: Sequence[str] = (), drop: Sequence[str] = ()) -> None:
        self._lists = {"--chromosomes": keep, "--drop-chromosomes": drop}
        self._verdicts: dict[tuple[str, ...], bool] = {}
        self._used: set[str] = set()

    def __bool__(self) -> bool:
        return any(self._lists.values())

    def wanted(self, *names: str) -> bool:
        """Whether to use the chromosome with these names, such as '23' and 'X'."""
        if names not in self._verdicts:
            kept, dropped = (
                [item for item in items if any(_covers(item, name) for name in names)]
                for items in self._lists.values()
            )
            self._used.update(kept, dropped)
            self._verdicts[names] = not dropped and bool(kept or not self._lists["--chromosomes"])
        return self._verdicts[names]

    def review(self, source: str) -> list[str]:
        """After a pass: an error if nothing was left, and a warning for names that met nothing."""
        names = sorted({names[0] for names in self._verdicts}, key=lambda name: (len(name), name))
        present = f"Its chromosomes are {some(names, 40)}."
        if names and not any(self._verdicts.values()):
            options = " and ".join(option for option, items in self._lists.items() if items)
            raise InputError(f"{source}: no chromosome is left by {options}. {present}")
        return [
            f"{option} names {some(unused, 10)}, which {source} does not have. {present}"
            for option, items in self._lists.items()
            if (unused := [item for item in items if item not in self._used])
        ]


class DroppedSamples:
    """Each item of --drop-samples is a name, names joined by commas, or a file of names.

    It remembers which of the names met a sample, in any of an input's files.
    """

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


@dataclass(frozen=True)
class Choices:
    """How files are to be read.

    Attributes
    ----------
    genetic
        Genetic positions are needed.
    pools
        The names in --pool-sizes, in order. With them, a VCF gives reads instead of calls.
    jobs
        Threads to read with; None for all cores.
    by_file
        The threads go to whole files, where their samples are added up at once.
    size
        The bytes in all of the input's files.
    """

    chromosomes: Chromosomes = field(default_factory=Chromosomes)
    dropped: DroppedSamples = field(default_factory=DroppedSamples)
    transversions: bool = False
    population_map: PopulationMap | None = None
    genetic: bool = False
    pools: tuple[str, ...] | None = None
    jobs: int | None = 1
    by_file: bool = False
    size: int = 0

    @property
    def threads(self) -> int:
        """More would only wait for the one that adds up their results."""
        return min(worker_count(self.jobs), _MOST_THREADS)

    @property
    def compiled(self) -> bool:
        """Whether compiled code is worth loading."""
        return self.size >= _COMPILED_FROM_BYTES

    def refuse_filters(self, path: Path | str) -> None:
        """For an input that knows neither chromosomes nor alleles."""
        if self.chromosomes or self.transversions:
            lacking = "chromosomes" if self.chromosomes else "alleles"
            option = (
                "--chromosomes or --drop-chromosomes" if self.chromosomes else "--transversions"
            )
            raise InputError(
                f"{path}: names no {lacking}, so {option} cannot be applied to it. Leave the "
                "option out, or read the genotypes."
            )
