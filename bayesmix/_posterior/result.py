"""The posterior of one graph."""

import json
import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmix._fit.fitted import Fit, FittedGraph
from bayesmix._fstats import api as fstats
from bayesmix._posterior import summaries
from bayesmix._posterior.coordinates import quantiles
from bayesmix._posterior.diagnostics import (
    WIDEST_INTERVAL,
    Diagnostics,
    likelihood_warnings,
    sensitivity_table,
    weight_warnings,
)
from bayesmix._posterior.draws import FORMAT_VERSION, Groups, read_draws, values_of, write_draws
from bayesmix._posterior.versions import groups_of, to_arviz
from bayesmix._support.errors import InputError, warn
from bayesmix._support.files import StrPath
from bayesmix._support.tables import html_card
from bayesmix._support.views import View, forwarded, unwrap
from bayesmix._values.priors import Prior, parse_prior
from bayesmix._version import __version__

if TYPE_CHECKING:
    import pandas as pd

_CONDITIONAL = "Intervals are 95%, equal-tailed, and conditional on this graph."
_FLAGS = ["identified", "prior_dominated", "two_modes", "straddles_half"]


@dataclass(frozen=True, eq=False, repr=False)
class FitDraws:
    """Draws of one graph's weights and drifts, with their summaries."""

    fit: FittedGraph
    seed: int | None
    groups: Groups
    convergence: Diagnostics
    # likelihood, priors (text), draws and chains
    settings: dict[str, Any]
    # Of each drift and then each weight: the prior, or for a user's model its 95% interval.
    priors: tuple[Prior, ...] | np.ndarray
    # Warnings from the sampling itself, such as of a prior that was not used.
    notes: tuple[str, ...] = ()

    @cached_property
    def draws(self) -> Any:
        """ArviZ's own type, with ``weight`` by ``migration`` and ``drift`` by ``branch``."""
        return to_arviz({name: g.copy() for name, g in self.groups.items()}, self.attributes)

    @property
    def diagnostics(self) -> dict[str, float]:
        """``max_rhat``, ``min_ess`` (bulk or tail) and the number of ``divergences``."""
        names = ("max_rhat", "min_ess", "divergences")
        return {name: getattr(self.convergence, name) for name in names}

    @property
    def migrations(self) -> "pd.DataFrame":
        """`Fit.migrations` with each weight's posterior and its flags.

        ``identified`` is also False where the interval is wider than 0.5. ``prior_dominated``
        marks an interval nearly as wide as the prior's, ``two_modes`` a posterior with separate
        peaks, and ``straddles_half`` one that leaves open which source is "the migration".
        """
        table = self._summarised(self.fit.migrations, slice(len(self.fit.design.drift), None))
        table["identified"] &= table["upper"] - table["lower"] <= WIDEST_INTERVAL
        table["two_modes"] = np.array([summaries.has_two_modes(w) for w in self.weight.T], bool)
        table["straddles_half"] = (table["lower"] < 0.5) & (table["upper"] > 0.5)
        return table

    @property
    def drifts(self) -> "pd.DataFrame":
        """`Fit.drifts` with each posterior. One that is ``prior_dominated`` is not identified."""
        table = self._summarised(self.fit.drifts, slice(len(self.fit.design.drift)))
        table["identified"] &= ~table["prior_dominated"]
        return table

    @property
    def ancestry(self) -> "pd.DataFrame":
        """The share of each population's ancestry that came through each migration.

        It is the weight, diluted by later admixture. Shares that the graph makes zero have no
        row. ``identified`` is False if a weight that the share depends on is not identified.
        """
        import pandas as pd

        design, identified = self.fit.design, self.migrations["identified"].to_numpy()
        # Row 0 is a point inside the bounds, and row k + 1 has weight k changed.
        probes = 0.3 + 0.1 * np.eye(len(identified) + 1, len(identified), -1)
        probed = summaries.ancestry_shares(design, probes)
        depends = ~np.isclose(probed[1:], probed[0], rtol=1e-9, atol=0)
        population, migration = np.nonzero(probed[0].T)
        shares = summaries.ancestry_shares(design, self.weight)[:, migration, population]
        labels = [
            np.array(design.populations)[population],
            np.array(design.weight_labels)[migration],
        ]
        index = pd.MultiIndex.from_arrays(labels, names=["population", "migration"])
        table = pd.DataFrame(summaries.intervals(shares), index)
        return table.assign(identified=~depends[~identified].any(0)[migration, population])

    def sensitivity(self) -> "pd.DataFrame":
        """How far each posterior moves when the prior or the likelihood is raised to a power.

        This is ArviZ's power scaling (Kallioinen et al. 2024), where above 0.05 is sensitive.
        A flat prior is the same at any power, so it cannot show here.

        Returns
        -------
        pandas.DataFrame
            By variable and label: ``prior``, ``likelihood`` and a ``diagnosis`` in words.
        """
        return sensitivity_table(self.fit.design, self.groups, self.values)

    def save(self, path: StrPath) -> None:
        """Write the draws, seed and settings as netCDF, for `arviz.from_netcdf` or `from_draws`."""
        write_draws(self.groups, self.attributes, path)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What needs care in this posterior. The fit and the data keep their own warnings."""
        return (
            *self.convergence_warnings,
            *likelihood_warnings(self.fit, self.settings["likelihood"]),
            *self.notes,
            *weight_warnings(self.fit, self.migrations),
        )

    def __repr__(self) -> str:
        return f"<Posterior: {self.headline}>"

    def html(self) -> str:
        table = self.migrations[["weight_ml", "mean", "sd", "lower", "upper", *_FLAGS]]
        notes = (_CONDITIONAL, *self.fit.warnings, *self.warnings)
        return html_card(f"Posterior: {self.headline}", table, notes)

    @property
    def headline(self) -> str:
        found = self.convergence
        return (
            f"{len(self.fit.data.populations)} populations, m = {self.weight.shape[1]}, "
            f"{found.draws:,} draws, R-hat {found.max_rhat:.3f}, ESS {found.min_ess:,.0f}, "
            f"{found.divergences:,} divergences"
        )

    @property
    def convergence_warnings(self) -> tuple[str, ...]:
        return tuple(self.convergence.warnings(len(self.values)))

    @cached_property
    def values(self) -> np.ndarray:
        return values_of(self.fit.design, self.groups["posterior"])

    @property
    def drift(self) -> np.ndarray:
        return np.concatenate(self.values[..., : len(self.fit.design.drift)])

    @property
    def weight(self) -> np.ndarray:
        return np.concatenate(self.values[..., len(self.fit.design.drift) :])

    @property
    def weight_priors(self) -> tuple[Prior | None, ...]:
        if isinstance(self.priors, tuple):
            return self.priors[len(self.fit.design.drift) :]
        return (None,) * len(self.fit.design.weight)

    @cached_property
    def _prior_intervals(self) -> np.ndarray:
        known = self.priors
        return quantiles(known, summaries.LEVELS) if isinstance(known, tuple) else known

    @property
    def attributes(self) -> dict[str, Any]:
        settings = dict(self.settings)
        if isinstance(self.priors, tuple):
            settings["each_prior"] = [str(prior) for prior in self.priors]
        return {
            "format_version": FORMAT_VERSION,
            "bayesmix_version": __version__,
            # As text, since a seed can be longer than netCDF's integers.
            **({} if self.seed is None else {"seed": str(self.seed)}),
            "settings": json.dumps(settings),
        }

    def _summarised(self, table: "pd.DataFrame", columns: slice) -> "pd.DataFrame":
        found = summaries.intervals(np.concatenate(self.values[..., columns]))
        ends = np.array([found["lower"], found["upper"]])
        dominated = summaries.prior_dominated(ends, self._prior_intervals[:, columns])
        return table.assign(**found, prior_dominated=dominated)

    def implied(self, table: "pd.DataFrame", quartet: str) -> "pd.DataFrame":
        design = self.fit.design
        quartets = np.column_stack(
            [table[name].map(design.index).to_numpy(int) for name in quartet]
        )
        return table.assign(**summaries.f4_intervals(design, self.drift, self.weight, quartets))


class Posterior(View[FitDraws]):
    """Draws of one graph's weights and drifts, with their summaries. Made by `sample`.

    Every table has the columns ``mean``, ``sd``, ``lower`` and ``upper``. The last two are the
    equal-tailed 95% interval, which is conditional on the graph.

    Attributes
    ----------
    fit : Fit
    seed : int or None
        None for another sampler's draws.
    """

    fit: Fit
    seed: int | None
    draws: Any
    diagnostics: dict[str, float]
    migrations: "pd.DataFrame"
    drifts: "pd.DataFrame"
    ancestry: "pd.DataFrame"
    warnings: tuple[str, ...]
    sensitivity = forwarded(FitDraws.sensitivity)
    save = forwarded(FitDraws.save)

    @classmethod
    def from_draws(cls, fit: Fit, draws: Any) -> "Posterior":
        """The summaries of draws that were saved, or that another sampler took from `build_model`.

        Parameters
        ----------
        fit
            The fit that the model was built from.
        draws
            ArviZ data with ``weight`` and ``drift`` in its posterior, or the path of a netCDF file.
        """
        require_fit(fit)
        posterior = FitDraws(unwrap(fit), *imported_draws(unwrap(fit), draws))
        warn(posterior.warnings)
        return cls(posterior)

    def f2(self, a: fstats.Choice = None, b: fstats.Choice = None) -> "pd.DataFrame":
        """The table of the observed `bayesmix.f2`, with the posterior of the graph's own f2."""
        return unwrap(self).implied(fstats.f2(self.fit.data, a, b), "abab")

    def f3(
        self, a: fstats.Choice = None, b: fstats.Choice = None, c: fstats.Choice = None
    ) -> "pd.DataFrame":
        """The table of the observed `bayesmix.f3`, with the posterior of the graph's own f3."""
        return unwrap(self).implied(fstats.f3(self.fit.data, a, b, c), "abac")

    def f4(
        self,
        a: fstats.Choice = None,
        b: fstats.Choice = None,
        c: fstats.Choice = None,
        d: fstats.Choice = None,
    ) -> "pd.DataFrame":
        """The table of the observed `bayesmix.f4`, with the posterior of the graph's own f4."""
        return unwrap(self).implied(fstats.f4(self.fit.data, a, b, c, d), "abcd")


def imported_draws(
    fit: FittedGraph, draws: Any
) -> tuple[int | None, Groups, Diagnostics, dict[str, Any], tuple[Prior, ...] | np.ndarray]:
    """The fields of `FitDraws` that follow its fit, from a file or the user's own sampler."""
    if isinstance(draws, str | os.PathLike):
        draws = read_draws(draws)
    groups = groups_of(draws)
    if "posterior" not in groups:
        raise InputError(
            "The draws must be ArviZ data with a posterior group, as pymc.sample returns, or the "
            "path of such a file."
        )
    values = values_of(fit.design, groups["posterior"])
    if "covariance" in groups.get("observed_data", {}):
        require_same_data(fit, groups["observed_data"]["covariance"].values, "The draws are")
    diverging = groups["sample_stats"].get("diverging", 0) if "sample_stats" in groups else 0
    ours = draws.attrs if "bayesmix_version" in draws.attrs else {}
    settings = {"likelihood": None, "priors": "not known", "draws": values.shape[1]}
    settings |= {"chains": len(values), **json.loads(ours.get("settings", "{}"))}
    priors = tuple(map(parse_prior, settings.pop("each_prior", ())))
    seed = int(ours["seed"]) if "seed" in ours else None
    diagnostics = Diagnostics.of(values, np.asarray(diverging))
    return seed, groups, diagnostics, settings, priors or prior_intervals(fit, groups)


def prior_intervals(fit: FittedGraph, groups: Groups) -> np.ndarray:
    """(2, parameters): the 95% intervals of the prior draws, or NaN where there are none."""
    design = fit.design
    try:
        return np.quantile(values_of(design, groups["prior"]), summaries.LEVELS, axis=(0, 1))
    except (KeyError, InputError):
        return np.full((2, len(design.drift) + len(design.weight)), np.nan)


def require_fit(fit: Any) -> None:
    if not isinstance(unwrap(fit), FittedGraph):
        raise InputError(
            f"A posterior needs a Fit, not a {type(fit).__name__}: give bayesmix.fit(data, graph), "
            "or the .best of a search."
        )


def require_same_data(fit: FittedGraph, covariance: np.ndarray, subject: str) -> None:
    own = fit.data.moments.covariance
    if own.shape != covariance.shape or not np.allclose(own, covariance, 1e-6, 1e-9 * own.max()):
        raise InputError(
            f"{subject} for other data than this fit's. Read the same input with the same options."
        )
