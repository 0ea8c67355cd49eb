"""A survey's findings as a few warnings, each with the option that leaves the individuals out."""

import shlex
from collections.abc import Iterable, Iterator, Sequence

from bayesmix._individuals.kinship import DUPLICATE, spare
from bayesmix._individuals.survey import Survey
from bayesmix._support.words import counted, joined, listed
from bayesmix._values.findings import Finding

SAMPLES = "samples"  # the kind of these findings
_DESCRIBED = 5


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
