"""The draws that the chains have made so far: rooted, thinned, and without their beginning."""

from typing import NamedTuple

import numpy as np

from bayesmix._graph_posterior import schedule as plan
from bayesmix._graph_posterior.chain import Draw, state_of
from bayesmix._graph_posterior.schedule import Agreement
from bayesmix._search.edits import ROOT, edited
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.claims import Claims, Group, Lineages


class RootedDraw(NamedTuple):
    """A draw, rooted as the reported graph is."""

    state: ArrayGraph
    claims: Claims
    log_likelihood: float
    noise_factor: float

    @classmethod
    def of(cls, draw: Draw, n: int, outgroup: Group) -> "RootedDraw":
        state = rooted(state_of(draw.nodes), n, outgroup)
        return cls(state, claims_of(state, n), draw.log_likelihood, draw.noise_factor)


class Trace:
    """Each chain's draws, evenly spaced in sweeps."""

    def __init__(self) -> None:
        self._chains: list[list[RootedDraw]] = [[] for _ in range(plan.CHAINS)]
        # A round is made of equal parts, and each part always comes from one line of strands.
        self._parts: list[int] = []
        self._thinnings = 0

    @property
    def rounds(self) -> int:
        return len(self._parts) // plan.ROUND_DRAWS

    def add(self, drawn: list[list[RootedDraw]]) -> None:
        self._chains = [old + new for old, new in zip(self._chains, drawn, strict=True)]
        self._parts += (k * plan.MOST_STRANDS // plan.ROUND_DRAWS for k in range(plan.ROUND_DRAWS))

    def thin(self) -> None:
        self._chains, self._parts = [chain[1::2] for chain in self._chains], self._parts[1::2]
        self._thinnings += 1

    def late(self) -> list[list[RootedDraw]]:
        return [chain[self._first :] for chain in self._chains]

    def migrations(self) -> float:
        return float(np.median([len(x.claims.admixtures) for chain in self.late() for x in chain]))

    def agreement(self, strands: int) -> Agreement:
        """When each chain has forked into so many."""
        claims = [[each.claims for each in chain] for chain in self.late()]
        return Agreement.of(
            claims, [k * strands // plan.MOST_STRANDS for k in self._parts[self._first :]]
        )

    @property
    def _first(self) -> int:
        """A quarter is left out; or an eighth, once that is half of the shortest run or more."""
        return len(self._parts) // (4 if self._thinnings < 2 else 8)


def claims_of(state: ArrayGraph, n: int) -> Claims:
    return Lineages(state.parents, state.weight, n).claims()


def rooted(state: ArrayGraph, n: int, outgroup: Group) -> ArrayGraph:
    """The same model, rooted as nearly on the outgroup as its admixtures allow.

    As with `rooted_on`, migrations that leave the root's branch are put on the outgroup's side.
    """
    below, parents = Lineages(state.parents, state.weight, n).below, state.parents.tolist()
    depth, choices = {n: 0}, []
    for v in state.order()[1:].tolist():
        if parents[v][1] < 0 and parents[v][0] in depth:
            depth[v] = depth[parents[v][0]] + 1
            apart = (below[v] ^ outgroup).bit_count()
            if 0 < below[v] < below[n]:
                choices += [(n - apart, -depth[v], v), (apart, depth[v], v)]
    state = edited(state, ROOT, 2 * min(choices)[2]) if choices else state
    halves, drift = state.parents[:, 0] == n, state.drift.copy()
    drift[halves] = drift[halves].mean()
    return state._replace(drift=np.maximum(drift, 0))
