"""What a user's options ask of the readers, and the choice of chromosomes."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bayesmix._genotypes.dropping import DroppedSamples
from bayesmix._genotypes.source import some, tidy_name
from bayesmix._support.errors import InputError
from bayesmix._support.tasks import worker_count

ChromosomeList = str | int | Iterable[str | int]

_MOST_THREADS = 8
_NUMBERED = re.compile(r"(\D*)(\d{1,15})")
_RANGE = re.compile(r"(\D*)(\d{1,15})\s*[-\u2013]\s*(?:chr)?(?:\1)?(\d{1,15})")


def plain_chromosome(name: str) -> str:
    """One spelling for 'chr01' and '1', and for 'chrM' and 'MT'."""
    name = name.casefold().removeprefix("chr")
    if numbered := _NUMBERED.fullmatch(name):
        return f"{numbered[1]}{int(numbered[2])}"
    return "mt" if name == "m" else name


def chromosome_list(given: ChromosomeList | None, option: str) -> tuple[str, ...]:
    """The names and ranges in a text such as '1-22,X', or in several."""
    if given is None:
        return ()
    parts = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    items = tuple(filter(None, (tidy_name(x) for part in parts for x in str(part).split(","))))
    if not items:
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


@dataclass(frozen=True)
class Choices:
    """How files are to be read.

    Attributes
    ----------
    population_column
        The title or number of the population map's column to use.
    genetic
        Genetic positions are needed.
    pools
        The names in --pool-sizes, in order. With them, a VCF gives reads instead of calls.
    jobs
        Threads to read with; None for all cores.
    by_file
        The threads go to whole files, where their samples are added up at once.
    size
        The bytes in all of the input's files, which tells whether compiled code is worth loading.
    """

    chromosomes: Chromosomes = field(default_factory=Chromosomes)
    dropped: DroppedSamples = field(default_factory=DroppedSamples)
    transversions: bool = False
    population_column: str | int | None = None
    genetic: bool = False
    pools: tuple[str, ...] | None = None
    jobs: int | None = 1
    by_file: bool = False
    size: int = 0

    @property
    def threads(self) -> int:
        """More would only wait for the one that adds up their results."""
        return min(worker_count(self.jobs), _MOST_THREADS)

    def threads_within(self, apart: bool) -> int:
        """For the parts of one file. Samples that stay ``apart`` are too bulky to wait in turn."""
        return 1 if self.by_file and not apart else self.threads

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
