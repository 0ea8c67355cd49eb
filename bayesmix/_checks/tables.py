"""The checks' numbers as labelled frames."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayesmix._checks.overall import overall_test
from bayesmix._fit.fitted import FittedGraph
from bayesmix._search.suggest import suggest_migrations
from bayesmix._values.labels import numbered_repeats

if TYPE_CHECKING:
    import pandas as pd

_SPARE_SUGGESTIONS = 10


def goodness_table(fits: Mapping[str, FittedGraph]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame([overall_test(fit) for fit in fits.values()], list(fits))
    return table.assign(variance_explained=[fit.variance_explained for fit in fits.values()])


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
