"""Does a graph fit, where does it fail, and what would help?

Each check takes a `Fit`, `Posterior`, `Search` or `Analysis`. None needs a seed or imports PyMC.
The p-values hold for a graph that was fixed beforehand; a search makes a graph look better.

>>> one_short = bayesmix.search(data, root="Out", migrations=1, seed=1)
>>> goodness_of_fit(one_short).p_value.item()
0.0001
>>> helpful_migrations(one_short).index[0]
'Forest -> Delta'
"""

from numbers import Integral as _Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmix._checks import misfit as _misfit
from bayesmix._checks import overall as _overall
from bayesmix._checks import summary as _summary
from bayesmix._checks import tables as _tables
from bayesmix._checks import without_graph as _without_graph
from bayesmix._checks.tables import Refit
from bayesmix._fit.fitted import FittedGraph
from bayesmix._support import errors as _errors
from bayesmix._support.views import unwrap, wrap

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "Refit",
    "goodness_of_fit",
    "helpful_migrations",
    "influential_blocks",
    "misfit_by_population",
    "qpadm_weights",
    "refit_without",
    "residuals",
    "worst_f4",
]


def goodness_of_fit(result: Any) -> "pd.DataFrame":
    """The overall test of fit, and the variance explained.

    On the true graph, what is left over in one stretch of the genome says nothing about another.
    The test asks whether the stretches agree more than they do when their signs are flipped at
    random. It holds with linkage, with few blocks and with more entries than blocks.

    Returns
    -------
    DataFrame
        One row. ``misfit_ratio`` is the squared residual over what sampling error would give,
        about 1 on the true graph. ``p_value`` is small when the graph does not fit; 0.0001 is
        the least it can be. Both are NaN when ``degrees_of_freedom`` is 0. ``n_groups`` is the
        number of stretches, each made of neighbouring blocks. ``variance_explained`` is
        TreeMix's measure, which can be above 0.99 for a clearly wrong graph.
    """
    fit = _fit_of(result)
    table = _tables.goodness_table({"overall": fit})
    _errors.warn(map(str, _summary.power_findings(fit)))
    return table


def residuals(result: Any) -> "pd.DataFrame":
    """What the graph leaves unexplained in each entry of the covariance.

    Returns
    -------
    DataFrame
        One row for each pair ``population_1``, ``population_2``, and each population with
        itself. ``residual`` is ``observed`` less the maximum-likelihood ``expected``: positive
        where two populations are more alike than the graph says. Its ``standard_error`` allows
        for the fitting, so ``z`` has an sd near 1 on the true graph (NaN without blocks).
        ``z_plain`` divides by the error of the observed entry instead, and is not calibrated.
        ``predictive_mean``, ``predictive_lower`` and ``predictive_upper`` say where the entry of
        a new data set would fall with probability 95%, given the graph: from the draws of a
        `Posterior`, or from the normal approximation around a `Fit`.
    """
    import pandas as pd

    fit = _fit_of(result)
    posterior = _posterior_of(result)
    draws = posterior and (posterior.drift, posterior.weight)
    names = np.array(fit.data.populations, dtype=object)
    i, j = np.triu_indices(len(names))
    columns = {name: m[i, j] for name, m in _misfit.residual_columns(fit, draws).items()}
    if not fit.data.n_blocks:
        _errors.warn([str(_summary.NO_BLOCKS)])
    return pd.DataFrame({"population_1": names[i], "population_2": names[j], **columns})


def worst_f4(result: Any, *, count: int = 10) -> "pd.DataFrame":
    """The ``count`` statistics f4(a, b; c, d) that lie furthest from the graph's values.

    Up to 40 populations every f4 is looked at. With more, each population is paired with ten
    near and far ones, and every f4 between those pairs is.

    Returns
    -------
    DataFrame
        By ``p_value``, then by ``z``; empty below four populations. Numbers are as in `residuals`.
        A positive ``residual`` means that a and c, or b and d, share more than the graph says.
        ``p_value`` is the chance that the worst of ``n_tested`` is this bad on the true graph,
        so it needs no further correction; 0.001 is the least it can be.
    """
    import pandas as pd

    rows = _overall.worst_quartets(_fit_of(result), _checked_count(count))
    return pd.DataFrame(rows, columns=list(_overall.Quartet._fields))


def misfit_by_population(result: Any) -> "pd.DataFrame":
    """The test of fit for the part of the residual that goes with each population.

    A missing migration shows at its recipient and its donor, and at their closest relatives.

    Returns
    -------
    DataFrame
        Indexed by population, the worst first. ``misfit_ratio`` is about 1 on the true graph.
        ``p_value`` allows for the number of populations; 0.001 is the least it can be. Both are
        NaN for a population that the graph would fit whatever its data.
    """
    return _tables.population_table(_fit_of(result))


def influential_blocks(result: Any, *, count: int = 3) -> "pd.DataFrame":
    """For each weight that the data determine, the ``count`` blocks that move it most.

    Returns
    -------
    DataFrame
        ``migration``; the ``block``, counted from 1, and its ``location``; the
        ``weight_without`` that block; and the ``change``, also in jackknife standard errors
        (``change_in_se``). Each of B alike blocks moves a weight by about 1 / sqrt(B) errors.
        A change above 0.7 means that one block makes half of the weight's variance.
    """
    return _tables.influence_table(_fit_of(result), _checked_count(count))


def helpful_migrations(result: Any, *, count: int = 5) -> "pd.DataFrame":
    """The ``count`` single migrations that would improve the fit most, with nothing else moved.

    Returns
    -------
    DataFrame
        Indexed by migration, least misfit first: its ``source`` and ``target`` populations, its
        ``weight_ml``, whether that is ``identified``, and the ``log_likelihood_gain``. Some edge
        always gains, so the gain is no test. ``misfit_ratio`` and ``p_value`` are those of
        `goodness_of_fit` with the migration added, and ``graph`` is that `Graph`.
    """
    return _tables.suggestion_table(_fit_of(result), _checked_count(count))


def qpadm_weights(result: Any) -> "pd.DataFrame":
    """Each migration's weight by `bayesmix.qpadm`, which needs no graph, beside the graph's.

    The graph only chooses a target, two sources and references for which qpAdm estimates that
    weight. A disagreement means that the graph's weight rests on its other parts.

    Returns
    -------
    DataFrame
        Indexed by migration. The graph's ``weight_ml`` and ``jackknife_se`` stand beside
        ``qpadm_weight`` and ``qpadm_se``, which belong to the first of the ``sources``. ``z`` is
        their difference in errors, and ``agrees`` is False if that is beyond chance at the 5% level
        over all the migrations. ``p_value`` tests qpAdm's model of the ``target``; with only two
        ``references`` it is NaN. Where there is no comparison, ``note`` says why.
    """
    import pandas as pd

    rows = _without_graph.second_opinions(_fit_of(result))
    _errors.warn(map(str, _without_graph.disagreements(rows)))
    columns = list(_without_graph.SecondOpinion._fields)
    return pd.DataFrame(rows, columns=columns).set_index("migration")


def refit_without(result: Any, population: str) -> Refit:
    """Fit the same graph again without one population, to see what rests on it.

    Returns
    -------
    Refit
        Its tables ``migrations`` and ``goodness_of_fit`` set the two fits side by side.
    """
    refitted = _tables.refit(_fit_of(result), population)
    _errors.warn(refitted.warnings)
    return wrap(refitted)


def _posterior_of(result: Any) -> Any:
    """The result if it is a Posterior, an Analysis's Posterior, or None."""
    value = unwrap(result)
    return value if hasattr(value, "drift") else getattr(value, "posterior", None)


def _fit_of(result: Any) -> FittedGraph:
    value = unwrap(result)
    for found in value, getattr(value, "fit", None), getattr(value, "best", None):
        if isinstance(found, FittedGraph):
            return found
    raise TypeError(
        f"A check takes a Fit, Posterior, Search or Analysis, not {type(result).__name__}. "
        "For a graph, give it bayesmix.fit(data, graph)."
    )


def _checked_count(count: int) -> int:
    if not isinstance(count, _Integral) or count < 1:
        raise _errors.InputError(f"count must be a whole number, 1 or more, not {count!r}.")
    return int(count)
