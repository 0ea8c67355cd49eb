"""Whether all of a recipient's individuals carry an event of gene flow, or only a few.

Old gene flow has spread through the population, so its members lie equally far towards the donor.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from bayesmix._individuals import groups
from bayesmix._individuals.groups import Estimate, Group, GroupFrequencies, threshold
from bayesmix._individuals.survey import SAMPLES, Survey, dropping
from bayesmix._support.errors import listed
from bayesmix._values.findings import Finding

Verdict = Literal["all", "few", "uneven", "unknown"]

_EXPLAINED = 0.5  # of the event's share, by the few
_APART = 3  # standard deviations of the others
_LIKELY_RECIPIENT = 0.1
_UNEVEN = 0.5  # the least spread of shares that is worth telling, as a part of their mean


class Carriers(NamedTuple):
    """``samples`` are the few, out of the ``individuals`` of the ``recipient``."""

    verdict: Verdict
    recipient: tuple[str, ...]
    individuals: int
    samples: tuple[str, ...] = ()

    @property
    def sentence(self) -> str:
        whom = f"{self.individuals:,} individuals of {listed(self.recipient)}"
        if self.verdict == "all":
            return f"All {whom} carry it."
        if self.verdict == "few":
            return (
                f"Of the {whom}, it rests on {listed(self.samples)} alone, so it is a recent "
                "migrant or a wrong label, and not history."
            )
        if self.verdict == "uneven":
            return f"The {whom} carry it unevenly, so it may be recent."
        return "There are too few individuals or SNPs to tell whether all carry it."

    def entry(self) -> dict[str, Any]:
        return self._asdict() | {"sentence": self.sentence}

    def finding(self, event: str) -> Finding:
        return Finding(
            SAMPLES,
            "serious",
            f"The gene flow {event} into {listed(self.recipient)} rests on {listed(self.samples)}, "
            f"of {self.individuals:,} individuals.",
            f"See whether it remains with {dropping(self.samples)}",
        )


def carriers_of(survey: Survey, event: Mapping[str, Any]) -> Carriers:
    """For a row of events. If the direction is in doubt, each likely recipient is looked at."""
    found: list[Carriers] = []
    for row in event["recipients"]:
        if found and row["probability"] < _LIKELY_RECIPIENT:
            break
        target = tuple(row["populations"])
        sources = (x["source"] for x in event["alternatives"] if tuple(x["target"]) == target)
        # A lineage older than the recipient's clade is best seen from outside that clade.
        source = set(next(sources))
        donors = set(survey.panel.populations) - source if source & set(target) else source
        found.append(carriers(survey, sorted(donors), target, row["mean"]))
    return next((each for each in found if each.verdict == "few"), found[0])


def carriers(
    survey: Survey, donors: Sequence[str], recipient: tuple[str, ...], share: float
) -> Carriers:
    """For an event that gave the ``recipient`` this ``share`` of its ancestry."""
    panel, assignment = survey.panel, survey.assignment
    sources, targets = ([panel.populations.index(x) for x in side] for side in (donors, recipient))
    donor = Group(panel, np.flatnonzero(assignment.references & np.isin(panel.labels, sources)))
    rest, repeated = assignment.rest(*sources, *targets), survey.repeated
    few: dict[int, float] = {}
    explained, shifts = 0.0, []
    for population in targets:
        everyone = np.flatnonzero(panel.labels == population)
        members = np.setdiff1d(everyone, repeated)
        group = Group(panel, members)
        own = _standing_out(group, donor, rest)
        # The copies of a carrier carry it too.
        for pair in survey.pairs:
            for i, j in pair[:2], pair[1::-1]:
                if i in own and j in repeated and not survey.is_across(pair):
                    own.setdefault(j, own[i])
        few |= own
        explained += sum(own.values()) / len(everyone) / len(targets)
        shifts.append(
            [groups.shift(panel, i, group.without(i), donor.frequencies) for i in members]
        )
    count = int(np.isin(panel.labels, targets).sum())
    if few and explained >= _EXPLAINED * share:
        return Carriers("few", recipient, count, tuple(panel.names[i] for i in sorted(few)))
    return Carriers(_evenness(shifts, share), recipient, count)


def _standing_out(group: Group, donor: Group, rest: GroupFrequencies) -> dict[int, float]:
    """The members beyond the widest gap towards the donor, with their shifts from the others."""
    panel, b = group.panel, donor.frequencies
    moves = groups.towards(group, group.members, groups.stacked([donor]))[0, :, 0]
    order = np.argsort(-moves, kind="stable")[: np.isfinite(moves).sum()]
    if len(order) < 2:
        return {}
    cut = int(np.diff(moves[order])[: len(order) // 2].argmin()) + 1
    others = moves[order[cut:]]
    if moves[order[cut - 1]] - others.mean() < _APART * others.std():
        return {}
    a, z = Group(panel, group.members[order[cut:]]).frequencies, threshold(10 * len(order))
    found = {i: groups.shift(panel, i, a, b) for i in group.members[order[:cut]].tolist()}
    return {
        i: min(each.value, 1)
        for i, each in found.items()
        if each.exceeds(0, z) and not groups.lacks_drift(panel, i, each.value, a, b, rest)
    }


def _evenness(populations: list[list[Estimate]], share: float) -> Verdict:
    """If at most half carried it, the individuals' shares would spread by their mean or more."""
    from scipy.special import chdtri

    squares = noise = free = 0.0
    for shifts in populations:
        if (n := len(known := [each for each in shifts if np.isfinite(each.error)])) > 2:
            # A shift is from the others' mean, as a part of the way that is left to the donor.
            values, errors = np.array(known).T * (1 - share) * (n - 1) / n
            squares += n * values.var()
            noise, free = noise + (errors**2).sum(), free + n - 1
    if not free:
        return "unknown"
    noise /= free
    if squares / noise > chdtri(free, 0.001) and squares / free - noise > (_UNEVEN * share) ** 2:
        return "uneven"
    return "all" if squares / (noise + share**2) < chdtri(free, 0.95) else "unknown"
