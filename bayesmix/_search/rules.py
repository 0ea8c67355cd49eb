"""Which graphs the settings allow."""

from collections.abc import Iterable, Sequence

import numpy as np

from bayesmix._fit.fitted import NEGLIGIBLE_WEIGHT
from bayesmix._graph_files.treemix_tree import CannotHold, as_tree
from bayesmix._search.edits import ADD, edited
from bayesmix._search.settings import Required, Settings
from bayesmix._search.state import State, carrier, clade_hashes, fingerprint, scramble
from bayesmix._support.errors import InputError, quoted


class Rules:
    def __init__(self, settings: Settings, populations: Sequence[str]) -> None:
        self.settings, self.populations, self.n = settings, populations, len(populations)
        self._index = {name: k for k, name in enumerate(populations)}
        self.protected = np.array([name in settings.protected for name in populations])
        self._outgroup = self._hash(settings.root)
        self._required = {
            m: (self._hash(m.source), self._hash(m.target)) for m in settings.required
        }
        # A migration off a lone, unadmixed outgroup's branch is the same model as one off the
        # root's other branch. Only the second is searched.
        lone = len(settings.root) == 1 and settings.root[0] in settings.protected
        self.pinned = self._index[settings.root[0]] if lone else None

    def fingerprint(self, state: State) -> int:
        """A hash of the shape, or 0 for a shape that is not allowed at any weights."""
        if self.pinned is not None and state.parents[self.pinned, 0] != self.n:
            return 0
        return fingerprint(state.parents, self.protected)

    def allow(self, state: State, *, idle_edges: bool = False) -> bool:
        """Whether a fitted state is allowed. Its weights decide which edges are the main ones."""
        carriers = []
        if self._required or (self._outgroup and self.pinned is None):
            clades = clade_hashes(state.parents, state.weight, self.n)
            sides = clades[(state.parents == self.n).any(1)]
            carriers = [self._carrier(state, clades, migration) for migration in self._required]
            if None in carriers or (self._outgroup and self._outgroup not in sides):
                return False
        # Where nothing may move, an edge of the user's that is fitted as zero has to stay.
        if (
            self.settings.rearrange
            and not idle_edges
            and not all(
                NEGLIGIBLE_WEIGHT < state.weight[node] < 1 - NEGLIGIBLE_WEIGHT or node in carriers
                for node in state.admixed()
            )
        ):
            return False
        if not self.settings.treemix_files or self._fits_treemix_files(state):
            return True
        return not self.settings.rearrange and self._fits_with_heavy_arrows(state)

    def shielded(self, state: State) -> list[int]:
        """The protected leaves and their ancestors, into which no migration may flow."""
        nodes = np.flatnonzero(self.protected).tolist()
        for node in nodes:
            if node != self.n:
                nodes.append(state.parents[node, 0])
        return nodes

    def has_groups(self, state: State) -> bool:
        """Whether both ends of each required migration are clades."""
        clades = clade_hashes(state.parents, state.weight, self.n)
        return all(end in clades for ends in self._required.values() for end in ends)

    def pin_outgroup(self, state: State) -> State:
        """The same model, with the root slid down to just above a lone outgroup."""
        if self.pinned is None or state.parents[self.pinned, 0] == self.n:
            return state
        path = [self.pinned]
        while path[-1] != self.n:
            path.append(state.parents[path[-1], 0])
        parents = np.where(state.parents == self.n, path[-2], state.parents)
        parents[path[2:-1], 0] = path[1:-2]
        parents[path[:2], 0] = self.n
        return state._replace(parents=parents)

    def with_required(self, state: State) -> State:
        """The state with each required migration that it lacks."""
        for migration, (source, target) in self._required.items():
            clades = clade_hashes(state.parents, state.weight, self.n)
            if self._carrier(state, clades, migration) is not None:
                continue
            nodes = [v for v in state.order()[1:] if state.parents[v, 1] < 0]
            if self.pinned is not None and source == self._outgroup:
                source = clades[self.n] - source
            tails, heads = ([v for v in nodes if clades[v] == end] for end in (source, target))
            for found, group in ((tails, migration.source), (heads, migration.target)):
                if not found:
                    raise InputError(
                        f"The required migration '{migration.label}' cannot be added: "
                        f"{quoted(group)} are not a clade of the starting graph."
                    )
            weight = min(max(migration.weight, 0.05), 0.45)
            state = edited(state, ADD, 2 * heads[-1], 2 * tails[0], weight)
        return state

    def _carrier(self, state: State, clades: np.ndarray, migration: Required) -> int | None:
        """The admixed node with an edge from this source, which may be its main edge."""
        ends = (*self._required[migration], self._outgroup)
        node = carrier(state.parents, state.weight, clades, self.n, ends)
        return node if node >= 0 else None

    def _fits_treemix_files(self, state: State) -> bool:
        """Each migration must leave a main branch, and not one just below an admixture."""
        parents = state.parents
        tails = [parents[node, state.minor(node)] for node in state.admixed()]
        return len(set(tails)) == len(tails) and all(
            tail != self.n and parents[tail, 1] < 0 and parents[parents[tail, 0], 1] < 0
            for tail in tails
        )

    def _fits_with_heavy_arrows(self, state: State) -> bool:
        """The slower, exact test. A graph read from TreeMix may have a migration above 0.5."""
        try:
            as_tree(state.graph(self.populations), turning=True)
        except CannotHold:
            return False
        return True

    def _hash(self, names: Iterable[str]) -> int:
        return sum(scramble(self._index[name]) for name in names)
