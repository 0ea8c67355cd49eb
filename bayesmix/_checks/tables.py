"""The checks' numbers as labelled frames, and the fit repeated without one population."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesmix._checks.overall import overall_test, population_tests
from bayesmix._fit.fitted import Fit, FittedGraph, fit_graph
from bayesmix._search.api import suggest_migrations
from bayesmix._support.errors import InputError, require_populations
from bayesmix._support.tables import html_card
from bayesmix._support.views import View
from bayesmix._values.graph import numbered_repeats, standard_form
from bayesmix._values.pruning import without_leaf

if TYPE_CHECKING:
    import pandas as pd

_SPARE_SUGGESTIONS = 10

_FEWEST_LEFT = 3


def goodness_table(fits: Mapping[str, FittedGraph]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame([overall_test(fit) for fit in fits.values()], list(fits))
    return table.assign(variance_explained=[fit.variance_explained for fit in fits.values()])


def population_table(fit: FittedGraph) -> "pd.DataFrame":
    import pandas as pd

    ratio, p_value = population_tests(fit)
    names = pd.Index(fit.data.populations, name="population")
    table = pd.DataFrame({"misfit_ratio": ratio, "p_value": p_value}, names)
    return table.sort_values(["p_value", "misfit_ratio"], ascending=[True, False])


def influence_table(fit: FittedGraph, count: int) -> "pd.DataFrame":
    import pandas as pd

    fit.data.moments.require_blocks("The influence of blocks")
    design, jackknife, rows = fit.design, fit.jackknife, []
    for k in np.flatnonzero(jackknife.weight_se > 0):
        without = jackknife.weights[:, k]
        change = without - design.weight[k]
        for b in np.argsort(-np.abs(change), kind="stable")[:count]:
            place = (design.weight_labels[k], b + 1, fit.data.block_locations[b])
            rows.append((*place, without[b], change[b], change[b] / jackknife.weight_se[k]))
    columns = ["migration", "block", "location", "weight_without", "change", "change_in_se"]
    return pd.DataFrame(rows, columns=columns)


def suggestion_table(fit: FittedGraph, count: int) -> "pd.DataFrame":
    """The composite likelihood draws up a short list, which the test of fit then ranks.

    With many populations, that likelihood gains more from noise than from a weak, true edge.
    """
    import pandas as pd

    rows, labels = [], []
    for better, migration in suggest_migrations(fit, count + _SPARE_SUGGESTIONS):
        k = better.graph.migrations.index(migration)
        identified = better.identified[len(better.design.drift) + k]
        gain = better.log_likelihood - fit.log_likelihood
        test = overall_test(better)[:2] if fit.data.n_blocks else (np.nan, np.nan)
        rows.append((*migration[:3], identified, gain, *test, better.graph))
        labels.append(migration.label)
    columns = ["source", "target", "weight_ml", "identified", "log_likelihood_gain"]
    table = pd.DataFrame(rows, labels, [*columns, "misfit_ratio", "p_value", "graph"])
    # A graph with no ratio fits exactly. Without blocks none has one, and the order stays.
    table = table.sort_values("misfit_ratio", kind="stable", na_position="first")[:count]
    return table.set_axis(pd.Index(numbered_repeats(table.index), name="migration"))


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
