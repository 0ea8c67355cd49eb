"""All the checks of a panel, in the order in which they protect each other."""

from functools import cached_property
from typing import Any

import numpy as np

from bayesmix._individuals.kinship import DUPLICATE, RELATIVE, KinPair, Likeness, spare
from bayesmix._individuals.misfits import (
    CONTAMINATED,
    HYBRID,
    MISLABELLED,
    Memberships,
    Stray,
    contaminated,
)
from bayesmix._individuals.pca import Components, principal_components
from bayesmix._individuals.subgroups import SUBGROUP, splits, strays
from bayesmix._support.words import listed
from bayesmix._values.panel import Panel

Row = dict[str, Any]

PAIR_COLUMNS = (
    *("first", "second", "kinship", "finding"),
    *("adjusted_kinship", "snps", "first_population", "second_population"),
)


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
