"""What a search found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayesmix._fit.fitted import Fit, FittedGraph
from bayesmix._search.settings import Settings
from bayesmix._support.tables import html_card
from bayesmix._support.views import View

if TYPE_CHECKING:
    import pandas as pd

_PLACEMENT_COLUMNS = [
    "population", "placement", "admixed", "log_likelihood", "score", "difference", "difference_se",
    "tied", "chosen",
]  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class FoundGraphs:
    """The graphs that a search found, with its settings."""

    by_migrations: tuple[FittedGraph, ...]
    candidates: tuple[FittedGraph, ...]
    starts: int
    starts_at_best: int
    seed: int
    warnings: tuple[str, ...]
    settings: Settings
    placement_rows: tuple[dict[str, Any], ...] = ()

    @property
    def best(self) -> FittedGraph:
        """The graph with the highest likelihood."""
        return self.candidates[0]

    @property
    def placements(self) -> "pd.DataFrame":
        """The best places for each population that the starting graph lacked, with the rest fixed.

        The held-out ``score``, ``difference`` and ``tied`` are as in `Comparison.table`, among one
        population's rows. ``chosen`` marks the placement that is the best graph.
        """
        import pandas as pd

        return pd.DataFrame(list(self.placement_rows), columns=_PLACEMENT_COLUMNS)

    def __repr__(self) -> str:
        return f"<Search: {self.best.headline}; {self._agreement}>"

    def html(self) -> str:
        import pandas as pd

        fits = self.by_migrations
        columns = {
            "log_likelihood": [f"{fit.log_likelihood:.2f}" for fit in fits],
            "variance_explained": [f"{fit.variance_explained:.2%}" for fit in fits],
            "migrations": ["; ".join(m.label for m in fit.graph.migrations) for fit in fits],
        }
        table = pd.DataFrame(columns, pd.Index([len(f.graph.migrations) for f in fits], name="m"))
        with pd.option_context("display.max_colwidth", None):
            return html_card(f"Search: {self._agreement}", table, self.warnings)

    @property
    def _agreement(self) -> str:
        return f"{self.starts_at_best} of {self.starts} starts reached the best graph"


class Search(View[FoundGraphs]):
    """The graphs that `search` found.

    Attributes
    ----------
    by_migrations : tuple of Fit
        The best graph at each number of migrations, from 0 up; or from the number that the
        starting graph and the required migrations bring.
    candidates : tuple of Fit
        The best graph and its runners-up, by composite likelihood. Each is followed by up to
        three that fit exactly as well with other recipients. Use `compare` to learn which of
        them the data can tell apart.
    starts, starts_at_best : int
        How many independent starts were made, and how many of them reached the best graph.
    seed : int
    warnings : tuple of str
        About the search. The data and each fit keep their own.
    """

    by_migrations: tuple[Fit, ...]
    candidates: tuple[Fit, ...]
    starts: int
    starts_at_best: int
    seed: int
    warnings: tuple[str, ...]
    best: Fit
    placements: "pd.DataFrame"
