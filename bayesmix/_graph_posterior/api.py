"""The posterior over graphs from end to end."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from bayesmix._checks.summary import check_fit
from bayesmix._compare.scores import block_count
from bayesmix._fit.design import Design
from bayesmix._fit.fitted import fit_graph
from bayesmix._graph_posterior.answers import Answers
from bayesmix._graph_posterior.cautions import about_chains, about_noise, judge_fit
from bayesmix._graph_posterior.chain import Chain, start_at
from bayesmix._graph_posterior.journal import Journal, stored_seed
from bayesmix._graph_posterior.model import ChainModel
from bayesmix._graph_posterior.noise import LearntNoise
from bayesmix._graph_posterior.prior import limits_for, prior_for
from bayesmix._graph_posterior.result import GraphDraws, GraphPosterior
from bayesmix._graph_posterior.sampler import Sampled, Sampler
from bayesmix._graph_posterior.schedule import ODDS, SCOUTS, ChainOptions, Schedule
from bayesmix._search.api import search_graphs
from bayesmix._search.found import FoundGraphs, Search
from bayesmix._search.settings import Names, Settings
from bayesmix._support.errors import InputError, warn
from bayesmix._support.files import StrPath
from bayesmix._support.progress import showing_progress, stage
from bayesmix._support.tasks import check_workers, resolve_seed
from bayesmix._support.views import View, unwrap, wrap
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.dataset import Data, Dataset
from bayesmix._values.findings import worst_first
from bayesmix._values.rooting import outer_side

PURPOSE = "The posterior over graphs"


def sample_graphs(
    data: Data | Search,
    *,
    root: Names = None,
    migrations: int | None = None,
    required: Iterable[Sequence[Any]] = (),
    unadmixed: Names = (),
    admix_outgroup: bool = False,
    effort: float = 1.0,
    migration_odds: float = ODDS,
    store: StrPath | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> GraphPosterior:
    """Sample whole graphs, with any number of migrations, to give each claim a probability.

    The chains start from different graphs of a search, and run until they agree or reach a limit.

    Parameters
    ----------
    data
        From `read_data`; or a `Search`, which brings its own outgroup and rules.
    root, required, unadmixed, admix_outgroup
        As for `search`. Every draw obeys them.
    migrations
        How many the search for starting graphs adds; by default one for five populations. It does
        not limit the posterior.
    effort
        Scales the least and the most steps. Raise it if the chains do not converge.
    migration_odds
        About the prior's P(m + 1 migrations) / P(m).
    store
        A file for the finished rounds. The same call resumes from it after an interruption.
    seed
        The same seed gives the same result on any workers. By default the search's, or a new one.
    jobs
        Local worker processes; all cores by default.
    scheduler
        The address of a Dask scheduler.
    progress
        Show a progress bar, with the time to expect.

    Examples
    --------
    >>> found = sample_graphs(data, root="Out", seed=1)
    >>> found.converged, sorted(found.admixed.query("probability > 0.9").index)
    (True, ['Delta', 'Lake'])
    """
    options, rules = ChainOptions(effort, migration_odds), (root, None, required, unadmixed)
    settings = Settings(*rules, admix_outgroup)
    given = unwrap(cast("View[Dataset | FoundGraphs]", data))
    if not isinstance(given, Dataset | FoundGraphs):
        raise TypeError(f"sample_graphs takes Data or a Search, not {type(data).__name__}.")
    if isinstance(given, FoundGraphs) and (settings != Settings() or migrations is not None):
        raise InputError("A Search brings its own outgroup, rules and migrations. Give them there.")
    check_data(given.best.data if isinstance(given, FoundGraphs) else given)
    check_workers(jobs, scheduler)
    if seed is None:
        seed = given.seed if isinstance(given, FoundGraphs) else stored_seed(store)
    seed = resolve_seed(seed)
    with showing_progress(progress):
        if isinstance(given, Dataset):
            wanted = starting_migrations(given) if migrations is None else migrations
            given = search_graphs(given, settings, wanted, seed, jobs)
        found = posterior_over_graphs(given, options, seed, jobs, scheduler, store)
    warn(found.warnings)
    return wrap(found)


def starting_migrations(data: Dataset) -> int:
    """How many the search for starting graphs adds, unless the user says."""
    return len(data.populations) // 5


def check_data(data: Dataset) -> None:
    block_count(data, PURPOSE)
    if len(data.populations) < 3:
        raise InputError(f"{PURPOSE} needs three populations or more.")


def posterior_over_graphs(
    search: FoundGraphs,
    options: ChainOptions,
    seed: int,
    jobs: int | None = 1,
    scheduler: str | None = None,
    store: StrPath | None = None,
) -> GraphDraws:
    """`sample_graphs`, issuing no warning."""
    data, populations = search.best.data, search.best.graph.populations
    schedule = Schedule.of(len(populations), options.effort)
    with stage(f"Sampling graphs ({_expected(schedule)})", schedule.most_sweeps) as advance:
        model, noise = _model(search, options.odds)
        starts = _starts(search, model, seed)
        side = search.settings.root or outer_side(search.best.graph)
        outgroup = sum(1 << populations.index(name) for name in side)
        journal = Journal(store, seed, (model, starts, schedule))
        sampler = Sampler(model, noise, outgroup, schedule, seed, jobs, scheduler, journal, advance)
        sampled = sampler.sample(starts)
    return _answered(sampled, data, outgroup, options, seed)


def _answered(
    sampled: Sampled, data: Dataset, outgroup: int, options: ChainOptions, seed: int
) -> GraphDraws:
    populations, noise = tuple(sorted(data.populations)), sampled.noise
    with threadpool_limits(1):
        answers = Answers(sampled.chains, populations, outgroup, noise, sampled.agreement.within())
        central = answers.samples[answers.central].state
        fit = fit_graph(data, central.graph(populations), restarts=False)
        checks = check_fit(fit)[0]
        verdict = judge_fit(answers, noise, fit, checks)
    findings = [
        *about_noise(noise, data.n_blocks),
        *verdict.findings,
        *about_chains(sampled.agreement, options.effort),
    ]
    return GraphDraws(
        fit=fit,
        seed=seed,
        findings=worst_first(findings),
        sampled=sampled,
        answers=answers,
        checks=checks,
        some_graph_fits=verdict.some_graph_fits,
        settings={"effort": options.effort, "migration_odds": options.odds},
    )


def _model(search: FoundGraphs, odds: float) -> tuple[ChainModel, LearntNoise]:
    """With the populations in the graph's order, which is the same however the data list them."""
    populations = search.best.graph.populations
    data = search.best.data.subset(populations)
    designs = [Design(fit.graph, populations) for fit in (search.best, search.by_migrations[0])]
    samples = data.population_samples.values()
    heterozygosity = np.array(
        [sample.heterozygosity for sample in samples] or [0.0] * len(populations)
    )
    with threadpool_limits(1):
        noise = LearntNoise.of(data.moments.require_blocks(PURPOSE).noise, designs, heterozygosity)
    prior = prior_for(designs[0], data.sampling_noise, data.moments.standard_errors.mean(), odds)
    return ChainModel(noise.likelihood, prior, limits_for(search)), noise


def _starts(search: FoundGraphs, model: ChainModel, seed: int) -> list[Chain]:
    """The best graph, the one with the fewest migrations, and others as unlike as there are."""
    data, populations, levels = (
        search.best.data,
        search.best.graph.populations,
        search.by_migrations,
    )
    fewest = levels[0]
    if search.settings.start is not None and fewest.graph.migrations:
        anew = replace(search.settings, start=None, rearrange=True)
        fewest = search_graphs(data, anew, 0, seed, runners_up=False).best
    fits = (search.best, fewest, levels[len(levels) // 2], *search.candidates[:0:-1])
    states = (
        ArrayGraph.of(graph, populations) for graph in dict.fromkeys(fit.graph for fit in fits)
    )
    if not (chains := list(filter(None, (start_at(model, state) for state in states)))):
        raise InputError(
            f"{PURPOSE} has no graph to start from, since each of the search's has an admixture "
            "directly below its root. Name an outgroup (--root) that is not admixed."
        )
    return chains[:SCOUTS]


def _expected(schedule: Schedule) -> str:
    least, most = (
        f"{seconds / 60:.0f} min" if seconds > 90 else f"{max(seconds, 1):.0f} s"
        for seconds in schedule.seconds
    )
    return f"until the chains agree: {least} to {most} of CPU time"
