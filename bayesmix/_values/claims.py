"""What a graph claims, and what many graphs claim together: clades, migrations and events.

Probabilities over graphs, bootstrap support and the shared features of tied graphs all count by
these definitions. A group of populations is an integer, with bit k set for population k.

A **clade** is a group below a branch of the tree of main edges. A group with three parents may have
none that gave it most of its ancestry. It is then placed with each in turn, and a clade counts by
the share of the placings that have it.

A **migration** is named by the groups below its ends, as in `Graph.migrations`, with three changes
that give it one name in graphs that differ in trifles. An unsampled source is named after the
branch from which its lineage split off. An edge into an unsampled lineage is named after the group
in which most of that ancestry ends up. And an admixture is known by both of its parents, so that it
stays the same when its weight passes 0.5.

An **event** is a set of migrations that explain the same signal, and stand in for each other.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from bayesmix._values.graph import Graph

Group = int
Migration = tuple[Group, Group]  # source, target
Claim = tuple[str, Group | Migration]
Turned = frozenset[tuple[Group, ...]]
CLADE, ADMIXED, MIGRATION, COUNT = "clade", "admixed", "migration", "count"

SURE = 0.9  # A claim is sure above this probability.
CREDIBLE = 0.95  # the share of an event's probability that its alternatives hold

_MOST_PLACED = 3  # groups without a main parent
_LEAST_EVENT, _LEAST_FIRST, _LEAST_ALTERNATIVE = 0.1, 0.02, 0.003
_STANDS_IN = 1.5  # how much commoner an alternative must be where the others are absent
_ALIKE = 0.3  # the least cosine between signals
_MINOR = 0.2  # An alternative with less of the first one's probability vouches for no other.


class Admixture(NamedTuple):
    """The migration into the admixed ``node``.

    ``other`` is what the source would be called if the two parents' shares were exchanged; 0 for an
    edge into an unsampled lineage. ``weight`` is the share that the source gave, and ``share`` what
    later migrations have left of it. ``rest`` is likewise the share of ``other``.
    """

    source: Group
    other: Group
    target: Group
    weight: float
    share: float
    rest: float
    node: int


class Claims(NamedTuple):
    """Each clade counts 1, or less if it turns on a group without a main parent."""

    clades: Mapping[Group, float]
    admixtures: tuple[Admixture, ...]


class Lineages:
    """A graph's nodes: the n populations, the root, and then the others.

    ``parents`` has a row for each, with -1 for none, and ``weight`` is the second one's share.
    """

    def __init__(self, parents: np.ndarray, weight: np.ndarray, n: int) -> None:
        rows = list(zip(parents.tolist(), weight.tolist(), strict=True))
        self.main = [pair[pair[1] >= 0 and w > 0.5] for pair, w in rows]
        self.minor = {
            v: (pair[w <= 0.5], min(w, 1 - w)) for v, (pair, w) in enumerate(rows) if pair[1] >= 0
        }
        self._n, self.below = n, self._groups(self.main, n)

    @classmethod
    def of(cls, graph: Graph) -> tuple["Lineages", dict[str, int]]:
        """With the number of each node. An unknown weight counts as a quarter."""
        names = dict.fromkeys([*graph.populations, graph.root, *(e.child for e in graph.edges)])
        number = {name: v for v, name in enumerate(names)}
        parents, weight = np.full((len(names), 2), -1), np.zeros(len(names))
        minor = {(m.parent, m.child): m.weight for m in graph.migrations}
        for parent, child, *_ in graph.edges:
            parents[number[child], int((parent, child) in minor)] = number[parent]
        for (_, child), share in minor.items():
            weight[number[child]] = 0.25 if share is None else share
        return cls(parents, weight, len(graph.populations)), number

    def claims(self) -> Claims:
        admixtures = tuple(map(self._admixture, self.minor))
        loose = {a.target: a.node for a in admixtures if a.other and a.rest < 0.5}
        feet = [self._foot(v)[0] for _, v in sorted(loose.items())][:_MOST_PLACED]
        clades: dict[Group, float] = defaultdict(float)
        for placing in product(*(list(self._origins(v, self.below[v])) for v in feet)):
            main = self.main.copy()
            for v, (origin, _) in zip(feet, placing, strict=True):
                main[v] = origin
            for group in set(self._groups(main, self._n) if feet else self.below):
                if group & (group - 1) and group != self.below[self._n]:
                    clades[group] += prod(share for _, share in placing)
        return Claims(dict(clades), admixtures)

    @staticmethod
    def _groups(main: list[int], n: int) -> list[Group]:
        below = [0] * len(main)
        for leaf in range(n):
            v, bit = leaf, 1 << leaf
            while v >= 0:
                below[v] |= bit
                v = main[v]
        return below

    def _admixture(self, v: int) -> Admixture:
        (tail, weight), (foot, reach) = self.minor[v], self._foot(v)
        source, target = self._name(tail), self.below[foot]
        given = weight * self._unmixed(tail, 0)
        if not self.below[v]:
            return Admixture(source, 0, target, given * reach, given * reach, 0.0, v)
        other, rest = self._name(self.main[v], target, tail), self._unmixed(foot, target)
        return Admixture(source, other, target, given, given * reach, rest, v)

    def _name(self, v: int, group: Group = 0, via: int = -1) -> Group:
        """The name of the branch through v, were ``group`` to hang on the node ``via``."""
        everyone, name = self.below[self._n], 0
        while not name:
            at = via
            while at not in (v, -1):
                at = self.main[at]
            name, v = self.below[v] & ~group | group * (at == v), self.main[v]
        if name != everyone:
            return name
        # Above the first fork, a node lies on the branch that leads to that fork's smaller side.
        return everyone ^ max((g.bit_count(), g) for g in self.below if g != everyone)[1]

    def _foot(self, v: int) -> tuple[int, float]:
        """The lowest admixed node of the group in which v's ancestry ends, and v's share in it."""
        if self.below[v]:
            line = [u for u in self.minor if self.below[u] == self.below[v]]
            if line == [v] or not line:
                return v, 1.0
            depths = {u: self._depth(u) for u in (v, *line)}
            lower = sorted((u for u in line if depths[u] > depths[v]), key=depths.__getitem__)
            return [v, *lower][-1], prod(map(self._kept, lower), start=1.0)
        ways = [(u, share) for u, (tail, share) in self.minor.items() if tail == v]
        ways += [(u, self._kept(u)) for u, parent in enumerate(self.main) if parent == v]
        ends = ((self._foot(u), share) for u, share in ways)
        return max(((foot, reach * share) for (foot, reach), share in ends), key=lambda end: end[1])

    def _depth(self, v: int) -> int:
        return 0 if v == self._n else 1 + self._depth(self.main[v])

    def _kept(self, v: int) -> float:
        return 1 - self.minor[v][1] if v in self.minor else 1.0

    def _unmixed(self, v: int, group: Group) -> float:
        """The share of v's ancestry that came along main edges since just ``group`` lay below."""
        share = 1.0
        while self.below[v] == group:
            share, v = share * self._kept(v), self.main[v]
        return share

    def _origins(self, v: int, group: Group, share: float = 1.0) -> Iterator[tuple[int, float]]:
        """Where the ancestry of v first meets that of other populations, and each place's share."""
        if self.below[v] & ~group:
            yield v, share
            return
        yield from self._origins(self.main[v], group, share * self._kept(v))
        if v in self.minor:
            yield from self._origins(self.minor[v][0], group, share * self.minor[v][1])


def reversed_admixtures(draws: Iterable[Claims]) -> Turned:
    """The admixtures that are named after their main edge, since it is more often the minor one."""
    counts = Counter(admixture[:3] for draw in draws for admixture in draw.admixtures)
    return frozenset(
        (source, other, target)
        for (source, other, target), count in counts.items()
        if (counts[other, source, target], source) > (count, other)
    )


def named(admixture: Admixture, turned: Turned) -> Admixture:
    """As seen from the parent that it is named after."""
    source, other, target, weight, share, rest, node = admixture
    if (source, other, target) not in turned:
        return admixture
    return Admixture(other, source, target, 1 - weight, rest, share, node)


def migrations_of(claims: Claims, turned: Turned) -> dict[Migration, float]:
    """Each migration, with its weight. Two alike count as one."""
    kept: dict[Migration, float] = defaultdict(lambda: 1.0)
    for each in claims.admixtures:
        source, _, target, weight, *_ = named(each, turned)
        kept[source, target] *= 1 - weight
    return {migration: 1 - share for migration, share in kept.items()}


def listed(claims: Claims, turned: Turned) -> dict[Claim, float]:
    """How much each of a graph's claims counts."""
    migrations = migrations_of(claims, turned)
    whole: list[Claim] = [
        *((ADMIXED, target) for _, target in migrations),
        *((MIGRATION, migration) for migration in migrations),
        (COUNT, len(claims.admixtures)),
    ]
    return dict.fromkeys(whole, 1.0) | {(CLADE, g): x for g, x in claims.clades.items()}


def probabilities(chains: Sequence[Sequence[Claims]]) -> Mapping[Claim, list[float]]:
    """Each claim's probability in each chain."""
    turned = reversed_admixtures(draw for chain in chains for draw in chain)
    sums: dict[Claim, list[float]] = defaultdict(lambda: [0.0] * len(chains))
    for k, chain in enumerate(chains):
        counts = Counter(item for draw in chain for item in listed(draw, turned).items())
        for (claim, share), count in counts.items():
            sums[claim][k] += share * count
    return {
        claim: [min(total / len(chain), 1.0) for total, chain in zip(row, chains, strict=True)]
        for claim, row in sums.items()
    }


class Event(NamedTuple):
    """``drawn`` has, for each graph that has an alternative, the admixture that stands for it.

    ``whole`` is the event's probability with the rare versions that are not among those.
    """

    drawn: dict[int, Admixture]
    draws: int
    whole: float = 1.0

    @property
    def probability(self) -> float:
        return len(self.drawn) / self.draws

    def shares(self, key: Callable[[Admixture], object]) -> dict:
        """The probability of the event with each value of the key, the greatest first."""
        counts = Counter(map(key, self.drawn.values()))
        return {value: count / self.draws for value, count in counts.most_common()}

    @property
    def alternatives(self) -> dict[Migration, float]:
        return self.shares(lambda admixture: (admixture.source, admixture.target))


def events_of(draws: Sequence[Claims], signal: Callable[[Migration], np.ndarray]) -> list[Event]:
    """The events of many graphs, the most probable first. No admixture is part of two.

    An event begins with the commonest migration that is left. It then takes, in the graphs that it
    does not yet cover, the one that covers most of them. That one must stand in for the others, by
    being clearly commoner in their absence. And its ``signal`` must be like that of a main one
    among them, or two unrelated edges could pass for one sure event. A signal is a few examples of
    what the migration explains, as rows of length 1. Its sign says nothing, since two versions of
    one event can depart from different trees.
    """
    turned, count, events = reversed_admixtures(draws), len(draws), []
    found: dict[Migration, dict[int, Admixture]] = defaultdict(dict)
    for k, draw in enumerate(draws):
        for each in (named(admixture, turned) for admixture in draw.admixtures):
            twin = found[each.source, each.target].get(k)
            found[each.source, each.target][k] = each._replace(
                share=each.share + (twin.share if twin else 0)
            )
    names = sorted(
        name for name, drawn in found.items() if len(drawn) >= _LEAST_ALTERNATIVE * count
    )
    free = np.zeros((len(names), count), bool)
    for row, name in zip(free, names, strict=True):
        row[list(found[name])] = True
    while names and free.mean(1).max() >= _LEAST_FIRST:
        parts = _gathered(free, lambda k: signal(names[k]))
        whole = sum(len(places) for _, places in parts)
        drawn: dict[int, Admixture] = {}
        for k, places in sorted(parts, key=lambda part: -len(part[1])):
            free[k, places] = False
            if len(drawn) < CREDIBLE * whole:
                drawn |= {place: found[names[k]][place] for place in places.tolist()}
        events.append(Event(drawn, count, whole / count))
    likely = (event for event in events if event.probability >= _LEAST_EVENT)
    return sorted(likely, key=lambda event: -event.probability)


def _gathered(
    free: np.ndarray, signal: Callable[[int], np.ndarray]
) -> list[tuple[int, np.ndarray]]:
    """The rows that make the next event, each with the graphs in which it stands for the event."""
    first, count = int(free.sum(1).argmax()), free.shape[1]
    covered, parts = free[first].copy(), [(first, np.flatnonzero(free[first]))]
    while not covered.all():
        gained, overlap = free[:, ~covered].sum(1), free[:, covered].mean(1)
        gained *= gained / (~covered).sum() > _STANDS_IN * overlap
        main = np.vstack(
            [signal(k) for k, places in parts if len(places) >= _MINOR * len(parts[0][1])]
        )
        rivals = np.argsort(-gained, kind="stable")[: (gained >= _LEAST_ALTERNATIVE * count).sum()]
        best = next((k for k in rivals.tolist() if abs(signal(k) @ main.T).max() > _ALIKE), None)
        if best is None:
            break
        parts.append((best, np.flatnonzero(free[best] & ~covered)))
        covered |= free[best]
    return parts
