"""Local search on one covariance: climbing, and steps to one migration more or fewer."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import compress, islice
from typing import Any

import numpy as np

from bayesmix._fit.descent import descend
from bayesmix._fit.uncertainty import NEGLIGIBLE_WEIGHT
from bayesmix._fit.workspace import Workspace
from bayesmix._search.edits import (
    ADD,
    HEAD,
    REVERSE,
    TAIL,
    edited,
    far_apart,
    local_moves,
    removals,
)
from bayesmix._search.forecast import Forecaster, can_forecast
from bayesmix._search.rules import Rules
from bayesmix._search.screen import Screen, noise_probes
from bayesmix._search.settings import Settings
from bayesmix._support.compiling import kernel
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.moments import Moments

# Differences in ln L below this are ties.
TIE = 2e-3
_TOLERANCE = 1e-4
# How many of the screen's best are fitted: regrafts, those of them that need no forecast,
# migrations beyond twice as many as are wanted, and either kind for any one target.
_REGRAFTS, _SURE_REGRAFTS, _ADDITIONS, _PER_TARGET = 12, 3, 8, 3
# An estimated gain or cost is trusted to within this factor.
_HOPE = 1.5
# An edge that gives more of a node's ancestry than this is not treated as a migration.
_HEAVY = 0.6
# A thorough climb tries a move again if it last cost less than the first. Where there is a
# forecast, that share of the loss is added, up to the third.
_RETRY_COST, _LOSS_SHARE, _MOST_ADDED = 5.0, 0.05, 30.0
# A reversal that costs more than this, and that share of the loss, is not extended.
_DEAR_REVERSAL = 50.0
# Moves are remembered in a table with so many places. One that loses its place is only tried again.
_PLACES = 2**16
_MOVE = np.dtype([("key", np.int64), ("cost", float), ("climb", np.int64)])

Edit = Sequence[Any]  # the arguments of `edited`


class Climber:
    """Fits graphs to one covariance, remembering enough not to do the same work twice."""

    def __init__(
        self,
        moments: Moments,
        settings: Settings,
        populations: Sequence[str],
        observed: np.ndarray | None = None,
    ) -> None:
        self.rules, self.fits, self._moments = Rules(settings, populations), 0, moments
        self.observed = moments.covariance if observed is None else observed
        self._spaces: dict[int, Workspace] = {}  # by the number of nodes, as are the next two
        self._forecasters: dict[int, Forecaster] = {}
        self._screens: dict[int, Screen] = {}
        self._last: np.ndarray | None = None  # the drifts of the graph that was fitted last
        self._losses: dict[int, float] = {}  # by fingerprint, as are the next two
        self._summits: dict[tuple[int, bool], ArrayGraph] = {}
        self._pairs: dict[int, tuple[ArrayGraph, list[np.ndarray]]] = {}
        # By move: the loss that it added when last tried, and the number of that climb.
        self._moves, self._climbs = np.zeros(_PLACES, _MOVE), 0

    def refit(self, graph: ArrayGraph, *, strict: bool = True) -> ArrayGraph:
        """The graph fitted to these data; if ``strict``, with infinite loss where not allowed."""
        loss = self._descend(graph := graph.copy(), np.inf)
        allowed = not strict or self.rules.allow(graph, idle_edges=True)
        return graph._replace(loss=loss) if allowed else graph

    def fit_below(self, graph: ArrayGraph, cutoff: float) -> tuple[float, ArrayGraph | None]:
        """`_fit`, from the graph's own values even if its shape was fitted before."""
        self._losses.pop(self.rules.fingerprint(graph), None)
        return self._fit(graph, cutoff)

    def without_idle_edges(self, graph: ArrayGraph, *, strict: bool = True) -> ArrayGraph:
        """A fitted graph less its edges of no weight; if ``strict``, less those that may go."""
        for fewer in self._without_one(graph, NEGLIGIBLE_WEIGHT, strict=strict):
            return self.without_idle_edges(fewer, strict=strict)
        return graph

    def pruned_at_random(self, graph: ArrayGraph, rng: np.random.Generator) -> ArrayGraph:
        """The graph less any one migration that may go."""
        return next(map(self.without_idle_edges, self._without_one(graph, _HEAVY, rng)), graph)

    def climb(self, graph: ArrayGraph, *, thorough: bool = False) -> ArrayGraph:
        """Make moves until none improves the fit.

        A quick climb tries only local moves that are new, or that paid when last tried. A
        thorough one tries again those that nearly paid, and moves at any distance.
        """
        if not self.rules.settings.rearrange:
            return graph
        path, self._climbs = [], self._climbs + 1
        while (place := (self.rules.fingerprint(graph), thorough)) not in self._summits:
            path.append(place)
            better = self._local_step(graph, thorough) or (thorough and self._regraft(graph))
            if not better:
                break
            graph = better
        else:
            graph = min(graph, self._summits[place], key=lambda graph: graph.loss)
        self._summits |= dict.fromkeys(path, graph)
        return graph

    def grow(self, graph: ArrayGraph, count: int, spare: int = _ADDITIONS) -> list[ArrayGraph]:
        """The best few graphs with one migration more, each into another edge."""
        graph, (pairs, *_) = self._screened(graph, 1)
        tried = islice(_varied(pairs), spare + 2 * count)
        trials = [(graph.loss - _HOPE * gain, edit[1], edit) for gain, edit in tried]
        return self._best_of(graph, trials, count, graph.loss - TIE)

    def grown_greedily(
        self, graph: ArrayGraph, wanted: int, choices: int, rng: np.random.Generator
    ) -> ArrayGraph:
        """Add any of the best few migrations and climb, until the last, which is the best."""
        while (lacking := wanted - len(graph.admixed())) > 0:
            if not (grown := self.grow(graph, choices if lacking > 1 else 1, spare=1)):
                break
            graph = self.climb(grown[rng.integers(len(grown))])
        return graph

    def additions(self, graph: ArrayGraph) -> Iterator[ArrayGraph]:
        """The most promising graphs with one migration more, unfitted."""
        graph, (pairs, *_) = self._screened(graph, 1)
        return (edited(graph, *_addition(*pair[1:])) for pair in pairs.tolist())

    def prune(self, graph: ArrayGraph, count: int) -> list[ArrayGraph]:
        """The best few graphs with one migration fewer."""
        edits = removals(graph, self.rules.n) if self.rules.settings.rearrange else []
        return self._best_edits(graph, edits, count)

    def neighbours(self, graph: ArrayGraph, count: int) -> list[ArrayGraph]:
        """The best few graphs one local move away."""
        return self._best_edits(graph, local_moves(graph, self.rules.n)[:, 1:].tolist(), count)

    def _without_one(
        self,
        graph: ArrayGraph,
        most: float,
        rng: np.random.Generator | None = None,
        strict: bool = True,
    ) -> Iterator[ArrayGraph]:
        """The allowed graphs that lack an edge of less weight than ``most``, fitted."""
        shares = graph.edge_shares()
        edits = [edit for edit in removals(graph, self.rules.n) if shares[edit[1]] < most]
        for k in rng.permutation(len(edits)) if rng else range(len(edits)):
            fewer = edited(graph, *edits[k])
            fewer = self.refit(fewer, strict=strict) if self.rules.fingerprint(fewer) else fewer
            if fewer.loss < np.inf:
                yield fewer

    def _best_edits(self, graph: ArrayGraph, edits: Sequence[Edit], count: int) -> list[ArrayGraph]:
        costs = self._forecast(graph, np.array(edits))
        hopes = np.where(np.isnan(costs), -np.inf, graph.loss + costs / _HOPE).tolist()
        trials = sorted(zip(hopes, range(len(edits)), edits, strict=True))
        return self._best_of(graph, trials, count, np.inf)

    def _best_of(
        self, graph: ArrayGraph, trials: list[tuple[float, int, Edit]], count: int, cutoff: float
    ) -> list[ArrayGraph]:
        """Fit edits, and keep the best few: one from a group, and no two tied.

        Each trial is the least loss to be hoped for, a group and an edit.
        """
        best: dict[int, ArrayGraph] = {}
        for hope, group, edit in trials:
            to_beat = best[group].loss if group in best else cutoff
            if hope >= to_beat:
                continue
            loss, fitted = self._fit(edited(graph, *edit), to_beat)
            if fitted and all(abs(loss - other.loss) > TIE for other in best.values()):
                best[group] = fitted
                best = dict(sorted(best.items(), key=lambda item: item[1].loss)[:count])
                if len(best) == count:
                    cutoff = max(graph.loss for graph in best.values())
        return list(best.values())

    def _local_step(self, graph: ArrayGraph, thorough: bool) -> ArrayGraph | None:
        """A better graph nearby. Moves that are forecast to pay come before those without one."""
        moves = local_moves(graph, self.rules.n, far=thorough)
        added = min(_LOSS_SHARE * graph.loss, _MOST_ADDED)
        climb, verdicts = self._climbs * thorough, np.empty(len(moves), np.int64)
        _worth_trying(graph.parents, graph.weight, moves, self._moves, climb, added, verdicts)
        foreseen, others = moves[verdicts == 2], moves[verdicts == 1].tolist()
        if len(foreseen):
            costs = self._forecast(graph, foreseen[:, 1:])
            ranked, keys = np.argsort(costs), foreseen[:, 0]
            places = keys % _PLACES
            self._moves["key"][places], self._moves["cost"][places] = keys, costs
            self._moves["climb"][places] = self._climbs
            paying = foreseen[ranked[: (costs < -TIE).sum()]].tolist()
            if len(paying) > 1 and len(together := far_apart(graph, paying)) > 1:
                moved = reduce(lambda graph, move: edited(graph, *move[1:]), together, graph)
                if better := self._fit(moved, graph.loss + costs[ranked[0]])[1]:
                    return better
            others = paying + others + foreseen[np.isnan(costs)].tolist()
        return self._first_better(graph, others)

    def _first_better(self, graph: ArrayGraph, moves: Iterable[Sequence[int]]) -> ArrayGraph | None:
        dear: dict[int, float] = {}  # by edge: the cost of a reversal that is not worth extending
        for key, kind, edge, onto in moves:
            if kind == REVERSE and edge in dear:
                self._moves[key % _PLACES] = key, dear[edge], self._climbs
                continue
            loss, fitted = self._fit(edited(graph, kind, edge, onto), graph.loss - TIE)
            cost = loss - graph.loss if loss < np.inf else 0.0
            self._moves[key % _PLACES] = key, cost, self._climbs
            if fitted:
                return fitted
            if kind == REVERSE and is_dear(cost, graph):
                dear[edge] = cost
        return None

    def _regraft(self, graph: ArrayGraph) -> ArrayGraph | None:
        """One of the screen's first few, or of further ones unless forecast not to pay."""
        screened, (_, pairs) = self._screened(graph, 2)
        moves = [(0, TAIL, *edit[1:3]) for _, edit in _varied(pairs)]
        if further := moves[_SURE_REGRAFTS:]:
            dear = self._forecast(screened, np.array(further)[:, 1:]) > -TIE
            moves[_SURE_REGRAFTS:] = compress(further, ~dear)
        return self._first_better(screened._replace(loss=graph.loss), moves[:_REGRAFTS])

    def _screened(self, graph: ArrayGraph, kinds: int) -> tuple[ArrayGraph, list[np.ndarray]]:
        """A graph of this shape, and in its numbering what `Screen` gives."""
        shape, size = self.rules.fingerprint(graph), len(graph.drift)
        if shape not in self._pairs or len(self._pairs[shape][1]) < kinds:
            space = self._space_at(graph)
            if size not in self._screens:
                self._screens[size] = Screen(space, self._probes)
            self._pairs[shape] = graph, self._screens[size](self.rules.closed(graph), kinds)
        return self._pairs[shape]

    def _fit(self, graph: ArrayGraph, cutoff: float) -> tuple[float, ArrayGraph | None]:
        """An estimate of a new graph's loss, and the graph if allowed and below the cutoff."""
        shape = self.rules.fingerprint(graph)
        loss = self._losses.get(shape, -np.inf) if shape else np.inf
        if loss < cutoff:
            loss = self._descend(graph, cutoff)
            if loss < cutoff and not self.rules.allow(graph):
                loss = np.inf
            self._losses[shape] = loss
        return loss, ArrayGraph(*graph[:3], loss) if loss < cutoff else None

    def _descend(self, graph: ArrayGraph, cutoff: float) -> float:
        """Fit in place. Where that is given up, the loss is what the next step promised."""
        parents, drift, weight, _ = graph
        if (size := len(drift)) not in self._spaces:
            self._spaces[size] = Workspace(self._moments, self.observed, parents)
        self.fits, self._last = self.fits + 1, drift
        loss, promised = descend(self._spaces[size], parents, drift, weight, _TOLERANCE, cutoff)
        return loss - promised

    def _space_at(self, graph: ArrayGraph) -> Workspace:
        """A workspace that holds this fitted graph's normal equations, until the next fit."""
        if self._last is not graph.drift:
            self._descend(graph.copy(), -np.inf)
            self._last = graph.drift
        return self._spaces[len(graph.drift)]

    def _forecast(self, graph: ArrayGraph, edits: np.ndarray) -> np.ndarray:
        if not len(edits):
            return np.empty(0)
        space = self._space_at(graph)
        if (size := len(graph.drift)) not in self._forecasters:
            self._forecasters[size] = Forecaster(space)
        return self._forecasters[size](edits)

    @cached_property
    def _probes(self) -> np.ndarray:
        return noise_probes(self._moments)


def is_dear(cost: float, graph: ArrayGraph) -> bool:
    """Whether a reversal costs so much that a longer one is unlikely to fit well."""
    return cost > _DEAR_REVERSAL + _LOSS_SHARE * graph.loss


def _varied(pairs: np.ndarray) -> Iterator[tuple[float, Edit]]:
    """The screen's gains and additions, with only so many for one target, and no gain twice.

    Equal gains come from one model, drawn in several ways about branches of no length.
    """
    last, targets = np.inf, list[float]()
    for gain, target, source, weight in pairs.tolist():
        if gain < (1 - 1e-4) * last and targets.count(target) < _PER_TARGET:
            last = gain
            targets.append(target)
            yield gain, _addition(target, source, weight)


def _addition(target: float, source: float, weight: float) -> Edit:
    return ADD, int(target), int(source), min(max(weight, 0.01), 0.6)


@kernel
def _worth_trying(
    parents: np.ndarray,
    weight: np.ndarray,
    moves: np.ndarray,
    known: np.ndarray,
    climb: int,
    added: float,
    verdicts: np.ndarray,
) -> None:
    """For each move: 0 to skip it, 1 to fit it, or 2 to forecast it first.

    ``climb`` is the number of a thorough climb, which tries no move twice in vain, or else 0.
    """
    for row in range(len(moves)):
        key, kind, edge = moves[row, 0], moves[row, 1], moves[row, 2]
        past, cheap = known[key % _PLACES], int(can_forecast(parents, kind, edge))
        due = past.key != key or past.cost < -TIE
        due |= climb > 0 and past.climb != climb and past.cost < _RETRY_COST + cheap * added
        # But for its tail, an edge that gives most of a node's ancestry is seldom worth moving.
        if kind == HEAD or (kind == REVERSE and not climb):
            due &= (weight[edge // 2] if edge % 2 else 1 - weight[edge // 2]) < _HEAVY
        verdicts[row] = due * (1 + cheap)
