"""What the steps of an analysis gave, and as summary.json. Only a posterior needs pandas."""

import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from bayesmix._fit.fitted import FittedGraph
from bayesmix._individuals.survey import SAMPLES
from bayesmix._search.found import FoundGraphs
from bayesmix._support.folders import FORMAT_VERSION, plain
from bayesmix._values.findings import BEST_GRAPH, Finding, Severity, warnings_of, worst_first
from bayesmix._values.graph import Migration
from bayesmix._version import __version__

if TYPE_CHECKING:
    from bayesmix._analysis.request import RunRequest
    from bayesmix._analysis.samples import CheckedSamples
    from bayesmix._compare.choice import CrossValidation
    from bayesmix._compare.comparison import Ranking
    from bayesmix._compare.support import Replicates
    from bayesmix._graph_posterior.result import GraphDraws
    from bayesmix._individuals.carriers import Carriers
    from bayesmix._posterior.result import FitDraws

Rows = list[dict[str, Any]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parts:
    """The result of each step of an analysis. One that was not asked for is None."""

    fit: FittedGraph
    search: FoundGraphs | None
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


def named_candidates(fits: tuple[FittedGraph, ...]) -> dict[str, FittedGraph]:
    return {f"candidate {number}": fit for number, fit in enumerate(fits, 1)}


def summarise(parts: Parts) -> dict[str, Any]:
    """It holds nothing that depends on the workers or the clock, so a seed reproduces it."""
    fit, data = parts.fit, parts.fit.data
    summary = {
        "format_version": FORMAT_VERSION,
        "seed": parts.seed,
        "populations": data.populations,
        "n_snps": data.n_snps,
        "n_blocks": data.n_blocks,
        **_graph_entry(fit, parts.posterior),
        **finding_entries(parts, parts.findings),
        "drifts": _drift_rows(fit, parts.posterior),
        "checks": parts.checks,
        **_optional_entries(parts),
        "data": data.summary(),
        "settings": _settings(parts),
        "versions": _versions(sampled=parts.posterior is not None),
    }
    if parts.support is not None:
        for row, extra in zip(summary["migrations"], parts.support.migration_rows, strict=True):
            row.update(extra)
    return dict(plain(summary))


def finding_entries(parts: Parts, findings: Iterable[Finding]) -> dict[str, list[Any]]:
    findings = worst_first(findings)
    return {
        "findings": [each._asdict() for each in findings],
        "warnings": list(warnings_of(findings)),
        "notes": [*notes(parts), *(str(each) for each in findings if each.severity == "note")],
    }


def notes(parts: Parts) -> Iterator[str]:
    """What a reader must know about the numbers, even when nothing went wrong."""
    yield "Estimates, errors and posterior intervals are conditional on this graph being right."
    if parts.graph_posterior is not None:
        yield "The probabilities over graphs, and the intervals beside them, are not."
    if parts.fit.graph.migrations:
        yield (
            "The search chose the migrations on the same data, so their p-values are optimistic."
            if parts.search
            else "P-values are optimistic if the graph was chosen with the help of these data."
        )
    yield from parts.comparison.caveats if parts.comparison else ()


def _optional_entries(parts: Parts) -> dict[str, Any]:
    entries: dict[str, Any] = {"candidates": _candidates(parts)}
    if parts.posterior is not None:
        entries["ancestry"] = parts.posterior.ancestry.reset_index().to_dict("records")
    if parts.search is not None:
        entries["search"] = _search_entry(parts.search)
        if parts.search.placement_rows:
            entries["placements"] = parts.search.placement_rows
    if (pruning := parts.request.pruning) and pruning.populations:
        entries["pruned"] = {"populations": pruning.populations, "migrations": pruning.migrations}
    if parts.comparison is not None:
        entries["comparison"] = parts.comparison.summary(parts.posteriors.values())
    if parts.samples is not None:
        entries["samples"] = parts.samples.summary()
    if parts.choice is not None:
        entries["choice"] = parts.choice.summary()
    if (found := parts.graph_posterior) is not None:
        entries["graph_posterior"] = found.summary()
        conditional = _graph_entry(found.fit, parts.summary_posterior)
        entries["graph_posterior"]["summary_graph"]["conditional"] = conditional
        for row in entries["graph_posterior"]["events"]:
            if row["label"] in parts.carriers:
                row["carriers"] = parts.carriers[row["label"]].entry()
        if parts.support is not None:
            for row, event in zip(
                entries["graph_posterior"]["events"], found.answers.events, strict=True
            ):
                row["support"] = parts.support.share_with(event.alternatives)
    if parts.support is not None:
        entries["bootstrap"] = parts.support.summary()
        del entries["bootstrap"]["resumed"]
    return entries


def _graph_entry(fit: FittedGraph, posterior: "FitDraws | None") -> dict[str, Any]:
    entry = {**_likelihood_entry(fit), "migrations": _migration_rows(fit, posterior)}
    if posterior is not None:
        entry["diagnostics"] = dict(posterior.diagnostics)
    entry["equivalents"] = [
        {"migrations": [_ends(migration) for migration in graph.migrations]}
        for graph in fit.equivalents or ()
    ]
    entry["warnings"] = fit.warnings + (posterior.warnings if posterior else ())
    return entry


def _likelihood_entry(fit: FittedGraph) -> dict[str, Any]:
    return {
        "n_migrations": len(fit.graph.migrations),
        "log_likelihood": fit.log_likelihood,
        "variance_explained": fit.variance_explained,
    }


def _candidates(parts: Parts) -> Rows:
    """Those that were compared or sampled in full, and the rest without the costly jackknife."""
    fits = named_candidates(parts.search.candidates if parts.search else ())
    return [
        {"name": name, **_graph_entry(fit, parts.posteriors.get(name))}
        if number < parts.request.candidates
        else {"name": name, **_likelihood_entry(fit), "migrations": _estimates(fit)}
        for number, (name, fit) in enumerate(fits.items())
    ]


def _search_entry(search: FoundGraphs) -> dict[str, Any]:
    return {
        "starts": search.starts,
        "starts_at_best": search.starts_at_best,
        "by_migrations": [_likelihood_entry(fit) for fit in search.by_migrations],
    }


def _estimates(fit: FittedGraph) -> Rows:
    identified = fit.identified[len(fit.design.drift) :]
    rows = zip(fit.graph.migrations, identified, fit.by_bounds, strict=True)
    return [
        {**_ends(each), "weight_ml": each.weight, "identified": known, "by_bounds": bounded}
        for each, known, bounded in rows
    ]


def _ends(migration: Migration) -> dict[str, Any]:
    return {"label": migration.label, "source": migration.source, "target": migration.target}


def _migration_rows(fit: FittedGraph, posterior: "FitDraws | None") -> Rows:
    if posterior is not None:
        return posterior.migrations.reset_index(names="label").to_dict("records")
    errors = fit.jackknife
    tests = zip(errors.weight, errors.weight_se, errors.z, errors.p_value, strict=True)
    return [
        row | dict(zip(("jackknife_weight", "jackknife_se", "z", "p_value"), test, strict=True))
        for row, test in zip(_estimates(fit), tests, strict=True)
    ]


def _drift_rows(fit: FittedGraph, posterior: "FitDraws | None") -> Rows:
    if posterior is not None:
        return posterior.drifts.reset_index(names="label").to_dict("records")
    design = fit.design
    return [
        {
            "label": label,
            "drift_ml": design.drift[k],
            "jackknife_se": fit.jackknife.drift_se[k],
            "identified": fit.identified[k],
        }
        for k, label in enumerate(design.drift_labels)
    ]


def _settings(parts: Parts) -> dict[str, Any]:
    request, settings = parts.request, parts.request.settings
    return {
        "root": settings.root,
        "migrations": request.migrations,
        "max_migrations": request.max_migrations,
        "graph_given": settings.start is not None,
        "searched": parts.search is not None,
        "rearrange": parts.search is not None and settings.rearrange,
        "required": [migration.label for migration in settings.required],
        "unadmixed": settings.unadmixed,
        "admix_outgroup": settings.admix_outgroup,
        "effort": settings.effort,
        "candidates": request.candidates,
        "bootstrap": request.bootstrap,
        **(parts.posterior.settings if parts.posterior else {}),
    }


def _versions(sampled: bool) -> dict[str, str]:
    libraries = ("numpy", "numba", *(("pymc", "nutpie", "arviz") if sampled else ()))
    ours = {"bayesmix": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in libraries}
