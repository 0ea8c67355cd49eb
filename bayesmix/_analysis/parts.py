"""What the steps of an analysis gave. `Analysis` is its view."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from bayesmix._individuals.advice import SAMPLES
from bayesmix._values.findings import BEST_GRAPH, Finding, Severity, warnings_of, worst_first

if TYPE_CHECKING:
    from bayesmix._analysis.request import RunRequest
    from bayesmix._analysis.samples import CheckedSamples
    from bayesmix._compare.choice import CrossValidation
    from bayesmix._compare.comparison import Ranking
    from bayesmix._compare.support import Replicates
    from bayesmix._fit.fitted import FittedGraph
    from bayesmix._graph_posterior.result import GraphDraws
    from bayesmix._individuals.carriers import Carriers
    from bayesmix._posterior.result import FitDraws
    from bayesmix._search.found import FoundGraphs


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parts:
    """The result of each step of an analysis. One that was not asked for is None."""

    fit: "FittedGraph"
    search: "FoundGraphs | None"
    posteriors: "Mapping[str, FitDraws]" = field(default_factory=dict)
    comparison: "Ranking | None" = None
    choice: "CrossValidation | None"
    support: "Replicates | None" = None
    graph_posterior: "GraphDraws | None" = None
    summary_posterior: "FitDraws | None" = None
    samples: "CheckedSamples | None" = None
    seed: int
    step_findings: tuple[Finding, ...]  # as the steps gave them
    checks: dict[str, Any] = field(default_factory=dict)
    carriers: "Mapping[str, Carriers]" = field(default_factory=dict)  # by the event's label
    replicates: bytes = b""  # The content of bootstrap.jsonl.
    request: "RunRequest"

    @property
    def posterior(self) -> "FitDraws | None":
        return next(iter(self.posteriors.values()), None)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Beside an answer over all graphs, the faults of the best one matter little.

        Individuals that can make a claim come before all else.
        """
        findings = sorted(self.step_findings, key=lambda each: each[:2] != (SAMPLES, "serious"))
        if self.graph_posterior is None or self.request.settings.start is not None:
            return worst_first(findings)
        lesser: Severity = "note" if self.request.migrations is None else "minor"
        return worst_first(
            each._replace(severity=lesser) if each.kind == BEST_GRAPH else each for each in findings
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return warnings_of(self.findings)

    def __repr__(self) -> str:
        return f"<Analysis: {self.fit.headline}>"


def named_candidates(fits: "tuple[FittedGraph, ...]") -> "dict[str, FittedGraph]":
    return {f"candidate {number}": fit for number, fit in enumerate(fits, 1)}
