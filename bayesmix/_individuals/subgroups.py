"""A population that is two groups."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesmix._individuals import groups
from bayesmix._individuals.blocks import ratio, threshold
from bayesmix._individuals.groups import Frequencies, Group
from bayesmix._individuals.kinship import Likeness
from bayesmix._individuals.misfits import Assignment
from bayesmix._individuals.pca import leading

SUBGROUP = "subgroup"

# Two individuals can be that far from the rest just by being half-siblings.
_LEAST_FST, _LEAST_FST_OF_TWO = 0.015, 0.1
_LEAST_GAP = 0.4  # between the groups, as a share of the distance between their means
_LEAST_LEAN = 0.05  # as a share of the way to another population


class Split(NamedTuple):
    """``towards`` is a population that the smaller group is clearly nearer to, if there is one."""

    population: int
    smaller: tuple[int, ...]
    larger: tuple[int, ...]
    fst: float
    towards: int | None


def splits(likeness: Likeness, assignment: Assignment) -> Iterator[Split]:
    for population, group in enumerate(assignment.groups):
        members = group.members[likeness.snps[group.members] >= 0.1 * likeness.snps.max()]
        if len(members) < 4 or not (parts := _halves(likeness.mismatch, members)):
            continue
        a, b = (Group(likeness.panel, part).frequencies for part in parts)
        fst, least = groups.fst(a, b), _LEAST_FST if len(parts[0]) > 2 else _LEAST_FST_OF_TWO
        # The split was chosen on these SNPs, out of all that there are.
        z = threshold(len(assignment.groups) * 2.0 ** min(len(members), 20))
        if fst.value >= least and fst.exceeds(0, z):
            smaller, larger = (tuple(part.tolist()) for part in parts)
            yield Split(population, smaller, larger, fst.value, _lean(assignment, population, a, b))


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


def _lean(assignment: Assignment, own: int, a: Frequencies, b: Frequencies) -> int | None:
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
