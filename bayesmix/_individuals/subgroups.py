"""A population that is two groups."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesmix._individuals import groups
from bayesmix._individuals.blocks import ratio, threshold
from bayesmix._individuals.groups import Group, GroupFrequencies
from bayesmix._individuals.kinship import Likeness
from bayesmix._individuals.misfits import Memberships
from bayesmix._individuals.pca import leading

SUBGROUP = "subgroup"

# Two individuals can be that far from the rest just by being half-siblings, or neighbours.
_LEAST_FST, _LEAST_FST_OF_TWO = 0.015, 0.2
# Calls at unequal depths can make groups this far apart.
_FST_BY_DEPTH = 0.05
_LEAST_GAP = 0.4  # between the groups, as a share of the distance between their means
_ALIKE = 0.15  # f2, as a share of that between the two groups
_MOST_STRAYS = 3  # for each that stays
_LEAST_LEAN = 0.05  # as a share of the way to another population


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
