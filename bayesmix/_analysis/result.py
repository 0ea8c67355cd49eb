"""A whole analysis, as users hold it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from bayesmix._analysis.output import write_results
from bayesmix._analysis.parts import Parts, notes, summarise
from bayesmix._support.errors import warn
from bayesmix._support.files import StrPath
from bayesmix._support.tables import html_card
from bayesmix._support.views import View, unwrap
from bayesmix._values.findings import Finding, warnings_of

if TYPE_CHECKING:
    import pandas as pd

    from bayesmix._analysis.samples import Samples
    from bayesmix._compare.choice import MigrationChoice
    from bayesmix._compare.comparison import Comparison
    from bayesmix._compare.support import Support
    from bayesmix._fit.fitted import Fit
    from bayesmix._graph_posterior.result import GraphPosterior
    from bayesmix._posterior.result import Posterior
    from bayesmix._search.found import Search

_SHOWN = ["weight_ml", "jackknife_se", "mean", "lower", "upper", "support", "identified"]


class Analysis(View[Parts]):
    """Everything that `run` found. A part that was not asked for is None.

    Attributes
    ----------
    fit : Fit
        The graph that is reported: the one with the highest likelihood, or the one given.
    search : Search or None
    posterior : Posterior or None
        That of ``fit``.
    posteriors : dict
        The `Posterior` of each candidate that was sampled, by name, from 'candidate 1' on.
    comparison : Comparison or None
        Of the best candidates, under the same names.
    choice : MigrationChoice or None
    support : Support or None
    graph_posterior : GraphPosterior or None
        The probability of each claim, over all graphs.
    summary_posterior : Posterior or None
        That of its summary graph, ``graph_posterior.fit``.
    samples : Samples or None
        The checks of the individuals, if the data have any.
    seed : int
    findings : tuple of Finding
        What needs care, from the data and from every step, the worst first.
    warnings : tuple of str
        The findings that are more than notes, as text.
    """

    fit: "Fit"
    search: "Search | None"
    posterior: "Posterior | None"
    posteriors: "Mapping[str, Posterior]"
    comparison: "Comparison | None"
    choice: "MigrationChoice | None"
    support: "Support | None"
    graph_posterior: "GraphPosterior | None"
    summary_posterior: "Posterior | None"
    samples: "Samples | None"
    seed: int
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]

    @property
    def migrations(self) -> "pd.DataFrame":
        """The reported graph's migrations, with the columns of the fit, posterior and support."""
        table = (self.posterior or self.fit).migrations
        if self.support is None:
            return table
        return table.join(self.support.migrations.drop(columns=["source", "target"]))

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json, as a new dictionary of plain values."""
        return summarise(unwrap(self))

    def save(self, folder: StrPath) -> None:
        """Write the results into a folder, as the commands do.

        The results of an earlier run there are replaced, all together or not at all. No other
        file is touched.
        """
        warn(warnings_of(write_results(unwrap(self), folder)))

    def _repr_html_(self) -> str:
        parts = unwrap(self)
        if parts.graph_posterior is not None and parts.request.settings.start is None:
            events = parts.graph_posterior.event_lines
            return html_card("Analysis, over all graphs", None, (*events, *self.warnings))
        table = self.migrations.filter(_SHOWN)
        return html_card(f"Analysis: {parts.fit.headline}", table, (*notes(parts), *self.warnings))
