"""The search as users call it, with a starting graph of any populations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from bayesmix._compare.placements import search_placing
from bayesmix._search.api import search_graphs
from bayesmix._search.found import Search
from bayesmix._search.settings import Names, Settings
from bayesmix._support.errors import warn
from bayesmix._support.progress import showing_progress
from bayesmix._support.seeds import resolve_seed
from bayesmix._support.views import unwrap, wrap
from bayesmix._values.dataset import Data
from bayesmix._values.graph import Graph
from bayesmix._values.pruning import Pruning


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
