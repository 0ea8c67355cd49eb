"""The rounds of sampling: scouts from several graphs, and then two chains until they agree."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmix._graph_posterior import schedule as plan
from bayesmix._graph_posterior.chain import Chain, Draw, Round, Task, run_round, state_of
from bayesmix._graph_posterior.journal import Journal
from bayesmix._graph_posterior.model import ChainModel
from bayesmix._graph_posterior.noise import LearntNoise
from bayesmix._graph_posterior.patches import Library
from bayesmix._graph_posterior.schedule import Agreement, Schedule
from bayesmix._graph_posterior.trace import RootedDraw, Trace
from bayesmix._support.tasks import run_tasks, task_seed
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.claims import Group, probabilities

_STREAM = 12  # keeps these seeds apart from the search's
_WORTH_WORKERS = 1.0  # seconds of one chain's round
_COST_OF_A_MIGRATION = 9.0  # about what the prior charges for one, in ln L
_LESSONS = 2  # draws of each chain's round along which the noise is checked
_UNDERSTATED, _MOST_RESTARTS = 1.6, 2
_SATURATED = 2.0  # the z from which recurrent mutation is allowed for


class Sampled(NamedTuple):
    chains: list[list[RootedDraw]]
    agreement: Agreement
    sweeps: int
    noise: LearntNoise


@dataclass
class Sampler:
    """The noise is learnt between the rounds that are left out, and is fixed for those that count.

    ``report`` is told each round's number of sweeps.
    """

    model: ChainModel
    noise: LearntNoise
    outgroup: Group
    schedule: Schedule
    seed: int
    jobs: int | None = 1
    scheduler: str | None = None
    journal: Journal = field(default_factory=Journal)
    report: Callable[[float], None] = lambda sweeps: None

    def sample(self, starts: Sequence[Chain]) -> Sampled:
        self._library, self._rounds = Library(task_seed(self.seed, _STREAM)), 0
        self._met: list[ArrayGraph] = []  # of the scouts' last two rounds, and the learning rounds
        with threadpool_limits(1):  # Rounding must not depend on the number of cores.
            self.noise = self.noise.learnt_from([state_of(chain.nodes) for chain in starts])
            return self._converge(self._scout(starts))

    def _converge(self, chains: list[Chain]) -> Sampled:
        """Should the chains come to graphs whose noise is understated, their count starts anew."""
        schedule, sweeps, done, restarts, trace = self.schedule, self.schedule.sweeps, 0, 0, Trace()
        while True:
            chains, drawn = self._strands_round(chains, sweeps)
            trace.add([self._rooted(draws) for draws in drawn])
            done += plan.ROUND_DRAWS * sweeps
            self.report(plan.ROUND_DRAWS * sweeps)
            if trace.rounds <= plan.LEARNING_ROUNDS:
                self.noise = self.noise.learnt_from(graphs := _some(drawn, 2 * _LESSONS))
                self._met += _some(drawn, 4 * _LESSONS)
                if trace.rounds == plan.LEARNING_ROUNDS:
                    self.noise = self.noise.settled(graphs, self._met)
            if trace.rounds < plan.LEAST_ROUNDS:
                continue
            agreement = trace.agreement(len(chains) // plan.CHAINS)
            ends, thins = schedule.verdict(agreement, done, trace.rounds, trace.migrations())
            if (ends or thins) and restarts < _MOST_RESTARTS and self._is_understated(drawn):
                trace, sweeps, restarts = Trace(), max(sweeps // 2, schedule.sweeps), restarts + 1
            elif ends:
                return Sampled(trace.late(), agreement, done, self.noise)
            elif thins:
                trace.thin()
                sweeps *= 2

    def _strands_round(
        self, strands: list[Chain], sweeps: int
    ) -> tuple[list[Chain], list[list[Draw]]]:
        """The strands after one round, forked first if that is due; and each chain's draws."""
        copies = max(self.schedule.strands(sweeps) * plan.CHAINS // len(strands), 1)
        strands = [strand for strand in strands for _ in range(copies)]
        rounds = self._round(strands, plan.ROUND_DRAWS * plan.CHAINS // len(strands), sweeps)
        draws = [draw for each in rounds for draw in each.draws]
        return [each.chain for each in rounds], [
            draws[: plan.ROUND_DRAWS],
            draws[plan.ROUND_DRAWS :],
        ]

    def _is_understated(self, drawn: list[list[Draw]]) -> bool:
        """If it is, the noise takes the lesson of the worst draw."""
        lessons = [self.noise.learnt_from([graph]) for graph in _some(drawn, 3)]
        if is_so := np.median([each.understated for each in lessons]) > _UNDERSTATED:
            self.noise = max(lessons, key=lambda each: each.understated)
        return bool(is_so)

    def _scout(self, starts: Sequence[Chain]) -> list[Chain]:
        """The scout that ends best goes on, and so does the one that is least like it."""
        chains = [starts[k % len(starts)] for k in range(plan.SCOUTS)]
        for _ in range(plan.SCOUT_ROUNDS):
            rounds = self._round(chains, plan.SCOUT_DRAWS, self.schedule.sweeps)
            chains = [each.chain for each in rounds]
            self.noise = self.noise.learnt_from(graphs := _some(each.draws for each in rounds))
            self._met = [*self._met[-len(graphs) :], *graphs]
        last = [self._rooted(each.draws) for each in rounds]
        best = int(np.argmax([sum(map(_merit, samples)) for samples in last]))
        graphs = _some([rounds[best].draws], 5)
        if np.median([self.noise.saturation(graph) for graph in graphs]) < _SATURATED:
            self.noise = replace(self.noise, bends=self.noise.bends[:0])
        shares = probabilities([[each.claims for each in samples] for samples in last])
        apart: Counter[int] = Counter()
        for claim in sorted(shares, key=repr):
            apart.update({k: (p - shares[claim][best]) ** 2 for k, p in enumerate(shares[claim])})
        del apart[best]
        chosen = [best, apart.most_common(1)[0][0]]
        # What the poor graphs on the way have taught would only slow the chains.
        graphs = _some((rounds[k].draws for k in chosen), 2 * _LESSONS)
        self.noise = self.noise.forgotten().learnt_from(graphs)
        return [chains[k] for k in chosen]

    def _round(self, chains: list[Chain], draws: int, sweeps: int) -> list[Round]:
        patches, self._rounds = self._library.patches(), self._rounds + 1
        if (rounds := self.journal.replay()) is None:
            seeds = [task_seed(self.seed, _STREAM, self._rounds, k) for k in range(len(chains))]
            tasks = [Task(c, draws, sweeps, seed) for c, seed in zip(chains, seeds, strict=True)]
            short = self.schedule.seconds_for(draws * sweeps) < _WORTH_WORKERS
            jobs = 1 if short and self.jobs is None else self.jobs
            model = self.model._replace(likelihood=self.noise.likelihood)
            work = partial(run_round, model, patches)
            done = dict(run_tasks(work, tasks, jobs=jobs, scheduler=self.scheduler))
            rounds = [done[k] for k in range(len(tasks))]
            self.journal.add(rounds)
        fresh = [draw for each in rounds for draw in each.draws]
        self._library.learn(fresh, plan.comparisons(len(fresh) * sweeps))
        return rounds

    def _rooted(self, draws: list[Draw]) -> list[RootedDraw]:
        return [RootedDraw.of(draw, self.schedule.populations, self.outgroup) for draw in draws]


def _some(chains: Iterable[list[Draw]], count: int = _LESSONS) -> list[ArrayGraph]:
    """Evenly spaced draws of each chain, ending with its last."""
    spaced = (draws[:: -max(len(draws) // count, 1)][:count] for draws in chains)
    return [state_of(draw.nodes) for draws in spaced for draw in draws]


def _merit(sample: RootedDraw) -> float:
    return sample.log_likelihood - _COST_OF_A_MIGRATION * len(sample.claims.admixtures)
