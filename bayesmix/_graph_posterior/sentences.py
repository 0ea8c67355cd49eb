"""An event in words, at the finest level that is sure."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from bayesmix._support.errors import joined, listed
from bayesmix._values.claims import SURE, Claims, Event, Group, Migration

_MOST_CHOICES, _LEAST_NAMED = 3, 0.05
_FEW = 5  # populations that can all be named


class Wording:
    """``clades`` are the probable ones, and ``outgroup`` the group beyond the root."""

    def __init__(
        self,
        names: Callable[[Group], Sequence[str]],
        draws: Sequence[Claims],
        clades: Iterable[Group],
        outgroup: Group,
    ) -> None:
        self._names, self._draws, self._outgroup = names, draws, outgroup
        self._clades = sorted(clades, key=lambda group: (group.bit_count(), group))

    def sentence(self, event: Event) -> str:
        """That of a doubtful event gives what is sure if it happened, and says that it may have."""
        sure = event.probability > SURE
        enough = SURE if sure else SURE * event.probability
        target, chance = next(iter(event.shares(lambda each: each.target).items()))
        if chance <= enough:
            return self._between(event, enough, "was" if sure else "may have been")
        donors = {s: p for (s, t), p in event.alternatives.items() if t == target}
        shares = [each.share for each in event.drawn.values() if each.target == target]
        first = next(iter(donors))
        if donors[first] > enough:
            origin = self._origin(first, target)
        elif len(in_any_role := self._shares_from(first, target)) > SURE * len(self._draws):
            origin, shares = self._origin(first, target), in_any_role
        else:
            origin = self._origins(donors, target, enough)
        who = self._recipient(target)
        who = who.replace("the", "The", 1) if target.bit_count() > 1 else who
        has = ("had" if target.bit_count() > 1 else "has") if sure else "may have"
        return f"{who} {has} {_percentages(shares)} of its ancestry from {origin}."

    def _shares_from(self, source: Group, target: Group) -> list[float]:
        """Of three parents, one can be sure though it is the main one in some graphs."""
        shares = []
        for draw in self._draws:
            own = [each for each in draw.admixtures if each.target == target]
            parents = {each.other: each.rest for each in own} | {e.source: e.share for e in own}
            if len(own) > 1 and source in parents:
                shares.append(parents[source])
        return shares

    def _recipient(self, group: Group) -> str:
        return f"{'the ancestor of ' * (group.bit_count() > 1)}{listed(self._names(group))}"

    def _origin(self, source: Group, target: Group) -> str:
        if source & target:
            return f"a lineage that split off before {listed(self._names(source))} diverged"
        text = f"a lineage related to {listed(self._names(source))}"
        return text + ", or from one older than all the others" * (source == self._outgroup)

    def _origins(self, donors: Mapping[Group, float], target: Group, enough: float) -> str:
        """The smallest clade that surely holds the donor, unless a list of donors says more."""
        needed = list(donors)[: int(np.searchsorted(np.cumsum([*donors.values()]), enough)) + 1]
        clades = [*self._clades, *(source for source in donors if source.bit_count() > 1)]
        holding = (
            clade & ~target
            for clade in clades
            if sum(p for s, p in donors.items() if not s & ~(clade | target)) > enough
            and not all(source & target for source in needed)
        )
        clade = min(holding, key=int.bit_count, default=0)
        is_close = clade.bit_count() <= _FEW or not clade & ~_union(needed)
        if clade.bit_count() == 1:
            return f"a lineage related to {listed(self._names(clade))}"
        if clade and not _union(needed) & target and (is_close or len(needed) > _MOST_CHOICES):
            return f"within the clade of {listed(self._names(clade))}"
        choices = _choices(donors, enough, lambda group: self._relation(group, target), "elsewhere")
        return f"a lineage that split off {choices}"

    def _relation(self, source: Group, target: Group) -> str:
        names = listed(self._names(source))
        return f"before {names} diverged" if source & target else f"near {names}"

    def _between(self, event: Event, enough: float, was: str) -> str:
        recipients = event.shares(lambda each: each.target)
        one, other, forth, back = _sides(event.alternatives)
        if forth + back <= enough or not one:
            choices = _choices(recipients, enough, self._recipient, "another population")
            return f"There {was} gene flow into {choices}."
        if back > forth:
            one, other, forth = other, one, back
        source, target = self._side(one), self._side(other)
        if forth > enough:
            return f"There {was} gene flow from {source} into {target}."
        sides = [source, target] if one.bit_count() <= other.bit_count() else [target, source]
        joint = " and " if 1 in (one.bit_count(), other.bit_count()) else ", and "
        into = (
            target
            if other.bit_count() == 1
            else "the latter"
            if sides[1] == target
            else "the former"
        )
        return (
            f"There {was} gene flow between {joint.join(sides)}. It went into {into} with "
            f"probability {forth:.2f}."
        )

    def _side(self, group: Group) -> str:
        names = self._names(group)
        if len(names) == 1:
            return names[0]
        return f"the {'clade' if group in self._clades else 'group'} of {listed(names)}"


def _choices(
    chances: Mapping[Group, float], enough: float, name: Callable[[Group], str], rest: str
) -> str:
    """The likeliest few with their probabilities, and the ``rest`` unless those are enough."""
    first, *others = chances
    shown = [first, *(group for group in others if chances[group] >= _LEAST_NAMED)][:_MOST_CHOICES]
    words = [f"{name(group)} ({chances[group]:.2f})" for group in shown]
    return joined(words + [rest] * (sum(chances[group] for group in shown) <= enough), "or")


def _sides(alternatives: Mapping[Migration, float]) -> tuple[Group, Group, float, float]:
    """Two groups apart, and the probabilities of flow from the first to the second, and back."""
    one = other = 0
    forth = back = 0.0
    for (source, target), chance in alternatives.items():
        if source & target:  # from an ancestor's branch, which lies on neither side
            continue
        if not (source & other or target & one):
            one, other, forth = one | source, other | target, forth + chance
        elif not (source & one or target & other):
            one, other, back = one | target, other | source, back + chance
    return one, other, forth, back


def _union(groups: Iterable[Group]) -> Group:
    whole = 0
    for group in groups:
        whole |= group
    return whole


def _percentages(shares: Sequence[float]) -> str:
    """'31% (27 to 36%)', with a decimal where the numbers are small or close."""
    mean, (lower, upper) = 100 * np.mean(shares), 100 * np.quantile(shares, [0.025, 0.975])
    places = int(mean < 5 or lower < 1 or upper - lower < 3)
    return f"{mean:.{places}f}% ({lower:.{places}f} to {upper:.{places}f}%)"
