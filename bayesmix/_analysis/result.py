"""A whole analysis, as users hold it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayesmix._analysis.output import write_results
from bayesmix._analysis.parts import Parts
from bayesmix._analysis.summary import notes, summarise
from bayesmix._support.errors import warn
from bayesmix._support.files import StrPath
from bayesmix._support.tables import html_card
from bayesmix._values.findings import warnings_of

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = ["weight_ml", "jackknife_se", "mean", "lower", "upper", "support", "identified"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Parts):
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
        return summarise(self)

    def save(self, folder: StrPath) -> None:
        """Write the results into a folder, as the commands do.

        The results of an earlier run there are replaced, all together or not at all. No other
        file is touched.
        """
        warn(warnings_of(write_results(self, folder)))

    def __repr__(self) -> str:
        return f"<Analysis: {self.fit._headline}>"

    def _repr_html_(self) -> str:
        if self.graph_posterior is not None and self._request.settings.start is None:
            events = self.graph_posterior._event_lines
            return html_card("Analysis, over all graphs", None, (*events, *self.warnings))
        table = self.migrations.filter(_SHOWN)
        return html_card(f"Analysis: {self.fit._headline}", table, (*notes(self), *self.warnings))
