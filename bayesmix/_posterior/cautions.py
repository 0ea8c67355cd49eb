"""What a reader must know before quoting a posterior's intervals."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayesmix._fit.fitted import FittedGraph
from bayesmix._support.errors import quoted

if TYPE_CHECKING:
    import pandas as pd

# A weight whose 95% interval is wider than this is not determined.
WIDEST_INTERVAL = 0.5
_DISTANT_ERRORS = 3


def likelihood_warnings(fit: FittedGraph, likelihood: str | None) -> Iterator[str]:
    if fit.data.moments.blocks is None:
        yield (
            "These data have no genomic blocks, so the posterior uses the plain composite "
            "likelihood. Its intervals are not calibrated and can be several times too narrow. "
            "Allele counts or genotypes would give calibrated ones."
        )
    elif likelihood == "composite":
        yield (
            "The plain composite likelihood treats dependent entries as independent, so these "
            "intervals can be several times too narrow. Report the calibrated ones."
        )


def weight_warnings(fit: FittedGraph, table: "pd.DataFrame") -> Iterator[str]:
    """From `Posterior.migrations`. What the fit already warns of is not repeated."""
    determined = fit.identified[len(fit.design.drift) :]
    error = np.fmax(table["sd"], table["jackknife_se"])
    distant = np.abs(table["mean"] - table["weight_ml"]) > _DISTANT_ERRORS * error
    flagged = {
        "The data say little about the weight of {}: the 95% interval covers more than half of "
        "the range from 0 to 1. Do not report a single number.": determined & ~table["identified"],
        "The interval of {} is nearly as wide as its prior, so it reflects the prior more than "
        "the data.": table["prior_dominated"] & table["identified"],
        "The weight of {} has two modes: separate values fit about equally well, and the mean may "
        "lie where neither does. Look at its figure. The heights of the modes are reliable only "
        "if the sampler has converged.": table["two_modes"],
        "The weight of {} may lie on either side of 0.5, so the data do not say which of the two "
        "sources is the migration and which the main line of descent.": table["straddles_half"],
        f"The posterior of {{}} lies more than {_DISTANT_ERRORS} standard errors from the "
        "maximum-likelihood weight. Either a prior conflicts with the data, or the data constrain "
        "it only together with a branch that is close to zero.": distant & table["identified"],
    }
    for message, rows in flagged.items():
        if rows.any():
            yield message.format(quoted(table.index[rows]))
