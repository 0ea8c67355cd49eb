"""Local search on one covariance: climbing, and steps to one migration more or fewer."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import compress, repeat
from typing import Any

import numpy as np

from bayesmix._fit.descent import Fitter
from bayesmix._fit.uncertainty import NEGLIGIBLE_WEIGHT
from bayesmix._fit.workspace import Target
from bayesmix._search.edits import (
    ADD,
    REVERSE,
    TAIL,
    edited,
    far_apart,
    local_moves,
    regrafts,
    removals,
)
from bayesmix._search.forecast import Forecaster, can_forecast
from bayesmix._search.rules import Rules
from bayesmix._search.screen import Pair, Screen
from bayesmix._search.state import State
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
# forecast, that share of the loss is added. A dearer reversal than the last is not extended.
_RETRY_COST, _LOSS_SHARE, _DEAR_REVERSAL = 5.0, 0.05, 50.0

Edit = Sequence[Any]  # the arguments of `edited`


class Climber:
    """Fits graphs to one covariance, remembering enough not to do the same work twice."""

    def __init__(self, moments: Moments, rules: Rules, observed: np.ndarray | None = None) -> None:
        self.rules, self.fits = rules, 0
        self._target = Target.of(moments, observed)
        self.observed = self._target.observed
        self._fitters: dict[int, Fitter] = {}  # by the number of nodes
        self._forecasters: dict[int, Forecaster] = {}
        self._last: np.ndarray | None = None  # the drifts of the state that was fitted last
        self._losses: dict[int, float] = {}  # by fingerprint, as are the next two
        self._summits: dict[tuple[int, bool], State] = {}
        self._screens: dict[int, tuple[State, list[Pair], list[Pair]]] = {}
        self._costs: dict[int, float] = {}  # by move: the loss that it added when last tried

    def refit(self, state: State, *, strict: bool = True) -> State:
        """The state fitted to these data; if ``strict``, with infinite loss where not allowed."""
        state = State(state.parents, state.drift.copy(), state.weight.copy())
        loss = self._descend(state, np.inf)
        allowed = not strict or self.rules.allow(state, idle_edges=True)
        return state._replace(loss=loss) if allowed else state

    def without_idle_edges(self, state: State, *, strict: bool = True) -> State:
        """A fitted state less its edges of no weight; if ``strict``, less those that may go."""
        for edit in removals(state, self.rules.n):
            fewer = edited(state, *edit)
            if state.edge_shares()[edit[1]] < NEGLIGIBLE_WEIGHT and self.rules.fingerprint(fewer):
                fewer = self.refit(fewer, strict=strict)
                if fewer.loss < np.inf:
                    return self.without_idle_edges(fewer, strict=strict)
        return state

    def climb(self, state: State, *, thorough: bool = False) -> State:
        """Take the best move until none improves the fit.

        A quick climb tries only local moves that are new, or that paid when last tried. A
        thorough one tries again those that nearly paid, and moves at any distance.
        """
        if not self.rules.settings.rearrange:
            return state
        path, tried = [], set[int]()
        while (place := (self.rules.fingerprint(state), thorough)) not in self._summits:
            path.append(place)
            better = self._local_step(state, thorough, tried)
            if not better and thorough:
                better = self._regraft(state)
            if not better:
                break
            state = better
        else:
            state = min(state, self._summits[place], key=lambda state: state.loss)
        self._summits |= dict.fromkeys(path, state)
        return state

    def grow(self, state: State, count: int) -> list[State]:
        """The best few graphs with one migration more, each into another edge."""
        state, pairs, _ = self._screened(state)
        trials = [
            (state.loss - _HOPE * pair.gain, pair.target, _addition(pair))
            for pair in _varied(pairs, _ADDITIONS + 2 * count)
        ]
        return self._best_of(state, trials, count, state.loss - TIE)

    def grown_greedily(
        self, state: State, wanted: int, choices: int, rng: np.random.Generator
    ) -> State:
        """Add any of the best few migrations and climb, until the last, which is the best."""
        state = self.climb(state)
        while (lacking := wanted - len(state.admixed())) > 0:
            if not (grown := self.grow(state, choices if lacking > 1 else 1)):
                break
            state = self.climb(grown[rng.integers(len(grown))])
        return state

    def pruned_at_random(self, state: State, rng: np.random.Generator) -> State:
        """The state less any one migration that may go."""
        edits = [
            edit for edit in removals(state, self.rules.n) if state.edge_shares()[edit[1]] < _HEAVY
        ]
        for k in rng.permutation(len(edits)):
            fewer = edited(state, *edits[k])
            if self.rules.fingerprint(fewer) and (fewer := self.refit(fewer)).loss < np.inf:
                return self.without_idle_edges(fewer)
        return state

    def additions(self, state: State) -> Iterator[State]:
        """The most promising graphs with one migration more, unfitted."""
        state, pairs, _ = self._screened(state)
        return (edited(state, *_addition(pair)) for pair in pairs)

    def fit_below(self, state: State, cutoff: float) -> State | None:
        """A new state fitted from its own values, if it is allowed and gets below the cutoff."""
        self._losses.pop(self.rules.fingerprint(state), None)
        return self._fit(state, cutoff)[1]

    def prune(self, state: State, count: int) -> list[State]:
        """The best few graphs with one migration fewer."""
        edits = [(*edit, 0) for edit in removals(state, self.rules.n)]
        return self._best_edits(state, edits if self.rules.settings.rearrange else [], count)

    def neighbours(self, state: State, count: int) -> list[State]:
        """The best few graphs one local move away."""
        return self._best_edits(state, local_moves(state, self.rules.n)[:, 1:].tolist(), count)

    def _best_edits(self, state: State, edits: Sequence[Edit], count: int) -> list[State]:
        if not edits:
            return []
        costs = self._forecast(state, np.array(edits))
        hopes = np.where(np.isnan(costs), -np.inf, state.loss + costs / _HOPE).tolist()
        return self._best_of(
            state, sorted(zip(hopes, range(len(edits)), edits, strict=True)), count
        )

    def _best_of(
        self,
        state: State,
        trials: Iterable[tuple[float, int, Edit]],
        count: int,
        cutoff: float = np.inf,
    ) -> list[State]:
        """Fit edits, and keep the best few: one from a group, and no two tied.

        Each trial is the least loss to be hoped for, a group and an edit.
        """
        best: dict[int, State] = {}
        for hope, group, edit in trials:
            to_beat = best[group].loss if group in best else cutoff
            if hope >= to_beat:
                continue
            loss, fitted = self._fit(edited(state, *edit), to_beat)
            if fitted and all(abs(loss - other.loss) > TIE for other in best.values()):
                best[group] = fitted
                best = dict(sorted(best.items(), key=lambda item: item[1].loss)[:count])
                if len(best) == count:
                    cutoff = max(state.loss for state in best.values())
        return list(best.values())

    def _local_step(self, state: State, thorough: bool, tried: set[int]) -> State | None:
        """A better graph nearby. Moves that are forecast to pay come before those without one."""
        moves = self._worth_trying(state, thorough, tried)
        foreseen = can_forecast(state.parents, moves[:, 1], moves[:, 2])
        moves, others = moves[foreseen], moves[~foreseen].tolist()
        if len(moves):
            costs = self._forecast(state, moves[:, 1:])
            keys = moves[:, 0].tolist()
            self._costs.update(zip(keys, costs.tolist(), strict=True))
            tried.update(keys)
            paying = moves[np.argsort(costs)[: (costs < -TIE).sum()]].tolist()
            others += moves[np.isnan(costs)].tolist()
            if len(together := far_apart(state, paying)) > 1:
                moved = reduce(lambda state, move: edited(state, *move[1:]), together, state)
                to_beat = state.loss + self._costs[paying[0][0]]
                if better := self._fit(moved, to_beat)[1]:
                    return better
            for move in paying:
                if better := self._best_move(state, [move]):
                    return better
        tried.update(move[0] for move in others)
        return self._best_move(state, others)

    def _best_move(self, state: State, moves: Iterable[list[int]]) -> State | None:
        best, cutoff = None, state.loss - TIE
        dear: dict[int, float] = {}  # by edge: the cost of a reversal that is not worth extending
        for key, kind, edge, onto in moves:
            if kind == REVERSE and edge in dear:
                self._costs[key] = dear[edge]
                continue
            loss, fitted = self._fit(edited(state, kind, edge, onto), cutoff)
            self._costs[key] = cost = loss - state.loss if loss < np.inf else 0.0
            if kind == REVERSE and cost > _DEAR_REVERSAL + _LOSS_SHARE * state.loss:
                dear[edge] = cost
            if fitted:
                best, cutoff = fitted, loss - TIE
        return best

    def _worth_trying(self, state: State, thorough: bool, tried: set[int]) -> np.ndarray:
        moves = local_moves(state, self.rules.n, far=thorough)
        # But for its tail, an edge that gives most of a node's ancestry is seldom worth moving.
        light = state.edge_shares()[moves[:, 2]] < _HEAVY
        moves = moves[light | (moves[:, 1] == TAIL) | (thorough & (moves[:, 1] == REVERSE))]
        keys = moves[:, 0].tolist()
        costs = np.fromiter(map(self._costs.get, keys, repeat(-np.inf)), float)
        due = costs < -TIE
        if thorough:
            cheap = can_forecast(state.parents, moves[:, 1], moves[:, 2])
            retry = _RETRY_COST + cheap * _LOSS_SHARE * state.loss
            due |= (costs < retry) & ~np.fromiter(map(tried.__contains__, keys), bool)
        return moves[due]

    def _regraft(self, state: State) -> State | None:
        """The best of the screen's first few, and of further ones unless forecast not to pay."""
        screened, _, pairs = self._screened(state)
        moves = [[0, TAIL, pair.target, pair.source] for pair in _varied(pairs, len(pairs))]
        if further := moves[_SURE_REGRAFTS:]:
            dear = self._forecast(screened, np.array(further)[:, 1:]) > -TIE
            moves[_SURE_REGRAFTS:] = compress(further, ~dear)
        return self._best_move(screened._replace(loss=state.loss), moves[:_REGRAFTS])

    def _screened(self, state: State) -> tuple[State, list[Pair], list[Pair]]:
        """A state of this shape, and in its numbering the best migrations and regrafts."""
        if (shape := self.rules.fingerprint(state)) not in self._screens:
            closed = np.zeros((2, state.parents.size, state.parents.size), bool)
            if (pinned := self.rules.pinned) is not None:
                closed[:, :, 2 * pinned] = closed[:, 2 * pinned] = True
            closed[0, [2 * node for node in self.rules.shielded(state)]] = True
            closed[1] |= ~regrafts(state, self.rules.n)
            migrations, moves = self._screen(self._fitter_at(state), closed)
            self._screens[shape] = state, migrations, moves
        return self._screens[shape]

    def _fit(self, state: State, cutoff: float) -> tuple[float, State | None]:
        """An estimate of a new state's loss, and the state if allowed and below the cutoff."""
        shape = self.rules.fingerprint(state)
        if not shape:
            return np.inf, None
        loss = self._losses.get(shape, -np.inf)
        if loss < cutoff:
            loss = self._descend(state, cutoff)
            if loss < cutoff and not self.rules.allow(state):
                loss = np.inf
            self._losses[shape] = loss
        return loss, State(*state[:3], loss) if loss < cutoff else None

    def _descend(self, state: State, cutoff: float) -> float:
        """Fit in place. Where that is given up, the loss is what the next step promised."""
        self.fits += 1
        if (size := len(state.parents)) not in self._fitters:
            self._fitters[size] = Fitter(self._target, state.parents)
        self._last = state.drift
        loss, promised = self._fitters[size].fit(*state[:3], _TOLERANCE, cutoff)
        return loss - promised

    def _fitter_at(self, state: State) -> Fitter:
        """A fitter that holds this fitted state's normal equations, until the next fit."""
        if self._last is not state.drift:
            self._descend(State(state.parents, state.drift.copy(), state.weight.copy()), -np.inf)
            self._last = state.drift
        return self._fitters[len(state.parents)]

    def _forecast(self, state: State, edits: np.ndarray) -> np.ndarray:
        fitter = self._fitter_at(state)
        if (size := len(state.parents)) not in self._forecasters:
            self._forecasters[size] = Forecaster(fitter)
        return self._forecasters[size](edits)

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._target)


def _varied(pairs: list[Pair], count: int) -> list[Pair]:
    """The best few, with only so many for one target, and none that repeats a gain.

    Equal gains come from one model, drawn in several ways about branches of no length.
    """
    kept, targets = list[Pair](), list[int]()
    for pair in pairs:
        is_new = not kept or pair.gain < (1 - 1e-4) * kept[-1].gain
        if is_new and targets.count(pair.target) < _PER_TARGET:
            kept.append(pair)
            targets.append(pair.target)
            if len(kept) == count:
                break
    return kept


def _addition(pair: Pair) -> Edit:
    return ADD, pair.target, pair.source, min(max(pair.weight, 0.01), 0.6)
