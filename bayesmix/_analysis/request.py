"""What an analysis is to do, with everything refused that the populations' names can reveal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Literal

from bayesmix._graph_posterior.schedule import ODDS, ChainOptions
from bayesmix._search.settings import Settings
from bayesmix._support.errors import InputError, require_populations
from bayesmix._support.files import StrPath
from bayesmix._values.graph import structure
from bayesmix._values.pruning import Pruning
from bayesmix._values.rooting import rooted_on

if TYPE_CHECKING:
    from bayesmix._posterior.settings import Sampling

Migrations = int | Literal["auto"] | None


@dataclass(frozen=True, kw_only=True)
class RunRequest:
    """The arguments of `run`. The user's graph is ``settings.start``."""

    settings: Settings
    migrations: Migrations
    max_migrations: int | None
    rearrange: bool | None
    sampling: "Sampling | None"
    candidates: int
    bootstrap: int
    seed: int | None
    jobs: int | None
    scheduler: str | None
    output: StrPath | None
    graph_effort: float | None = None
    migration_odds: float = ODDS
    warnings: tuple[str, ...] = ()  # From reading the graph's file.
    pruning: Pruning | None = None

    def __post_init__(self) -> None:
        if self.migrations not in (None, "auto"):
            _require_count("number of migrations, if not 'auto',", self.migrations, 0)
        if self.max_migrations is not None:
            _require_count("most migrations to try", self.max_migrations, 0)
            if self.migrations != "auto":
                raise InputError("--max-migrations (max_migrations) is a limit for -m auto only.")
        _require_count("number of candidates", self.candidates, 1)
        _require_count("number of bootstrap replicates", self.bootstrap, 0)
        ChainOptions(self.graph_effort or 1.0, self.migration_odds)
        if self.seed is not None:
            _require_count("seed", self.seed, 0)
        if self.rearrange is not None and self.settings.start is None:
            raise InputError("There is no graph to keep or to rearrange. Give one with --graph.")

    @property
    def number(self) -> int | None:
        """The number of migrations, if it is asked for by number."""
        return None if self.migrations in (None, "auto") else int(self.migrations or 0)

    def searches(self, migrations: int) -> bool:
        """Whether a graph with this many migrations is searched for, or the user's is kept."""
        graph = self.settings.start
        if graph is None or self.rearrange or self.settings.required or self.graph_effort:
            return True
        return migrations > len(graph.migrations)

    def checked(self, populations: Sequence[str]) -> "RunRequest":
        """The request with its graph pruned and rooted, if it suits these populations."""
        settings, pruning = self.settings, None
        if settings.start is not None:
            require_populations(settings.root, populations, "outgroup")
            pruning = Pruning.of(settings.start, populations)
            graph, lacking = pruning.graph, settings.lacking(populations)
            graph = rooted_on(graph, settings.root) if settings.root and not lacking else graph
            settings = replace(settings, start=graph, rearrange=self.rearrange is not False)
            # A graph that is only fitted is taken as it is, even with an admixed outgroup.
            if not (lacking or self.searches(self.number or 0)) and self.migrations != "auto":
                admixed = not structure(graph).admixed_descendants.isdisjoint(settings.root)
                settings = replace(settings, admix_outgroup=settings.admix_outgroup or admixed)
        settings.check(populations, self.number or 0)
        if self.sampling is not None:
            self.sampling.check(populations)
        return replace(self, settings=settings, pruning=pruning)


def _require_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"The {name} must be a whole number, {least} or more, not {value!r}.")
