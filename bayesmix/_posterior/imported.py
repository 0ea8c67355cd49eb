"""Draws that come from a file or from the user's own sampler."""

import json
import os
from typing import Any

import numpy as np

from bayesmix._fit.fitted import FittedGraph
from bayesmix._posterior.diagnostics import Diagnostics
from bayesmix._posterior.draws import Groups, read_draws, values_of
from bayesmix._posterior.summaries import LEVELS
from bayesmix._support.errors import InputError
from bayesmix._support.views import unwrap
from bayesmix._values.priors import Prior, parse_prior


def imported_draws(
    fit: FittedGraph, draws: Any
) -> tuple[int | None, Groups, Diagnostics, dict[str, Any], tuple[Prior, ...] | np.ndarray]:
    """The fields of a `Posterior` that follow its fit."""
    from bayesmix._posterior.versions import groups_of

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
        return np.quantile(values_of(design, groups["prior"]), LEVELS, axis=(0, 1))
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
