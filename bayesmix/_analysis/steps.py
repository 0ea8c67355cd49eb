"""The steps of an analysis, in order. None of them issues a warning."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from bayesmix._analysis import graphs
from bayesmix._analysis.output import check_output
from bayesmix._analysis.parts import Parts, named_candidates
from bayesmix._analysis.request import RunRequest
from bayesmix._analysis.samples import UNCHECKED, check_samples, why_not
from bayesmix._analysis.work import (
    NEW_REPLICATES,
    Work,
    check_unfinished,
    keeping,
    store_of,
    support_for,
)
from bayesmix._blocks.doubts import causes
from bayesmix._checks.summary import check_fit
from bayesmix._compare.bootstrap import resumed_seed
from bayesmix._compare.choice import CrossValidation, choose_number
from bayesmix._compare.comparison import Ranking, compare_graphs
from bayesmix._compare.placements import search_placing
from bayesmix._compare.scores import FEWEST_BLOCKS, block_count
from bayesmix._fit.fitted import FittedGraph, fit_graph
from bayesmix._individuals.survey import SAMPLES
from bayesmix._posterior.diagnostics import likelihood_warnings
from bayesmix._search.api import NO_OUTGROUP, search_graphs
from bayesmix._search.climber import TIE
from bayesmix._search.equivalents import with_equivalents
from bayesmix._search.found import FoundGraphs
from bayesmix._support.errors import InputError
from bayesmix._support.progress import stage
from bayesmix._support.tasks import check_workers, resolve_seed
from bayesmix._values.dataset import Dataset
from bayesmix._values.findings import BEST_GRAPH, Finding, Severity, findings_from

if TYPE_CHECKING:
    from bayesmix._graph_posterior.result import GraphDraws
    from bayesmix._posterior.result import FitDraws


def check_resources(request: RunRequest) -> None:
    """Refuse an output folder or workers that cannot be used."""
    if request.output is not None:
        check_output(request.output)
        check_unfinished(request.output)
    check_workers(request.jobs, request.scheduler)


def analyse(data: Dataset, request: RunRequest) -> Parts:
    """Do all that a checked request asks for, which includes saving if it names a folder."""
    if request.bootstrap:
        block_count(data, "The bootstrap")
    graphs.check_graph_request(data, request)
    search, analysis = _search(data, request, _seed(data, request))
    with keeping(analysis, request.output) as work:
        _check_individuals(work, data)
        _judge(work, search)
        # The bootstrap precedes the sampling, which a resumed run then need not do twice.
        _bootstrap(work, search, request)
        if graphs.is_wanted(request):
            graphs.sample_graphs_for(work, request)
        if (found := work.analysis.graph_posterior) is not None:
            search = _adopt_better(work, search, found)
            another = graphs.another_number(found, len(search.best.graph.migrations))
            work.add(findings_from(another, BEST_GRAPH))
        _sample(work, named_candidates(search.candidates[: request.candidates]), request)
        _sample_summary_graph(work, request)
    return work.analysis


def _seed(data: Dataset, request: RunRequest) -> int:
    """An interrupted run brings its own seed. Its bootstrap may refuse the request."""
    seed, store = request.seed, store_of(request)
    if store is not None:
        seed = resumed_seed(store, data, request.settings, request.number, seed)
    return resolve_seed(graphs.interrupted_seed(request) if seed is None else seed)


def _search(data: Dataset, request: RunRequest, seed: int) -> tuple[FoundGraphs, Parts]:
    choice = _choose(data, request, seed)
    wanted, searched = choice.migrations if choice else request.number, True
    if request.settings.lacking(data.populations):
        search = search_placing(data, request.settings, wanted, seed, request.jobs)
    elif request.searches(wanted or 0):
        scouted = choice.graphs if choice else ()
        search = search_graphs(
            data, request.settings, wanted or 0, seed, request.jobs, scouted=scouted
        )
    else:
        search, searched = _kept_graph(data, request, seed, wanted), False
    given = (*request.warnings, *(request.pruning.warnings if request.pruning else ()))
    findings = [
        *_data_findings(data),
        *findings_from(given, "given graph"),
        *findings_from([NO_OUTGROUP] * (NO_OUTGROUP in search.warnings), "root"),
        *_search_findings(search, choice),
    ]
    return search, Parts(
        fit=search.best,
        search=search if searched else None,
        choice=choice,
        seed=seed,
        step_findings=tuple(findings),
        request=request,
    )


def _search_findings(search: FoundGraphs, choice: CrossValidation | None) -> list[Finding]:
    texts = (*(choice.warnings if choice else ()), *search.warnings, *search.best.warnings)
    return findings_from((text for text in texts if text != NO_OUTGROUP), BEST_GRAPH)


def _data_findings(data: Dataset) -> Iterator[Finding]:
    """Those with a remedy are serious where the data have a fault that can make a false result."""
    severity: Severity = "serious" if causes(data) else "caution"
    for each in findings_from(data.warnings, "data"):
        yield each._replace(severity=severity if each.remedy else "caution")


def _choose(data: Dataset, request: RunRequest, seed: int) -> CrossValidation | None:
    if request.migrations != "auto":
        return None
    return choose_number(
        data,
        request.settings,
        seed,
        jobs=request.jobs,
        scheduler=request.scheduler,
        max_migrations=request.max_migrations,
    )


def _kept_graph(data: Dataset, request: RunRequest, seed: int, wanted: int | None) -> FoundGraphs:
    """The user's graph, as a search that found nothing else."""
    assert request.settings.start is not None
    fit = with_equivalents(fit_graph(data, request.settings.start), request.settings)
    if request.sampling is not None and (unused := request.sampling.priors(fit)[1]):
        raise InputError(unused[0])
    count, warnings = len(fit.graph.migrations), []
    if wanted is not None and wanted < count:
        warnings.append(
            f"The given graph has m = {count}, which is more than the m = {wanted} that was "
            "asked for or chosen. It was fitted as it is."
        )
    return FoundGraphs((fit,), (fit,), 1, 1, seed, tuple(warnings), request.settings)


def _check_individuals(work: Work, data: Dataset) -> None:
    if why_not(data) is None:
        found = check_samples(data)
        work.add(found.findings, samples=found)
    elif data.panel is None and data.summary().get("correction") == "individuals":
        work.add([Finding(SAMPLES, "note", UNCHECKED)])


def _judge(work: Work, search: FoundGraphs) -> None:
    """Test the best graph's fit, and compare the candidates."""
    data = search.best.data
    if data.n_blocks:
        checks, misfit = check_fit(search.best)
        work.add(misfit, checks=checks)
    candidates = named_candidates(search.candidates[: work.analysis.request.candidates])
    if len(candidates) > 1 and data.n_blocks >= FEWEST_BLOCKS:
        comparison = compare_graphs(data, candidates, searched=True)
        work.add(findings_from(_comparison_warnings(comparison), BEST_GRAPH), comparison=comparison)


def _adopt_better(work: Work, search: FoundGraphs, found: "GraphDraws") -> FoundGraphs:
    """Report a better graph that the chains led to, and judge it in place of the search's own.

    Neither the chains nor the bootstrap's replicates depend on it, so both resume as before.
    """
    before = work.analysis
    wanted = before.choice.migrations if before.choice else before.request.number or 0
    if (better := graphs.improved_search(search, found, wanted)) is None:
        return search
    note = (
        "The best graph was reached from the chains' draws. Its ln L is "
        f"{better.best.log_likelihood - search.best.log_likelihood:.2f} above that of the best "
        "from the search's own starts."
    )
    work.add(
        [*_search_findings(better, before.choice), Finding("search", "note", note)],
        outdated=BEST_GRAPH,
        fit=better.best,
        search=better,
        comparison=None,
        support=before.support and replace(before.support, graph=better.best.graph),
    )
    _judge(work, better)
    return better


def _bootstrap(work: Work, search: FoundGraphs, request: RunRequest) -> None:
    if request.bootstrap:
        work.checkpoint()
        store = work.resumable(NEW_REPLICATES)
        support = support_for(search, request, store)
        replicates = store.read_bytes() if store else b""
        work.add(
            findings_from(support.warnings, "bootstrap"), support=support, replicates=replicates
        )


def _sample(work: Work, candidates: Mapping[str, FittedGraph], request: RunRequest) -> None:
    if request.sampling is None:
        return
    work.checkpoint()
    from bayesmix._posterior.api import sample_posterior

    count = len(candidates)
    with stage(f"Sampling {count} posterior{'s' * (count > 1)}", count) as advance:
        for name, fit in candidates.items():
            before = work.analysis
            posterior = sample_posterior(fit, request.sampling, before.seed, request.jobs)
            warnings = _posterior_warnings(name, posterior, before)
            work.add(
                findings_from(warnings, BEST_GRAPH),
                posteriors={**before.posteriors, name: posterior},
            )
            advance(1)


def _sample_summary_graph(work: Work, request: RunRequest) -> None:
    before = work.analysis
    if request.sampling is None or before.graph_posterior is None:
        return
    from bayesmix._posterior.api import sample_posterior

    fit = before.graph_posterior.fit
    for posterior in before.posteriors.values():
        if _is_same(posterior.fit, fit):
            work.add(summary_posterior=posterior)
            return
    posterior = sample_posterior(fit, request.sampling, before.seed, request.jobs)
    warnings = (f"For the summary graph: {text}" for text in posterior.convergence_warnings)
    work.add(findings_from(warnings, "summary graph", "minor"), summary_posterior=posterior)


def _is_same(first: FittedGraph, second: FittedGraph) -> bool:
    shapes = [(f.graph.clades, [m[:2] for m in f.graph.migrations]) for f in (first, second)]
    return shapes[0] == shapes[1] and abs(first.log_likelihood - second.log_likelihood) < TIE


def _posterior_warnings(name: str, posterior: "FitDraws", before: Parts) -> Iterator[str]:
    """All of the reported graph's, and of the runners-up those that touch the averaged weights."""
    if not before.posteriors:
        # Data without blocks have said themselves that the intervals are not calibrated.
        said = tuple(likelihood_warnings(posterior.fit, None))
        yield from (message for message in posterior.warnings if message not in said)
    elif before.comparison is not None and name in before.comparison.tied:
        yield from (f"For {name}: {message}" for message in posterior.convergence_warnings)


def _comparison_warnings(comparison: Ranking) -> Iterator[str]:
    """Its caveats hold for every run, so they are among the summary's notes instead."""
    yield from (text for text in comparison.warnings if text not in comparison.caveats)
    if "candidate 1" not in comparison.tied:
        yield (
            f"The reported graph has the highest likelihood, but {comparison.tied[0]} predicts "
            "held-out blocks clearly better. Do not prefer the reported graph to it."
        )
