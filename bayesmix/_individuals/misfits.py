"""Individuals that do not fit their population: wrong labels, hybrids, contaminated samples, and
populations that are two groups."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesmix._genotypes.rows import taken
from bayesmix._individuals import groups
from bayesmix._individuals.groups import Group, GroupFrequencies, divided, ratio, spread, threshold
from bayesmix._individuals.kinship import Likeness, leading
from bayesmix._values.panel import unpacked

MISLABELLED, HYBRID, OUTLIER, CONTAMINATED = "mislabelled", "hybrid", "outlier", "contaminated"

_LEAST_SHIFT, _WHOLE = 0.2, 0.75
# The least shift times FST. Below it lie the clines within ordinary populations.
_LEAST_MOVE = 0.006
# Unequal depths, or a few cousins elsewhere, can move an individual this far.
_SLIGHT_MOVE = 0.025
_ROUNDS = 12
# From this FST, heterozygosity tells a hybrid from a member of a population in between.
_TELLING_FST = 0.1
_EXCESS, _EXCESS_SPREADS = 1.25, 5

SUBGROUP = "subgroup"

# Two individuals can be that far from the rest just by being half-siblings, or neighbours.
_LEAST_FST, _LEAST_FST_OF_TWO = 0.015, 0.2
# Calls at unequal depths can make groups this far apart.
_FST_BY_DEPTH = 0.05
_LEAST_GAP = 0.4  # between the groups, as a share of the distance between their means
_ALIKE = 0.15  # f2, as a share of that between the two groups
_MOST_STRAYS = 3  # for each that stays
_LEAST_LEAN = 0.05  # as a share of the way to another population


class Stray(NamedTuple):
    """The individual lies a ``share`` of the way from the population ``first`` to ``second``."""

    finding: str
    first: int
    second: int
    share: float


class Memberships:
    """Each population is judged by its ``references``, which lose the misfits round by round."""

    def __init__(self, likeness: Likeness, references: np.ndarray) -> None:
        self.panel = panel = likeness.panel
        self.references, self._gaps = references.copy(), likeness.log_gaps
        count = len(panel.populations)
        self.groups = [self._group(k) for k in range(count)]
        self.frequencies = groups.stacked(self.groups)
        self._z = threshold(len(panel.names) * (count - 1))
        self._terms = np.full((2, len(panel.names), count), np.nan, np.float32)
        self.misfits = self._settled()

    @property
    def nearest(self) -> np.ndarray:
        """By f2. An individual that cannot be compared is left with its own population.

        A population of one counts only for a wrong label, since if that one is very heterozygous
        it seems near to everybody.
        """
        gains = np.nan_to_num(2 * self._terms[0] - self._terms[1], nan=-np.inf)
        gains[:, [len(group.members) < 2 for group in self.groups]] = -np.inf
        nearest = np.where(gains.max(1) > 0, gains.argmax(1), self.panel.labels)
        for i, misfit in self.misfits.items():
            nearest[i] = misfit.second if misfit.finding == MISLABELLED else nearest[i]
        return nearest

    def of(self, population: int) -> GroupFrequencies:
        return taken(self.frequencies, population)

    def rest(self, *populations: int) -> GroupFrequencies:
        return groups.pooled(self.frequencies, ~np.isin(range(len(self.groups)), populations))

    def _group(self, population: int) -> Group:
        members = np.flatnonzero(self.references & (self.panel.labels == population))
        return Group(self.panel, members)

    def _settled(self) -> dict[int, Stray]:
        """Only the worst leave in a round, since they make others look shifted too."""
        everyone = range(len(self.groups))
        found = {k: self._shifted(k) for k in everyone}
        changed: list[int] = []
        for _ in range(_ROUNDS):
            worst = {k: self._worst(found[k]) for k in everyone}
            if not (leaving := [k for k in everyone if worst[k]]):
                break
            for k in leaving:
                self.references[worst[k]] = False
                self.groups[k] = self._group(k)
                for part, row in zip(self.frequencies, self.groups[k].frequencies, strict=True):
                    part[k] = row
            found |= {k: self._shifted(k) for k in leaving}
            changed += leaving
        if changed:
            found = {k: self._shifted(k) for k in everyone}
        return {i: self._named(i, *to) for each in found.values() for i, to in each.items()}

    def _worst(self, shifted: dict[int, tuple[int, float]]) -> list[int]:
        moves = {i: self._terms[0, i, to] for i, (to, _) in shifted.items() if self.references[i]}
        return [i for i, move in moves.items() if move >= 0.8 * max(moves.values())]

    def _shifted(self, own: int) -> dict[int, tuple[int, float]]:
        """The members that clearly lie towards another population, with it and their shift."""
        members, group = np.flatnonzero(self.panel.labels == own), self.groups[own]
        self._terms[:, members] = groups.towards(group, members, self.frequencies)
        self._terms[:, members, own] = np.nan
        above, below = self._terms[:, members]
        shares, whole = divided(above, below), self.of(own)
        diversity = whole.heterozygosity.sum() / max(whole.seen.sum(), 1)
        worth = (shares >= _LEAST_SHIFT) & (above >= _LEAST_MOVE * (diversity + below))
        gains = np.where(worth, groups.gains(above, below), 0)
        found = {}
        for row in np.flatnonzero(worth.any(1)):
            i, other = int(members[row]), int(gains[row].argmax())
            slight = above[row, other] < _SLIGHT_MOVE * (diversity + below[row, other])
            share = self._clear_shift(i, other, slight)
            if share and not (slight and _follows(above[:, other], self._gaps[members], int(row))):
                found[i] = other, share
        return found

    def _clear_shift(self, i: int, other: int, slight: bool) -> float:
        """0 unless it is beyond both chance and the spread of the individual's peers.

        A ``slight`` one must also be enough for a hybrid of the first generation.
        """
        own = int(self.panel.labels[i])
        group, (above, below) = self.groups[own], self._terms[:, i, other]
        peers = self._terms[0, group.members[group.members != i], other]
        # The spread of a few peers can be this many times its true size.
        by_chance = 1 + 5 / max(len(peers), 1)
        if by_chance * above < self._z * (scatter := spread(peers)):
            return 0.0
        ends = group.without(i), self.of(other)
        share, error = groups.shift(self.panel, i, *ends)
        beyond = max((scatter / below) ** 2 - (by_chance * error) ** 2, 0)
        if share <= self._z * (error**2 + beyond) ** 0.5 or (slight and share + 3 * error < 0.5):
            return 0.0
        # Beside a single inbred peer, both would look shifted.
        if len(peers) == 1 and (share < _WHOLE or peers[0] > above / 2):
            return 0.0
        lacking = groups.lacks_drift(self.panel, i, share, *ends, self.rest(own, other))
        return 0.0 if lacking else share

    def _named(self, i: int, other: int, share: float) -> Stray:
        """A hybrid's label may be that of neither parent."""
        own = int(self.panel.labels[i])
        above, below = groups.towards(self.groups[other], np.array([i]), self.frequencies)[:, 0]
        gains = np.nan_to_num(groups.gains(above, below))
        gains[other] = 0
        if (third := int(gains.argmax())) != own and gains[third] > 2 * gains[own]:
            estimate = groups.shift(self.panel, i, self.of(other), self.of(third))
            between = 1 - _WHOLE < estimate.value < _WHOLE and estimate.exceeds(0, self._z)
            if between and self._is_mixed(i, other, third, estimate.value):
                return Stray(HYBRID, other, third, estimate.value)
        if share >= _WHOLE:
            return Stray(MISLABELLED, own, other, share)
        return Stray(HYBRID if self._is_mixed(i, own, other, share) else OUTLIER, own, other, share)

    def _is_mixed(self, i: int, first: int, second: int, share: float) -> bool:
        """False if its heterozygosity is clearly under half the excess of a later hybrid's."""
        a, b = self.of(first), self.of(second)
        mixed, seen = unpacked(self.panel.mixed[i])
        usual = (1 - share) * a.heterozygosity + share * b.heterozygosity
        due = 2 * share * (1 - share) * groups.distance(a, b)
        lacking = ratio(usual + due - mixed, due, seen * a.seen * b.seen)
        return groups.fst(a, b).value < _TELLING_FST or not lacking.exceeds(0.5, 2)


def _follows(moves: np.ndarray, gaps: np.ndarray, one: int) -> bool:
    """Whether the others' moves follow their gaps, by a line that gives a third of this one's."""
    others = np.isfinite(moves) & (np.arange(len(moves)) != one)
    if others.sum() < 5 or np.ptp(gaps[others]) < 0.1:
        return False
    (slope, _), errors = np.polyfit(gaps[others], moves[others].astype(float), 1, cov=True)
    due = slope * (gaps[one] - gaps[others].mean())
    return bool(slope**2 > 4 * errors[0, 0] and due > (moves[one] - moves[others].mean()) / 3)


def contaminated(likeness: Likeness, assignment: Memberships) -> Iterator[tuple[int, float]]:
    """Those that are more heterozygous than even a hybrid can be, and how many times the usual.

    With one parent from a population of heterozygosity H, and a mismatch m to it, that is 2m - H.
    """
    panel, h = likeness.panel, likeness.heterozygosity
    z, nearest = threshold(len(h)), assignment.nearest
    homes = np.where(np.isin(range(len(h)), list(assignment.misfits)), nearest, panel.labels)
    # Few reads tell heterozygosity less well, and gaps are the sign of them.
    least = _EXCESS + panel.from_reads * (1 - likeness.snps / panel.n_snps) / 2
    for population, group in enumerate(assignment.groups):
        known = group.members[np.isfinite(h[group.members])]
        if len(known) < 3 or (usual := float(np.median(h[known]))) <= 0:
            continue
        for i in np.flatnonzero((homes == population) & (h > least * usual)).tolist():
            if h[i] - usual < _EXCESS_SPREADS * spread(h[known[known != i]]):
                continue
            a, x = group.without(i), unpacked(panel.shares[i])[0]
            mixed, seen = unpacked(panel.mixed[i])
            most = 2 * (x + a.mean - 2 * x * a.mean) - a.heterozygosity
            excesses = [ratio(mixed, due, seen * a.seen) for due in (most, a.heterozygosity)]
            if all(each.value > 1.1 and each.exceeds(1, z) for each in excesses):
                yield i, float(h[i] / usual)


class Split(NamedTuple):
    """``towards`` is a population that the smaller group is clearly nearer to, if there is one."""

    population: int
    smaller: tuple[int, ...]
    larger: tuple[int, ...]
    fst: float
    towards: int | None


def splits(likeness: Likeness, assignment: Memberships) -> Iterator[Split]:
    """Among the individuals that are neither misfits nor repeated."""
    for population, parts, fst in _divided(likeness, assignment.references):
        smaller, larger = (tuple(part.members.tolist()) for part in parts)
        lean = _lean(assignment, population, *(part.frequencies for part in parts))
        yield Split(population, smaller, larger, fst, lean)


def strays(likeness: Likeness, assignment: Memberships, references: np.ndarray) -> Iterator[int]:
    """Members of a group that is just like another population, beside one that is like no other.

    Where wrong labels are so many, it would be the right ones that stood out.
    """
    for population, parts, _ in _divided(likeness, references):
        a, b = (part.frequencies for part in parts)
        apart = ratio(groups.distance(a, b), a.seen * b.seen, a.seen * b.seen).value
        others = np.arange(len(assignment.groups)) != population
        for one, other in parts, parts[::-1]:
            terms = groups.towards(one, other.members, assignment.frequencies).mean(1)[:, others]
            alike = (terms[1] < _ALIKE * apart).any()
            unmixed = not (groups.gains(*terms) > (1 - _ALIKE) * apart).any()
            if alike and unmixed and _MOST_STRAYS * len(other.members) >= len(one.members):
                yield from one.members.tolist()


def _divided(likeness: Likeness, chosen: np.ndarray) -> Iterator[tuple[int, list[Group], float]]:
    """Each population whose ``chosen`` members are two groups, with those and their FST."""
    panel, chosen = likeness.panel, chosen & (likeness.snps >= 0.1 * likeness.snps.max())
    for population in range(len(panel.populations)):
        members = np.flatnonzero(chosen & (panel.labels == population))
        if len(members) < 4 or not (halves := _halves(likeness.mismatch, members)):
            continue
        parts = [Group(panel, half) for half in halves]
        fst = groups.fst(*(part.frequencies for part in parts))
        least = _LEAST_FST if len(halves[0]) > 2 else _LEAST_FST_OF_TWO
        if _differ(*(likeness.log_gaps[half] for half in halves)):
            least = max(least, _FST_BY_DEPTH)
        # The split was chosen on these SNPs, out of all that there are.
        z = threshold(len(panel.populations) * 2.0 ** min(len(members), 20))
        if fst.value >= least and fst.exceeds(0, z):
            yield population, parts, fst.value


def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    variance = sum(part.var(ddof=1) / len(part) for part in (first, second))
    return bool((first.mean() - second.mean()) ** 2 > 9 * variance + 0.01)


def _halves(mismatch: np.ndarray, members: np.ndarray) -> list[np.ndarray]:
    """The two sides of a clear gap along the first principal coordinate, the smaller first."""
    alike = -mismatch[np.ix_(members, members)].astype(float)
    if np.isnan(alike).all(1).any():
        return []
    nearest = np.nanmax(alike, 1)
    alike = np.where(np.isnan(alike), np.nanmean(alike), alike)
    np.fill_diagonal(alike, nearest)
    alike -= alike.mean(0)
    places = leading(alike - alike.mean(1, keepdims=True), 1)[1][:, 0]
    order = np.argsort(places, kind="stable")
    gaps = np.diff(places[order])
    cut = int(gaps[1:-1].argmax()) + 2
    if gaps[cut - 1] <= _LEAST_GAP * (places[order[cut:]].mean() - places[order[:cut]].mean()):
        return []
    parts = np.sort(members[order[:cut]]), np.sort(members[order[cut:]])
    return sorted(parts, key=lambda part: (len(part), -part[0]))


def _lean(
    assignment: Memberships, own: int, a: GroupFrequencies, b: GroupFrequencies
) -> int | None:
    """Groups that are sisters have f4(a, b; one, another) = 0, and together make no migration."""
    others = np.flatnonzero(np.arange(len(assignment.groups)) != own)
    apart, seen = a.mean - b.mean, a.seen * b.seen
    rest, everyone = assignment.rest(own), assignment.frequencies
    both = seen * rest.seen
    leans = everyone.mean @ (apart * both) - everyone.seen @ (apart * both * rest.mean)
    leans = (leans / np.maximum(everyone.seen @ both, 1))[others]
    near, far = (int(others[k]) for k in (leans.argmax(), leans.argmin()))
    first, second = assignment.of(near), assignment.of(far)
    terms, seen = apart * (first.mean - second.mean), seen * first.seen * second.seen
    lean = ratio(terms, groups.distance(b, first), seen)
    clear = lean.value > _LEAST_LEAN and lean.exceeds(0, threshold(len(others) ** 2))
    return near if clear else None
