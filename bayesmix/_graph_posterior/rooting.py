"""Draws rooted as the reported graph is. A chain's root is wherever its moves have left it."""

import numpy as np

from bayesmix._fit.recursions import topological_order
from bayesmix._search.edits import ROOT, edited
from bayesmix._search.state import State
from bayesmix._values.claims import Group, Lineages
from bayesmix._values.graph import Graph, structure


def outer_side(graph: Graph) -> tuple[str, ...]:
    """The smaller of the two groups that the root parts."""
    return min(
        filter(None, (structure(graph).below[e.child] for e in structure(graph).out[graph.root])),
        key=len,
    )


def rooted(state: State, n: int, outgroup: Group) -> State:
    """The same model, rooted as nearly on the outgroup as its admixtures allow.

    As with `rooted_on`, migrations that leave the root's branch are put on the outgroup's side.
    """
    below, parents = Lineages(state.parents, state.weight, n).below, state.parents.tolist()
    depth, choices = {n: 0}, []
    for v in topological_order(state.parents)[1:].tolist():
        if parents[v][1] < 0 and parents[v][0] in depth:
            depth[v] = depth[parents[v][0]] + 1
            apart = (below[v] ^ outgroup).bit_count()
            if 0 < below[v] < below[n]:
                choices += [(n - apart, -depth[v], v), (apart, depth[v], v)]
    state = edited(state, ROOT, 2 * min(choices)[2]) if choices else state
    halves, drift = state.parents[:, 0] == n, state.drift.copy()
    drift[halves] = drift[halves].mean()
    return state._replace(drift=np.maximum(drift, 0))
