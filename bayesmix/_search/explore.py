"""How a search spends its effort: the starts, the beam of each, and the run-off between them."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesmix._search.climber import TIE, Climber
from bayesmix._search.settings import Settings
from bayesmix._search.starts import Joiner, neighbour_joining, resolved, skeleton, stepwise_addition
from bayesmix._support.errors import InputError
from bayesmix._support.progress import stage
from bayesmix._support.tasks import run_tasks, task_seed
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph
from bayesmix._values.moments import Moments, centre
from bayesmix._values.rooting import midpoint_rooted

# At an effort of 1: the number of starts, and the fits allowed to each. Fits of few populations
# are cheap, so small problems get at least as many as take about a quarter of a second.
_STARTS = 4
_MANY_POPULATIONS = 60  # Beyond this the later starts seldom win, so there is one fewer.
_FITS_PER_POPULATION_AND_LEVEL = 3
_LEAST_FITS_TIMES_SQUARED_POPULATIONS = 240_000
_MOST_FITS = 1500
# The run-off's patience grows with the number of local optima. Its limit falls beyond so many
# populations, as fits become dear.
_PATIENCE_PER_POPULATION_AND_SQUARED_MIGRATIONS = 40
_MOST_PATIENCE, _FEW_POPULATIONS = 11_000, 20
_LOST = 3.0  # A start that ends further below the best has only lost its way, and counts as this.
_LEAST_RUGGEDNESS = 0.2
# From this many populations times levels, the search outlasts the start-up of workers.
_LONG = 250
# The beam keeps so many graphs at each number of migrations.
WIDTH = 10
_OFFSPRING = 2
_MOST_VISITS = 3
# Every step lowers a loss, so the search ends anyway. This bounds how long that can take.
_MOST_TURNS_PER_LEVEL = 200
# A plain bootstrap replicate mostly leads back to the same local optimum, so its departure from
# the data is stretched by a factor in this range.
_STRETCH = (2.0, 4.0)
# Pruned further, a later start would only be grown back along the first one's path.
_DEPTH = 2
# The walk goes on to a worse graph with a chance that falls by e for so much ln L.
_TEMPERATURE = 5.0
_MOST_REPLACED = 3
_CHOICES = 3
# The beam's share of the fits. The walk finds new regions, but seldom their very best graph.
_BEAM_SHARE = 0.15
# Where few graphs are allowed, rounds soon need no new fits, so they are limited too.
_ROUNDS_PER_PATIENCE = 0.05

Levels = dict[int, list[ArrayGraph]]  # by number of migrations, best first


@dataclass(frozen=True)
class Plan:
    """The problem, with populations sorted by name so that their order changes nothing."""

    populations: tuple[str, ...]
    moments: Moments
    settings: Settings
    migrations: int
    also: tuple[Graph, ...] = ()  # Binary graphs that the first start takes up beside its own.
    scouted: tuple[ArrayGraph, ...] = ()  # The folds' best graphs, for later starts to begin from.

    @classmethod
    def of(cls, data: Dataset, settings: Settings, migrations: int, **starts: Any) -> "Plan":
        order = np.argsort(data.populations)
        populations = tuple(data.populations[k] for k in order)
        return cls(populations, reordered(data.moments, order), settings, migrations, **starts)

    def climber(self, observed: np.ndarray | None = None) -> Climber:
        return Climber(self.moments, self.settings, self.populations, observed)

    @property
    def starts(self) -> int:
        """Above an effort of 1, the extra goes equally to more starts and to longer ones."""
        effort = self.settings.effort
        starts = max(1, round(self._usual_starts * min(effort, effort**0.5)))
        return starts if self.settings.rearrange else 1

    @property
    def _usual_starts(self) -> int:
        return _STARTS - (len(self.populations) > _MANY_POPULATIONS)

    @property
    def allowance(self) -> float:
        """The number of fits after which a start takes up no more runners-up."""
        n = len(self.populations)
        least = _LEAST_FITS_TIMES_SQUARED_POPULATIONS / max(n, 10) ** 2
        fits = max(_FITS_PER_POPULATION_AND_LEVEL * n * (self.migrations + 2), least)
        return min(fits, _MOST_FITS) * self._usual_starts * self.settings.effort / self.starts

    @property
    def patience(self) -> float:
        """The number of fits that the run-off makes at least, where the starts end far apart."""
        n = len(self.populations)
        fits = _PATIENCE_PER_POPULATION_AND_SQUARED_MIGRATIONS * n * self.migrations**2
        return min(fits, _MOST_PATIENCE * min(_FEW_POPULATIONS / n, 1) ** 3) * self.settings.effort

    @property
    def is_long(self) -> bool:
        return len(self.populations) * (self.migrations + 1) * self.settings.effort >= _LONG


def reordered(moments: Moments, order: np.ndarray) -> Moments:
    """Unlike `Moments.subset`, this keeps the errors, which merged blocks cannot give back."""
    square = np.ix_(order, order)
    blocks = None if moments.blocks is None else moments.blocks.subset(order)
    return Moments(
        moments.covariance[square], moments.standard_errors[square], blocks, moments.on_f2
    )


def distinct(graphs: Iterable[ArrayGraph], known: Iterable[ArrayGraph] = ()) -> list[ArrayGraph]:
    """The best allowed graphs, in order, among these and the ``known``, which are distinct.

    Tied ones are taken for one model, and the first stays.
    """
    kept = list(known)
    for arrays in graphs:
        if arrays.loss < float("inf") and all(abs(arrays.loss - s.loss) > TIE for s in kept):
            kept.append(arrays)
    return sorted(kept, key=lambda arrays: arrays.loss)[:WIDTH]


class Beam:
    """Graphs with ``least`` to ``wanted`` migrations, and with one more to be pruned back."""

    def __init__(self, climber: Climber, least: int, wanted: int, known: Levels) -> None:
        self._climber, self._wanted = climber, wanted
        margin = int(climber.rules.settings.rearrange)
        self._least, self._most = max(least - margin, 0), wanted + margin
        self.levels = defaultdict(list, {m: known[m][:] for m in known})
        self._expanded: defaultdict[int, list[float]] = defaultdict(list)  # losses, in order

    def offer(self, arrays: ArrayGraph) -> None:
        m = len(arrays.admixed())
        self.levels[m] = distinct([self._climber.climb(arrays)], self.levels[m])

    def settle(self, allowance: float) -> None:
        """Climb, grow and prune the best graph of each level until none changes.

        Then, until the climber has made ``allowance`` fits, do so for the runners-up in order
        of rank, and take further offspring from the graphs that have had their turn.
        """
        climber = self._climber
        while turn := min(self._turns(), default=None):
            delay, _, m, rank, visits = turn
            if delay and climber.fits >= allowance:
                return
            arrays = self.levels[m][rank]
            climbed = climber.climb(arrays, thorough=True)
            if climbed.loss < arrays.loss - TIE:
                self.levels[m].pop(rank)
                self.offer(climbed)
                continue
            insort(self._expanded[m], arrays.loss)
            count = _OFFSPRING * (visits + 1)
            grown = climber.grow(arrays, count) if m < self._most else []
            pruned = climber.prune(arrays, count) if m > self._least else []
            for neighbour in grown[count - _OFFSPRING :] + pruned[count - _OFFSPRING :]:
                self.offer(neighbour)

    def found(self, least: int) -> Levels:
        return {
            m: level for m, level in self.levels.items() if least <= m <= self._wanted and level
        }

    def _turns(self) -> Iterator[tuple[int, int, int, int, int]]:
        """For each graph that may have a turn: two sort keys, its level, rank and past turns."""
        for m, level in self.levels.items():
            expanded = self._expanded[m]
            for rank, arrays in enumerate(level if len(expanded) < _MOST_TURNS_PER_LEVEL else ()):
                loss = arrays.loss
                visits = bisect_right(expanded, loss + TIE) - bisect_left(expanded, loss - TIE)
                if visits < _MOST_VISITS:
                    delay = rank + visits * (rank + 1)
                    yield delay, abs(m - self._wanted) if delay else m, m, rank, visits
                if not visits:
                    break


def run_starts(plan: Plan, seed: int, jobs: int | None) -> list[Levels]:
    """What each start found. Unless all agree, the best of them goes on with the graphs of all."""
    tasks = [(plan, number, task_seed(seed, number)) for number in range(plan.starts)]
    jobs = 1 if jobs is None and not plan.is_long else jobs
    found: list[Levels] = [{} for _ in tasks]
    with stage(f"Searching for graphs from {plan.starts} starts", plan.starts) as advance:
        for number, levels in run_tasks(explore, tasks, jobs=jobs):
            found[number] = levels
            advance(1)
    leaders = starts_at_best(found, levels := improving_levels(found))
    if plan.patience and len(leaders) < len(found):
        patience = plan.patience * _ruggedness(found, levels)
        with stage("The starts disagree: searching on from their graphs", 1) as advance:
            found[leaders[0]] = run_off(plan, levels, patience, task_seed(seed, len(found)))
            advance(1)
    return found


def _ruggedness(found: list[Levels], levels: Levels) -> float:
    """The mean ln L by which the starts fall short of the best, between a least value and 1.

    Starts that nearly tie seldom leave much to be gained.
    """
    m = max(levels)
    gaps = [start[m][0].loss - levels[m][0].loss if m in start else np.inf for start in found]
    return float(np.clip(np.minimum(gaps, _LOST).mean(), _LEAST_RUGGEDNESS, 1))


def starts_at_best(found: list[Levels], levels: Levels) -> list[int]:
    """The starts that reached the best graph of the last level."""
    m = max(levels)
    least = levels[m][0].loss + TIE
    return [k for k, start in enumerate(found) if m in start and start[m][0].loss < least]


def improving_levels(found: list[Levels]) -> Levels:
    """All starts' graphs by number of migrations, for as long as one more improves the fit."""
    levels: Levels = {}
    for m in sorted({m for start in found for m in start}):
        graphs = distinct(arrays for start in found for arrays in start.get(m, ()))
        if levels and (m - 1 not in levels or graphs[0].loss > levels[m - 1][0].loss - TIE):
            break
        levels[m] = graphs
    if not levels:
        raise InputError(
            "No graph was found in which the outgroup and the ends of required migrations stay "
            "clades once the weights are fitted. Check the outgroup, the starting graph and the "
            "required migrations against each other."
        )
    return levels


def extended(plan: Plan, levels: Levels) -> Levels:
    """The levels of a search for fewer migrations on the same data, carried on to the plan's."""
    beam = Beam(plan.climber(), min(levels), plan.migrations, levels)
    beam.settle(plan.starts * plan.allowance)
    return improving_levels([beam.found(min(levels))])


def explore(task: tuple[Plan, int, int]) -> Levels:
    """The best graphs by number of migrations, given the plan, the start's number and its seed.

    Start 0 begins from the neighbour-joining tree. The others begin from a whole graph built on
    bootstrapped data, by turns from stepwise addition and from neighbour joining; or from one
    that a fold has built already.
    """
    plan, number, seed = task
    rng, climber = np.random.default_rng(seed), plan.climber()
    scout = plan.climber(_perturbed(plan.moments, rng)) if number else climber
    join = partial(stepwise_addition, rng=rng) if number % 2 else neighbour_joining
    arrays = _first_state(plan, scout, join)
    least = len(arrays.admixed())
    wanted = max(plan.migrations, least)
    if 0 < number <= len(plan.scouted) and plan.settings.start is None:
        arrays = plan.scouted[number - 1]
    elif number:
        arrays = scout.grown_greedily(scout.climb(arrays), wanted, 2, rng)

    beam = Beam(climber, max(least, wanted - _DEPTH) if number else least, wanted, {})
    arrays = climber.refit(arrays, strict=plan.settings.rearrange)
    beam.offer(climber.without_idle_edges(arrays) if number else arrays)
    for arrays in () if number else given_states(plan, climber):
        if len(arrays.admixed()) <= wanted:
            beam.offer(arrays)
    beam.settle(plan.allowance - scout.fits if number else 2 * plan.allowance)
    return beam.found(least)


def given_states(plan: Plan, climber: Climber) -> Iterator[ArrayGraph]:
    """The plan's further graphs, fitted; but not those that cannot take the required migrations."""
    rules = climber.rules
    for graph in plan.also:
        arrays = rules.pin_outgroup(ArrayGraph.of(graph, plan.populations))
        if rules.has_groups(arrays):
            yield climber.refit(rules.with_required(arrays), strict=plan.settings.rearrange)


def _first_state(plan: Plan, climber: Climber, join: Joiner) -> ArrayGraph:
    """A binary graph with all that the user fixed, rooted, and fitted to the climber's data."""
    settings, populations, rules = plan.settings, plan.populations, climber.rules
    graph = resolved(skeleton(settings, populations), populations, climber.observed, join)
    arrays = ArrayGraph.of(graph, populations)
    if not settings.root and settings.start is None:
        tree = climber.refit(arrays)
        tree = tree if settings.required else climber.climb(tree)
        rerooted = ArrayGraph.of(midpoint_rooted(tree.graph(populations)), populations)
        arrays = rerooted if rules.has_groups(rerooted) else arrays
    return climber.refit(rules.with_required(rules.pin_outgroup(arrays)))


def _perturbed(moments: Moments, rng: np.random.Generator) -> np.ndarray:
    """The covariance moved as by a bootstrap; without blocks, by noise of the errors' size."""
    if moments.blocks is None:
        noise = np.triu(rng.normal(0, moments.standard_errors), 1)
        departure = centre(noise + noise.T) / 2
    else:
        count = len(moments.blocks)
        departure = (
            moments.resample(rng.integers(count, size=count)).covariance - moments.covariance
        )
    return moments.covariance + rng.uniform(*_STRETCH) * departure


def run_off(plan: Plan, levels: Levels, patience: float, seed: int) -> Levels:
    """Walk from the best graph by replacing a few of its migrations at a time.

    A beam takes up what the walk meets, and its runners-up have turns between the steps. That ends
    after ``patience`` fits, once the best graph has stood for a quarter of that.
    """
    rng, least, wanted = np.random.default_rng(seed), min(levels), max(levels)
    climber = plan.climber()
    beam = Beam(climber, least, wanted, levels)
    best = current = levels[wanted][0]
    last, beam_fits = patience, 0
    for _ in range(int(_ROUNDS_PER_PATIENCE * patience)):
        arrays = _rebuilt(climber, current, rng)
        if len(arrays.admixed()) == wanted:
            if arrays.loss < current.loss + _TEMPERATURE:
                arrays = climber.climb(arrays, thorough=True)
            if arrays.loss < current.loss + _TEMPERATURE * rng.exponential():
                current = arrays
        beam.offer(arrays)
        before = climber.fits
        beam.settle(before + _BEAM_SHARE * before - beam_fits)
        beam_fits += climber.fits - before
        if beam.levels[wanted][0].loss < best.loss - TIE:
            best = current = beam.levels[wanted][0]
            last = max(last, climber.fits + patience / 4)
        if climber.fits >= last:
            break
    return beam.found(least)


def _rebuilt(climber: Climber, arrays: ArrayGraph, rng: np.random.Generator) -> ArrayGraph:
    """Take out some migrations at random, and add as many, each one of the best few.

    A climb in between would mostly lead back to the same few graphs with fewer migrations.
    """
    wanted = len(arrays.admixed())
    for _ in range(min(wanted, max(wanted // 2, 2), _MOST_REPLACED)):
        arrays = climber.pruned_at_random(arrays, rng)
    return climber.grown_greedily(arrays, wanted, _CHOICES, rng)
