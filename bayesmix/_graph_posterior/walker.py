"""A chain's graph, in the shared arrays with spare nodes, and what is derived from it.

A chain has two walkers: ``now`` is its graph, and ``new`` a proposal. A move changes the ancestry
vectors a_v of only a few nodes, so a proposal goes through these steps, and most end early:

1. `copy_graph`, and an edit of the copy;
2. `survey`, which orders the nodes and refuses a cycle or a broken rule;
3. `find_changes`, which computes the products of the vectors that have changed;
4. if it is accepted, `name_nodes` and `adopt`.

All of ``now`` is always up to date. The plain twin, `Posterior.columns` and `log_likelihood` in
tests/support/plain_chain.py, computes the same likelihood from nothing for each graph.
"""

from typing import NamedTuple

import numpy as np

from bayesmix._graph_posterior.lanes import WIDTH, dot, load, rounded_up, spread, store
from bayesmix._graph_posterior.model import ChainModel, Limits
from bayesmix._search.rules import carrier
from bayesmix._support.compiling import inner, signed, unsigned
from bayesmix._values.arrays import ArrayGraph, scramble

SLOTS = 4096
_SAME_MARK = 1e-13


class Walker(NamedTuple):
    """One graph. Spare nodes have no edges.

    Attributes
    ----------
    drift
        A matrix of one row. For a tip it is less its error, so that it may be negative.
    order
        Children before parents, in the first row. The others are scratch.
    around
        The three edges at each node, with -1 for none: those into it, then those out of it.
    marks
        The leaves' marks, averaged as ancestry is. A node whose vector changes gets another.
    clades
        As `clade_hashes` gives them.
    carries
        Whether the branch above a node has a drift. One of the root's two stands for both.
    changed
        In a proposal, the nodes whose vectors differ from those of the chain's graph.
    gram, seen
        a_u'a_v and a_u'(PS) a_v. A proposal holds only the rows of its changed nodes.
    overlap
        <a_u a_u', P a_v a_v'>, which is the precision of the drifts. A proposal has none.
    shares, loads
        As ``gram``: each leaf's share of ancestry through the node, and t_v. Empty without axes.
    pulled
        Scratch: g times the sum of c_v t_v, as `pull` left it; then g t_v of one node.
    leaves, factors
        Scratch for `_find_loads`: four sparse vectors, as their leaves and their values there.
    axes, gains
        The likelihood's.
    names
        For each node, a name that does not depend on the nodes' numbers; 0 for a spare node.
    present
        A hash table that has, for each node, its name with those of its parents.
    """

    parents: np.ndarray
    drift: np.ndarray
    weight: np.ndarray
    order: np.ndarray
    around: np.ndarray
    marks: np.ndarray
    clades: np.ndarray
    carries: np.ndarray
    changed: np.ndarray
    gram: np.ndarray
    seen: np.ndarray
    overlap: np.ndarray
    shares: np.ndarray
    loads: np.ndarray
    pulled: np.ndarray
    leaves: np.ndarray
    factors: np.ndarray
    axes: np.ndarray
    gains: np.ndarray
    names: np.ndarray
    present: np.ndarray


def new_walker(model: ChainModel, state: ArrayGraph, size: int) -> Walker:
    """Room for ``size`` nodes, a multiple of `WIDTH`. See `prepare` for what is derived."""
    n, spare = len(model.limits.marks), size - len(state.drift)
    gram, seen = np.pad(model.likelihood.products, [(0, 0), (0, size - n), (0, size - n)])
    axes, gains = model.likelihood.axes, model.likelihood.gains
    return Walker(
        parents=np.pad(state.parents, [(0, spare), (0, 0)], constant_values=-1),
        drift=np.pad(state.drift, (0, spare))[None].copy(),
        weight=np.pad(state.weight, (0, spare)),
        order=np.zeros((3, size), np.int64),
        around=np.zeros((size, 3), np.int64),
        marks=np.append(model.limits.marks, np.full(size - n, np.inf)),
        clades=np.zeros(size, np.int64),
        carries=np.zeros(size, bool),
        changed=np.zeros(size, bool),
        gram=gram,
        seen=seen,
        overlap=np.zeros((size, size)),
        shares=np.eye(size, rounded_up(n) if gains.size else 0) * (np.arange(size) < n)[:, None],
        loads=np.pad(axes[:: n + 1], [(0, size - n), (0, 0)]),
        pulled=np.zeros((2, gains.size)),
        leaves=np.zeros((4, n + 1), np.int64),
        factors=np.zeros((4, n + 1)),
        axes=axes,
        gains=gains,
        names=np.zeros(size, np.int64),
        present=np.zeros(SLOTS, bool),
    )


@inner
def prepare(limits: Limits, now: Walker, new: Walker) -> bool:
    """Derive the rest of two new walkers of one state. False if the rules forbid the graph."""
    if not survey(limits, new):
        return False
    find_changes(now, new, len(limits.marks))
    name_nodes(new, len(limits.marks))
    adopt(now, new)
    for v in range(len(now.weight)):
        now.drift[0, v] *= now.carries[v]
    return True


@inner
def copy_graph(source: Walker, target: Walker) -> None:
    for v in range(len(source.weight)):
        target.parents[v, 0], target.parents[v, 1] = source.parents[v, 0], source.parents[v, 1]
        target.weight[v], target.changed[v] = source.weight[v], False


@inner
def survey(limits: Limits, new: Walker) -> bool:
    """Fill in the order, edges, marks, clades and carriers. False if the graph is not allowed.

    A node joins the order once none of its children is waiting, and then hands its mark and its
    clade up to its parents. ``count`` goes up by a truth value, to spare the processor a branch.
    """
    parents, marks, clades, n = new.parents, new.marks, new.clades, len(limits.marks)
    order, waiting, size = new.order[0], new.order[1], len(parents)
    for v in range(size):
        waiting[v], marks[v], clades[v] = 0, 0.0, 0
        new.around[v, 0] = new.around[v, 1] = new.around[v, 2] = -1
    for v in range(size):
        for k in range(2):
            if parents[v, k] >= 0:
                parent = unsigned(parents[v, k])
                new.around[v, k] = new.around[parent, 2 - waiting[parent]] = 2 * v + k
                waiting[parent] += 1
    for v in range(n):
        order[v], marks[v], clades[v] = v, limits.marks[v], limits.hashes[v]
    count = n
    for v in range(n + 1, size):
        order[count], new.carries[v] = v, False
        count += parents[v, 0] < 0
    for at in range(size - 1):
        if at == count:  # a cycle
            return False
        v = unsigned(order[at])
        if parents[v, 0] < 0:
            continue
        main, second, w = unsigned(parents[v, 0]), parents[v, 1], new.weight[v]
        new.carries[v] = second < 0
        marks[main] += (1 - w) * marks[v]
        clades[second if w > 0.5 else parents[v, 0]] += clades[v]
        waiting[main] -= 1
        order[count] = main
        count += waiting[main] == 0
        if second >= 0:
            if second in (parents[v, 0], n) or parents[v, 0] == n:
                return False
            marks[second] += w * marks[v]
            waiting[second] -= 1
            order[count] = second
            count += waiting[second] == 0
    left, right = new.around[n, 1] >> 1, new.around[n, 2] >> 1
    new.carries[right if left < n or (right >= n and marks[left] > 0) else left] = False
    return _obeys(limits, new, left, right)


@inner
def _obeys(limits: Limits, new: Walker, left: int, right: int) -> bool:
    parents, clades, n = new.parents, new.clades, len(limits.marks)
    if limits.pinned >= 0 and parents[limits.pinned, 0] != n:
        return False
    if limits.outgroup != 0 and limits.outgroup not in (clades[left], clades[right]):
        return False
    for v in limits.protected:
        while v != n:
            if parents[v, 1] >= 0:
                return False
            v = parents[v, 0]
    for k in range(len(limits.required)):
        ends = (limits.required[k, 0], limits.required[k, 1], limits.outgroup)
        if carrier(parents, new.weight, clades, n, ends) < 0:
            return False
    return True


@inner
def find_changes(now: Walker, new: Walker, n: int) -> None:
    """Mark the changed nodes of a surveyed proposal, and compute their rows of products.

    With children p and q, a_v = x a_p + y a_q, so row v is x times row p plus y times row q.
    Children come first. The entries between two changed nodes are then mended from the rows that
    are done, since a kept row has the old vector of each.
    """
    size, done, count = len(new.marks), new.order[1], 0
    for v in range(size):
        moved = not abs(new.marks[v] - now.marks[v]) < _SAME_MARK
        new.changed[v] |= moved | (new.carries[v] != now.carries[v])
    for at in range(size):
        done[count] = new.order[0, at]
        count += new.changed[unsigned(new.order[0, at])]
    for at in range(count):
        v = unsigned(done[at])
        # A node's vector is the sum of its two children's. A leaf stands for its own child.
        first = second = unsigned(v)
        one, other = 1.0 * (done[at] < n), 0.0
        if new.around[v, 2] >= 0:
            first = second = unsigned(new.around[v, 2] >> 1)
            one = share_of(new, new.around[v, 2])
            if new.parents[v, 1] < 0:
                second, other = unsigned(new.around[v, 1] >> 1), share_of(new, new.around[v, 1])
        for kind in range(2):
            kept, rows = (now.seen, new.seen) if kind else (now.gram, new.gram)
            left = rows if new.changed[first] and first != v else kept
            right = rows if new.changed[second] and second != v else kept
            for u in range(0, size, WIDTH):
                row = spread(one) * load(left, first, u) + spread(other) * load(right, second, u)
                store(rows, v, u, row)
            for earlier in range(unsigned(at)):
                q = unsigned(done[earlier])
                rows[v, q] = rows[q, v] = one * rows[q, first] + other * rows[q, second]
            rows[v, v] = one * rows[v, first] + other * rows[v, second]
        if now.gains.shape[1]:
            _find_loads(now, new, n, v, (first, second), (one, other))


@inner
def _find_loads(
    now: Walker, new: Walker, n: int, v: int, children: tuple[int, int], parts: tuple[float, float]
) -> None:
    """The shares and t_v = a_v'U a_v of a changed node, by the cheaper of two sums.

    - From its children, with a_v = x a_p + y a_q: x² t_p + y² t_q + 2 x y a_p'U a_q.
    - From its old vector b: its old t plus (a_v - b)'U (a_v + b).

    Each product costs a row of the axes for each pair of leaves in its two vectors.
    """
    (p, q), (x, y), factors = children, parts, new.factors
    left, left_loads = (
        (new.shares, new.loads) if new.changed[p] and p != v else (now.shares, now.loads)
    )
    right, right_loads = (
        (new.shares, new.loads) if new.changed[q] and q != v else (now.shares, now.loads)
    )
    for i in range(0, left.shape[1], WIDTH):
        store(new.shares, v, i, spread(x) * load(left, p, i) + spread(y) * load(right, q, i))
    row = ones = others = signed(0)
    xx, yy, xy = x * x, y * y, 2 * x * y
    if y:
        for i in range(n):
            factors[0, i], factors[1, i] = left[p, i], right[q, i]
        ones, others = _compact(new, signed(0), 1.0), _compact(new, signed(1), 1.0)
    if ones * others > n // 2:
        for i in range(n):
            factors[2, i] = new.shares[v, i] - now.shares[v, i]
            factors[3, i] = new.shares[v, i] + now.shares[v, i]
        moved, held = _compact(new, signed(2), 0.0), _compact(new, signed(3), 2.0)
        if moved * held < ones * others:
            row, ones, others, left_loads, p, xx, yy, xy = 2, moved, held, now.loads, v, 1, 0, 1
    for k in range(0, now.gains.shape[1], WIDTH):
        sums = spread(xx) * load(left_loads, p, k) + spread(yy) * load(right_loads, q, k)
        for a in range(ones):
            i, share = new.leaves[row, a], xy * factors[row, a]
            for b in range(others):
                j = new.leaves[row + 1, b]  # U is symmetric, and half of it is easier to cache.
                axes = load(now.axes, min(i, j) * n + max(i, j), k)
                sums = sums + spread(share * factors[row + 1, b]) * axes
        store(new.loads, v, k, sums)


@inner
def _compact(new: Walker, row: int, full: float) -> int:
    """Bring the entries that are not 0 to the front of a row of factors, and count them.

    A shift of all leaves changes no product, so a row that is mostly ``full`` has that taken off.
    """
    factors, total, count, n = new.factors, 0.0, 0, new.factors.shape[1] - 1
    for i in range(n):
        total += factors[row, i]
    shift = full * (2 * total > full * n)
    for i in range(n):
        value = factors[row, i] - shift
        new.leaves[row, unsigned(count)], factors[row, unsigned(count)] = i, value
        count += abs(value) > _SAME_MARK
    return count


@inner
def adopt(now: Walker, new: Walker) -> None:
    """Make the proposal, with its nodes named, the chain's graph; but for its drifts."""
    size = len(now.marks)
    for slot in range(len(now.present)):
        now.present[slot] = False
    for v in range(size):
        now.marks[v], now.clades[v], now.carries[v] = new.marks[v], new.clades[v], new.carries[v]
        now.names[v], now.weight[v], above = new.names[v], new.weight[v], 0
        for k in range(2):
            now.parents[v, k] = new.parents[v, k]
            above += new.names[new.parents[v, k]] if new.parents[v, k] >= 0 else 0
        now.present[(new.names[v] + 3 * above) & (SLOTS - 1)] = True
        for k in range(3):
            now.around[v, k] = new.around[v, k]
        for u in range(size if new.changed[v] else 0):
            now.gram[v, u] = now.gram[u, v] = new.gram[v, u]
            now.seen[v, u] = now.seen[u, v] = new.seen[v, u]
        for i in range(0, now.shares.shape[1] if new.changed[v] else 0, WIDTH):
            store(now.shares, v, i, load(new.shares, v, i))
        for k in range(0, now.loads.shape[1] if new.changed[v] else 0, WIDTH):
            store(now.loads, v, k, load(new.loads, v, k))
    for v in range(size):
        if new.changed[v]:
            _find_overlaps(now, v)


@inner
def _find_overlaps(now: Walker, v: int) -> None:
    weigh_loads(now, now.loads, v)
    for u in range(len(now.weight)):
        overlap = now.gram[v, u] ** 2 + dot(now.loads, u, now.pulled, signed(1))
        now.overlap[v, u] = now.overlap[u, v] = overlap


@inner
def name_nodes(new: Walker, n: int) -> bool:
    """Fill in the names of a surveyed graph, and tell whether they were already right.

    A split is named after its clade. A node with an edge that adds no population to its clade,
    such as a migration's tail, is named after where that edge leads. An admixed node is named after
    its clade, and the number of others that lie between it and the clade.
    """
    stacked, right = new.order[1], True
    for v in new.order[0]:
        admixed, aside, stacked[v] = new.parents[v, 1] >= 0, 0, 0
        for k in range(1 + admixed, 3 if new.around[v, 2] >= 0 else 0):
            child = new.around[v, k] >> 1
            minor = (new.around[v, k] & 1) != (new.weight[child] > 0.5)
            if minor or new.clades[child] == 0:
                aside += scramble(new.names[child] + minor)
            elif new.clades[child] == new.clades[v]:
                stacked[v] = stacked[child] + admixed
        if v <= n:
            name = scramble(v)
        elif new.parents[v, 0] < 0:
            name = 0
        else:
            name = scramble((aside or new.clades[v]) + admixed * (1 + stacked[v]))
        right &= new.names[v] == name
        new.names[v] = name
    return right


@inner
def share_of(walker: Walker, edge: int) -> float:
    weight = walker.weight[unsigned(edge >> 1)]
    return weight if edge & 1 else 1 - weight


@inner
def pull(now: Walker, drift: np.ndarray) -> None:
    """Set the first row of ``pulled`` for these drifts, which are 0 on all changed nodes."""
    for k in range(0, now.gains.shape[1], WIDTH):
        sums = spread(0.0)
        for v in range(drift.shape[1]):
            sums = sums + spread(drift[0, v]) * load(now.loads, v, k)
        store(now.pulled, 0, k, sums * load(now.gains, 0, k))


@inner
def weigh_loads(now: Walker, loads: np.ndarray, v: int) -> None:
    """Set the second row of ``pulled`` to g t_v."""
    for k in range(0, loads.shape[1], WIDTH):
        store(now.pulled, 1, k, load(now.gains, 0, k) * load(loads, v, k))


@inner
def misfit(model: ChainModel, now: Walker) -> float:
    """The sum of the squared residuals, each over its variance: <S, PS> - 2 c's + c'Hc.

    Here s is the diagonal of ``seen``, and H is ``overlap``.
    """
    squares = model.likelihood.total
    for v in range(len(now.weight)):
        squares += now.drift[0, v] * (
            dot(now.overlap, v, now.drift, signed(0)) - 2 * now.seen[v, v]
        )
    return squares
