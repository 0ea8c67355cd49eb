"""What the steps of an analysis gave. `Analysis` adds the ways to show and save them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from bayesmix._individuals.advice import SAMPLES
from bayesmix._values.findings import BEST_GRAPH, Finding, Severity, warnings_of, worst_first

if TYPE_CHECKING:
    from bayesmix._analysis.request import Request
    from bayesmix._analysis.samples import Samples
    from bayesmix._compare.choice import MigrationChoice
    from bayesmix._compare.comparison import Comparison
    from bayesmix._compare.support import Support
    from bayesmix._fit.result import Fit
    from bayesmix._graph_posterior.result import GraphPosterior
    from bayesmix._individuals.carriers import Carriers
    from bayesmix._posterior.result import Posterior
    from bayesmix._search.result import Search


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parts:
    fit: "Fit"
    search: "Search | None"
    posteriors: "Mapping[str, Posterior]" = field(default_factory=dict)
    comparison: "Comparison | None" = None
    choice: "MigrationChoice | None"
    support: "Support | None" = None
    graph_posterior: "GraphPosterior | None" = None
    summary_posterior: "Posterior | None" = None
    samples: "Samples | None" = None
    seed: int
    _findings: tuple[Finding, ...]  # as the steps gave them
    _checks: dict[str, Any] = field(default_factory=dict)
    _carriers: "Mapping[str, Carriers]" = field(default_factory=dict)  # by the event's label
    _replicates: bytes = b""  # The content of bootstrap.jsonl.
    _request: "Request"

    @property
    def posterior(self) -> "Posterior | None":
        return next(iter(self.posteriors.values()), None)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Beside an answer over all graphs, the faults of the best one matter little.

        Individuals that can make a claim come before all else.
        """
        findings = sorted(self._findings, key=lambda each: each[:2] != (SAMPLES, "serious"))
        if self.graph_posterior is None or self._request.settings.start is not None:
            return worst_first(findings)
        lesser: Severity = "note" if self._request.migrations is None else "minor"
        return worst_first(
            each._replace(severity=lesser) if each.kind == BEST_GRAPH else each for each in findings
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.findings)


def named_candidates(fits: "tuple[Fit, ...]") -> "dict[str, Fit]":
    return {f"candidate {number}": fit for number, fit in enumerate(fits, 1)}
