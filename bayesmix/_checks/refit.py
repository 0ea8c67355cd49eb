"""A fit repeated without one population."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesmix._checks.tables import goodness_table
from bayesmix._fit.fitted import Fit, FittedGraph, fit_graph
from bayesmix._support.errors import InputError, require_populations
from bayesmix._support.tables import html_card
from bayesmix._support.views import View
from bayesmix._values.pruning import without_leaf
from bayesmix._values.standard_form import standard_form

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_LEFT = 3


@dataclass(frozen=True, eq=False, repr=False)
class Refitted:
    """A fit without one population, beside the fit with it."""

    population: str
    fit: FittedGraph
    whole: FittedGraph
    # For each migration that is left, its node and the parent that gives the migration's share.
    sources: dict[str, str]

    @property
    def migrations(self) -> "pd.DataFrame":
        """Each weight of the whole graph, with its jackknife error, before and after.

        ``weight_without`` is NaN for a migration that went with the population, and for a weight
        that the other populations do not determine.
        """
        table = self.whole.migrations[["weight_ml", "jackknife_se", "identified"]].copy()
        after = {}
        for migration, row in zip(
            self.fit.graph.migrations, self.fit.migrations.itertuples(), strict=True
        ):
            if row.identified:
                same_side = migration.parent == self.sources[migration.child]
                share = row.weight_ml if same_side else 1 - row.weight_ml
                after[migration.child] = (share, row.jackknife_se)
        rows = [after.get(m.child, (np.nan, np.nan)) for m in self.whole.graph.migrations]
        table[["weight_without", "jackknife_se_without"]] = np.reshape(rows, (-1, 2))
        return table

    @property
    def goodness_of_fit(self) -> "pd.DataFrame":
        """`checks.goodness_of_fit` with the population and without it."""
        return goodness_table(
            {f"with {self.population}": self.whole, f"without {self.population}": self.fit}
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs care in the new fit."""
        return self.fit.warnings

    def __repr__(self) -> str:
        return f"<Refit without '{self.population}': {self.fit.headline}>"

    def html(self) -> str:
        card = html_card(f"Without {self.population}", self.migrations, self.warnings)
        if self.fit.data.n_blocks:
            card += html_card("Test of fit", self.goodness_of_fit)
        return card


class Refit(View[Refitted]):
    """A fit without one population, beside the fit with it. Made by `checks.refit_without`.

    Attributes
    ----------
    population : str
        The one left out.
    fit : Fit
        The same graph less that leaf, fitted to the other populations. Every check takes it.
    """

    population: str
    fit: Fit
    migrations: "pd.DataFrame"
    goodness_of_fit: "pd.DataFrame"
    warnings: tuple[str, ...]


def refit(fit: FittedGraph, population: str) -> Refitted:
    populations = fit.data.populations
    require_populations([population], populations, "population")
    if len(populations) <= _FEWEST_LEFT:
        raise InputError(
            f"Without '{population}' only {len(populations) - 1} populations would be left, and "
            f"a graph needs {_FEWEST_LEFT}."
        )
    graph = standard_form(without_leaf(fit.graph, population))
    data = fit.data.subset([name for name in populations if name != population])
    sources = {migration.child: migration.parent for migration in graph.migrations}
    return Refitted(population, fit_graph(data, graph), fit, sources)
