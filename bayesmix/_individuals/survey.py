"""All the checks of a panel, in the order in which they protect each other, and their findings.

Those are a few warnings, each with the option that leaves the individuals out.
"""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesmix._individuals.kinship import (
    DUPLICATE,
    RELATIVE,
    Components,
    KinPair,
    Likeness,
    principal_components,
    spare,
)
from bayesmix._individuals.misfits import (
    CONTAMINATED,
    HYBRID,
    MISLABELLED,
    SUBGROUP,
    Memberships,
    Stray,
    contaminated,
    splits,
    strays,
)
from bayesmix._support.errors import counted, joined, listed
from bayesmix._values.findings import Finding
from bayesmix._values.panel import Panel

Row = dict[str, Any]

PAIR_COLUMNS = (
    *("first", "second", "kinship", "finding"),
    *("adjusted_kinship", "snps", "first_population", "second_population"),
)
SAMPLES = "samples"  # the kind of these findings
_DESCRIBED = 5


class Survey:
    """Relatives would draw each other to their populations, so they are found first.

    Misfits would make a population's other members look related, so pairs are then judged again.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel, self.likeness = panel, Likeness(panel)
        self.pairs = self.likeness.pairs(panel.labels)
        self.assignment = self._assigned()
        if self.assignment.misfits:
            labels, before = panel.labels.copy(), self._unrelated()
            for i, misfit in self.assignment.misfits.items():
                labels[i] = misfit.second if misfit.finding == MISLABELLED else -1
            self.pairs = self.likeness.pairs(labels)
            if (self._unrelated() != before).any():
                self.assignment = self._assigned()
        self.misfits = self.assignment.misfits
        self.contaminated = dict(contaminated(self.likeness, self.assignment))
        self.splits = list(splits(self.likeness, self.assignment))

    def is_across(self, pair: KinPair) -> bool:
        return bool(self.panel.labels[pair.first] != self.panel.labels[pair.second])

    @property
    def repeated(self) -> list[int]:
        """Those whose removal leaves no pair within a population."""
        return spare([pair for pair in self.pairs if not self.is_across(pair)], self.likeness.snps)

    def _assigned(self) -> Memberships:
        references = self._unrelated()
        assignment = Memberships(self.likeness, references)
        wrong = list(strays(self.likeness, assignment, references))
        if not assignment.references[wrong].any():
            return assignment
        references[wrong] = False
        return Memberships(self.likeness, references)

    def _unrelated(self) -> np.ndarray:
        across = [k for pair in self.pairs if self.is_across(pair) for k in pair[:2]]
        return ~np.isin(range(len(self.panel.names)), [*across, *self.repeated])

    @cached_property
    def components(self) -> Components:
        return principal_components(self.likeness)

    @cached_property
    def verdicts(self) -> dict[int, dict[str, str]]:
        """For each individual that has any, its findings, each with what follows its name."""
        names, found = self.panel.names, dict[int, dict[str, str]]()
        for i, misfit in self.misfits.items():
            if i not in self.contaminated or misfit.finding == MISLABELLED:
                found[i] = {misfit.finding: self._described(misfit)}
        for i, times in self.contaminated.items():
            shifted = i in self.misfits and i not in found
            by = f" by {self.panel.populations[self.misfits[i].second]}" if shifted else ""
            found.setdefault(i, {})[CONTAMINATED] = (
                f"looks contaminated{by}, with {times:.1f} times the usual heterozygosity"
            )
        for finding, words in (
            (DUPLICATE, "duplicate or clone"),
            (RELATIVE, "first-degree relative"),
        ):
            partners: dict[int, list[str]] = {}
            for pair in (pair for pair in self.pairs if pair.finding == finding):
                for i, j in pair[:2], pair[1::-1]:
                    elsewhere = f" (in {self.panel.population(j)})" * self.is_across(pair)
                    partners.setdefault(i, []).append(names[j] + elsewhere)
            for i, others in partners.items():
                found.setdefault(i, {})[finding] = f"is a {words} of {listed(others)}"
        for split in self.splits:
            for i in split.smaller:
                found.setdefault(i, {})[SUBGROUP] = (
                    f"is one of {len(split.smaller)} that stand apart from the other "
                    f"{len(split.larger)} (FST {split.fst:.2f})"
                )
        return dict(sorted(found.items()))

    def _described(self, misfit: Stray) -> str:
        first, second = (self.panel.populations[k] for k in (misfit.first, misfit.second))
        if misfit.finding == MISLABELLED:
            return f"belongs with {second}"
        if misfit.finding == HYBRID:
            return (
                f"looks like a recent hybrid of {first} and {second} ({misfit.share:.0%} {second})"
            )
        return f"lies {misfit.share:.0%} of the way to {second}, without a hybrid's heterozygosity"

    def rows(self) -> list[Row]:
        """The content of samples.tsv."""
        panel, likeness, nearest = self.panel, self.likeness, self.assignment.nearest
        return [
            {
                "sample": name,
                "population": panel.population(i),
                "nearest": panel.populations[nearest[i]] if likeness.snps[i] else "",
                "finding": ",".join(self.verdicts.get(i, ())),
                "detail": "; ".join(self.verdicts.get(i, {}).values()),
                "missing": _rounded(1 - likeness.snps[i] / panel.n_snps),
                "depth": _rounded(panel.depths[i]),
                "heterozygosity": _rounded(likeness.heterozygosity[i]),
                **{f"PC{k}": _rounded(x) for k, x in enumerate(self.components.places[i], 1)},
            }
            for i, name in enumerate(panel.names)
        ]

    def pair_rows(self) -> list[Row]:
        """The content of pairs.tsv."""
        names, population = self.panel.names, self.panel.population
        cells = (
            (
                *(names[i], names[j], _rounded(kinship), finding),
                *(_rounded(adjusted), snps, population(i), population(j)),
            )
            for i, j, kinship, adjusted, snps, finding in self.pairs
        )
        return [dict(zip(PAIR_COLUMNS, row, strict=True)) for row in cells]


def _rounded(number: float) -> float:
    return round(float(number), 6)


def dropping(names: Iterable[str]) -> str:
    """The option as it is typed. A name with a comma needs one to itself."""
    names = list(dict.fromkeys(names))
    lists = [",".join(x for x in names if "," not in x), *(x for x in names if "," in x)]
    return " ".join(f"--drop-samples {shlex.quote(text)}" for text in lists if text)


def suspects(survey: Survey) -> list[int]:
    """Those that can make a migration. Of a pair in two populations that both fit, both can."""
    found = dict.fromkeys(sorted(survey.misfits, key=lambda i: -survey.misfits[i].share))
    for pair in filter(survey.is_across, survey.pairs):
        if pair.first not in survey.misfits and pair.second not in survey.misfits:
            found |= dict.fromkeys(pair[:2])
    return list(found)


def findings_of(survey: Survey) -> Iterator[Finding]:
    """The serious ones come first."""
    names, worst = survey.panel.names, suspects(survey)
    if worst:
        one = len(worst) == 1
        yield Finding(
            SAMPLES,
            "serious",
            f"{counted(len(worst), 'individual').capitalize()} can pass for ancient gene flow: "
            f"{_described(survey, worst)}.",
            f"Mend the population map, or leave {'it' if one else 'them'} out with "
            f"{dropping(names[i] for i in worst)}",
        )
    yield from _splits(survey)
    if mixed := [i for i in survey.contaminated if i not in worst]:
        yield Finding(
            SAMPLES,
            "caution",
            f"{_described(survey, mixed)}.",
            f"Look at the reads, or add {dropping(names[i] for i in mixed)}",
        )
    if pairs := [pair for pair in survey.pairs if not set(pair[:2]) & {*worst, *mixed}]:
        same = sum(pair.finding == DUPLICATE for pair in pairs)
        kinds = {"duplicates or clones": same, "first-degree relatives": len(pairs) - same}
        counts = [f"{counted(count, 'pair')} of {kind}" for kind, count in kinds.items() if count]
        first, repeated = pairs[0], spare(pairs, survey.likeness.snps)
        yield Finding(
            SAMPLES,
            "caution",
            f"Within populations, pairs.tsv lists {joined(counts)}"
            f"{', such as' if len(pairs) > 1 else ':'} {names[first.first]} and "
            f"{names[first.second]}. They lengthen their population's branch.",
            f"Keep one of each with {dropping(names[i] for i in repeated)}",
        )


def _described(survey: Survey, individuals: Sequence[int]) -> str:
    panel, rest = survey.panel, len(individuals) - _DESCRIBED
    sentences = [
        f"{panel.names[i]}, labelled {panel.population(i)}, "
        + " and ".join(survey.verdicts[i].values())
        for i in individuals[:_DESCRIBED]
    ]
    return "; ".join([*sentences, *[f"samples.tsv has {rest:,} more"] * (rest > 0)])


def _splits(survey: Survey) -> Iterator[Finding]:
    names, populations = survey.panel.names, survey.panel.populations
    if leaning := [(split, split.towards) for split in survey.splits if split.towards is not None]:
        sentences = [
            f"{populations[split.population]} is two groups (FST {split.fst:.2f}), of which "
            f"{listed([names[i] for i in split.smaller])} are the nearer to {populations[towards]}"
            for split, towards in leaning
        ]
        yield Finding(
            SAMPLES,
            "serious",
            f"{'; '.join(sentences)}. Such a population looks admixed.",
            "Give each group its own name in the population map, or leave the smaller out with "
            + dropping(names[i] for split, _ in leaning for i in split.smaller),
        )
    if sisters := [split for split in survey.splits if split.towards is None]:
        which = [f"{populations[split.population]} (FST {split.fst:.2f})" for split in sisters]
        yield Finding(
            SAMPLES,
            "caution",
            f"{listed(which)} {'is' if len(sisters) == 1 else 'are each'} two groups, which are "
            "about equally related to the other populations.",
            "Give each group its own name in the population map; samples.tsv marks the smaller.",
        )
