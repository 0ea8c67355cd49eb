"""The whole analysis in one call, and the search alone."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from bayesmix._analysis.request import Migrations, RunRequest
from bayesmix._analysis.result import Analysis
from bayesmix._analysis.steps import analyse, check_resources
from bayesmix._compare.placements import search_placing
from bayesmix._graph_posterior.schedule import ODDS
from bayesmix._posterior.settings import Priors, Sampling
from bayesmix._search.api import search_graphs
from bayesmix._search.found import Search
from bayesmix._search.settings import Names, Settings
from bayesmix._support.errors import warn
from bayesmix._support.files import StrPath
from bayesmix._support.progress import showing_progress
from bayesmix._support.tasks import resolve_seed
from bayesmix._support.views import unwrap, wrap
from bayesmix._values.dataset import Data, Dataset
from bayesmix._values.graph import Graph
from bayesmix._values.pruning import Pruning


def run(
    data: Data,
    *,
    root: Names = None,
    migrations: Migrations = None,
    max_migrations: int | None = None,
    graph: Graph | None = None,
    rearrange: bool | None = None,
    required: Iterable[Sequence[Any]] = (),
    unadmixed: Names = (),
    admix_outgroup: bool = False,
    effort: float = 1.0,
    candidates: int = 5,
    bootstrap: int = 0,
    graph_effort: float | None = None,
    migration_odds: float = ODDS,
    posterior: bool = True,
    likelihood: str = "calibrated",
    weight_prior: Priors = None,
    drift_prior: Priors = None,
    draws: int | None = None,
    chains: int = 4,
    output: StrPath | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Analysis:
    """Search for graphs, give each claim a probability, and sample and test the best graphs.

    This is ``bayesmix run``, and with ``posterior=False`` it is ``bayesmix search``.

    Parameters
    ----------
    data
        From `read_data`.
    root, required, unadmixed, admix_outgroup, effort
        As for `search`.
    migrations
        How many, or 'auto' for `choose_migrations`. By default none, or those of ``graph``.
    max_migrations
        The most that 'auto' tries.
    graph
        Fit this graph, rooted on ``root`` if that is given. It is the start of a search only if
        ``migrations`` asks for more than it has, or if migrations are ``required``. Leaves that
        the data lack are pruned, and populations that it lacks are placed by a search.
    rearrange
        True searches from ``graph`` in any case. False only adds populations and migrations.
    candidates
        How many of the best graphs are compared and sampled.
    bootstrap
        How many searches on resampled blocks, for support values.
    graph_effort, migration_odds
        ``effort`` and ``migration_odds`` of `sample_graphs`; an effort of 0 skips it. By default it
        runs wherever there is a search and a ``posterior``, unless it may take over 15 minutes.
    posterior
        False leaves out the sampling and the report, and never imports PyMC.
    likelihood, weight_prior, drift_prior, draws, chains
        As for `sample`.
    output
        A folder to save the results in. Unlike with `Analysis.save`, it is checked before the
        work begins, and an interrupted bootstrap or posterior over graphs resumes from it.
    seed
        The same seed gives the same result on any workers. If None, one is drawn and kept.
    jobs
        Local worker processes; all cores by default.
    scheduler
        The address of a Dask scheduler, for the folds, the bootstrap and the chains over graphs.
    progress
        Show progress bars.

    Examples
    --------
    >>> analysis = run(data, root="Out", migrations=2, posterior=False, seed=1)
    >>> list(analysis.migrations.index)
    ['Forest -> Delta', 'Island -> Lake']
    >>> analysis.save("results")
    """
    if not isinstance(unwrap(data), Dataset):
        raise TypeError(f"run takes the result of read_data, not {type(data).__name__}.")
    sampling = Sampling(
        likelihood=likelihood,
        weight_prior=weight_prior,
        drift_prior=drift_prior,
        draws=draws,
        chains=chains,
    )
    request = RunRequest(
        settings=Settings(root, graph, required, unadmixed, admix_outgroup, effort),
        migrations=migrations,
        max_migrations=max_migrations,
        rearrange=rearrange,
        sampling=sampling if posterior else None,
        candidates=candidates,
        bootstrap=bootstrap,
        graph_effort=graph_effort,
        migration_odds=migration_odds,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        output=output,
    ).checked(data.populations)
    check_resources(request)
    with showing_progress(progress):
        analysis = analyse(unwrap(data), request)
    warn(message for message in analysis.warnings if message not in data.warnings)
    return wrap(analysis)


def search(
    data: Data,
    *,
    root: Names = None,
    migrations: int = 0,
    start: Graph | None = None,
    required: Iterable[Sequence[Any]] = (),
    unadmixed: Names = (),
    admix_outgroup: bool = False,
    effort: float = 1.0,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Search:
    """Search for the graphs with the highest composite likelihood.

    Parameters
    ----------
    data
        From `read_data`.
    root
        The outgroup: a name, or several. Without one the graph is rooted at its midpoint, or
        where ``start`` is.
    migrations
        How many in all. Those of ``start`` and ``required`` count, and set the least.
    start
        A graph to start from. Polytomies are resolved, and any part may be rearranged. Leaves that
        the data lack are pruned, and populations that it lacks are placed: with ``migrations`` at
        0, as admixed only where that predicts held-out blocks better.
    required
        Migrations that must be present, as ``(source, target)`` with a name or several at each
        end. A third item is a weight to start the fit from.
    unadmixed
        Populations that may have no admixed ancestor.
    admix_outgroup
        Allow migration into the outgroup.
    effort
        How hard to look; time is about proportional. Raise it when few starts agree.
    seed
        The same seed gives the same result at any ``jobs``. If None, one is drawn and kept.
    jobs
        Worker processes. By default all cores are used where the search is long enough to gain.
    progress
        Show a progress bar.

    Examples
    --------
    >>> found = search(data, root="Out", migrations=2, seed=1)
    >>> found.best.graph
    <Graph of 8 populations: Forest -> Delta; Island -> Lake>
    """
    settings = Settings(root, start, required, unadmixed, admix_outgroup, effort)
    pruning = None if start is None else Pruning.of(start, data.populations)
    settings, seed = replace(settings, start=pruning and pruning.graph), resolve_seed(seed)
    with showing_progress(progress):
        if settings.lacking(data.populations):
            found = search_placing(unwrap(data), settings, migrations or None, seed, jobs)
        else:
            found = search_graphs(unwrap(data), settings, migrations, seed, jobs)
    if pruning:
        found = replace(found, warnings=pruning.warnings + found.warnings)
    warn(found.warnings + found.best.warnings)
    return wrap(found)
