"""When the probabilities must not be taken at face value, and how far."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmix._checks.overall import overall_test
from bayesmix._fit.fitted import FittedGraph, fit_graph
from bayesmix._graph_posterior.answers import Answers, event_tag
from bayesmix._graph_posterior.continuous import continuous_fit
from bayesmix._graph_posterior.model import ChainLikelihood
from bayesmix._graph_posterior.noise import LearntNoise
from bayesmix._graph_posterior.schedule import AGREE, Agreement
from bayesmix._graph_posterior.trace import RootedDraw
from bayesmix._support.errors import counted, joined, listed
from bayesmix._values.claims import ADMIXED, SURE
from bayesmix._values.findings import Finding

_CLEAR_EXCESS = 1.25  # a factor on the noise that the posterior leaves no doubt of
_MUCH = 2.0  # one that is worth a warning whatever the events
_LEVEL, _FITS = 0.01, 0.05
_FEW_BLOCKS = 20
_MANY_MIGRATIONS = 3
_CLEAR_LEAD = 10  # in AIC
_BEYOND_DOUBT = 0.99
_TRIED = 5  # draws with one more migration than the summary graph
_LINKED, _FEW_STRETCHES = 1.5, 30


class FitVerdict(NamedTuple):
    some_graph_fits: bool
    findings: list[Finding]


def judge_fit(
    answers: Answers, noise: LearntNoise, fit: FittedGraph, checks: dict[str, Any]
) -> FitVerdict:
    """``fit`` and ``checks`` are the summary graph's."""
    factors = np.array([sample.noise_factor for sample in answers.samples])
    is_noisy = np.quantile(factors, 0.05) > _CLEAR_EXCESS
    is_rejected = checks["p_value"] is not None and checks["p_value"] <= _LEVEL
    pulses = int(np.median([len(sample.claims.admixtures) for sample in answers.samples]))
    may_lack_one = is_rejected and not is_noisy and pulses < _MANY_MIGRATIONS
    if may_lack_one and (weak := _one_more_pulse(answers, fit, checks["p_value"])):
        return FitVerdict(True, [_unless_artefact(weak, checks["doubts"])])
    misfits = is_noisy or is_rejected
    if (misfits or pulses >= _MANY_MIGRATIONS) and rival_fits(answers.samples, noise.likelihood):
        return FitVerdict(False, [_unless_artefact(_continuous(), checks["doubts"])])
    if misfits:
        unexplained = _unexplained(answers, noise, checks)
        return FitVerdict(False, [_unless_artefact(unexplained, checks["doubts"])])
    return FitVerdict(True, [])


def rival_fits(samples: Sequence[RootedDraw], likelihood: ChainLikelihood) -> bool:
    """Whether the graphs lack a clear lead over continuous migration."""
    factors = np.array([sample.noise_factor for sample in samples])
    counts = np.array([len(sample.claims.admixtures) for sample in samples])
    # The draws' mean misfit already exceeds the least by about one for each parameter.
    parameters = 2 * len(likelihood.products[0]) - 3 + 3 * counts.mean()
    graphs = np.mean(_squares(samples, likelihood.entries) / factors) + parameters
    squares, numbers = continuous_fit(likelihood)
    return bool(squares / np.median(factors) + 2 * numbers < graphs + _CLEAR_LEAD)


def about_noise(noise: LearntNoise, blocks: int) -> Iterator[Finding]:
    stretches = blocks / noise.linkage
    if noise.linkage > _LINKED and stretches < _FEW_STRETCHES:
        yield Finding(
            "linkage",
            "serious",
            "Neighbouring blocks are so correlated that the probabilities over graphs cannot be "
            f"trusted: the {blocks:,} blocks count as only about {stretches:.0f} independent ones. "
            "The SNPs may come from one short stretch of a chromosome, whose history need not be "
            "that of the populations.",
            "Use SNPs from the whole genome; a larger --block-size does not mend this.",
        )
    elif blocks < _FEW_BLOCKS:
        yield Finding(
            "blocks",
            "caution",
            f"With only {blocks} blocks the noise is poorly known, so the probabilities over "
            "graphs may be too sure.",
            "Use a smaller --block-size, or more SNPs.",
        )
    if len(noise.bends):
        yield Finding(
            "recurrent mutation",
            "note",
            "The largest distances are shorter than the rest imply, as when sites mutate more than "
            "once and lineages differ in their rates. The probabilities over graphs allow for "
            "that. The best single graph and the tests of fit do not, and may show false gene "
            "flow.",
            "To check a claim, try --transversions, or leave out the most distant species "
            "(--drop).",
        )


def about_chains(agreement: Agreement, effort: float) -> Iterator[Finding]:
    if not agreement.within():
        why = (
            f"they differ by up to {agreement.disagreement:.2f} in a probability"
            if agreement.disagreement > AGREE
            else f"a probability still has a Monte Carlo error of {agreement.error:.2f}"
        )
        yield Finding(
            "convergence",
            "serious",
            f"The chains over graphs have not converged: {why}. They cross too seldom between "
            "graphs that fit about equally.",
            "Do not quote their probabilities before a longer run "
            f"(--graph-effort {max(4 * effort, 1):g}), or one on fewer populations (--keep).",
        )


def _squares(samples: Sequence[RootedDraw], entries: float) -> np.ndarray:
    """Each draw's sum of squared residuals, in units of the sampling variance."""
    fit, factor = np.array([(s.log_likelihood, s.noise_factor) for s in samples]).T
    return (-2 * fit - entries * np.log(factor)) * factor


def _one_more_pulse(answers: Answers, fit: FittedGraph, p_value: float) -> Finding | None:
    """Whether one of the best draws with a further migration passes the test of fit."""
    count, populations = len(fit.graph.migrations), fit.graph.populations
    richer = [s for s in answers.samples if len(s.claims.admixtures) == count + 1]
    for sample in sorted(richer, key=lambda each: -each.log_likelihood)[:_TRIED]:
        other = fit_graph(fit.data, sample.state.graph(populations), restarts=False)
        if not (passed := overall_test(other).p_value) <= _FITS:
            own = {each.target for each in answers.samples[answers.central].claims.admixtures}
            targets = {each.target for each in sample.claims.admixtures}
            into = answers.names(
                max(targets - own or targets, key=lambda g: answers.chance((ADMIXED, g)))
            )
            graph = f"The summary graph, with {counted(count, 'pulse')}," if count else "A tree"
            exactly = "exactly" if np.isnan(passed) else f"(p = {passed:.2g})"
            return Finding(
                "fit",
                "caution",
                f"{graph} is rejected by the test of fit (p = {p_value:.2g}), and one "
                f"{'more ' * bool(count)}pulse fits {exactly}, for example into "
                f"{'the ancestor of ' * (len(into) > 1)}{listed(into)}. That is a sign of gene "
                "flow, but too weak a one to be sure of any event.",
                "Do not report that there was none. More SNPs could place it.",
            )
    return None


def _continuous() -> Finding:
    return Finding(
        "continuous migration",
        "serious",
        "No graph with a few pulses fits these data better than continuous migration between the "
        "populations does. Even a probable event then shows only shared ancestry: it need not "
        "have come in one pulse, and other SNPs may give it other ends.",
        "Do not report the events as history. Fewer populations, further apart (--keep), may fit.",
    )


def _unexplained(answers: Answers, noise: LearntNoise, checks: dict[str, Any]) -> Finding:
    """How much is left, among whom, and which sure events are large beside it."""
    entries = noise.likelihood.entries
    factor = np.median([sample.noise_factor for sample in answers.samples])
    excess = max(np.mean(_squares(answers.samples, entries)) - entries, 0.0)
    sure = {event_tag(k): e for k, e in enumerate(answers.events) if e.probability > SURE}
    # A signal ignores that another tree may take up much of it, which the probability does not.
    small = [
        tag
        for tag, event in sure.items()
        if event.whole < _BEYOND_DOUBT
        or answers.signals.size(next(iter(event.alternatives))) < excess
    ]
    worst = checks["worst_populations"][:3]
    text = "Some of the history is unexplained"
    if checks["p_value"] is not None:
        text += (
            f": the summary graph's squared residuals are {checks['misfit_ratio']:.1f} times what "
            f"sampling error would give (p = {checks['p_value']:.2g})"
        )
    text += f", most of all at {joined(worst)}." if worst else "."
    text += (
        " Weak pulses, or some continuous migration, would do that. The probabilities allow for "
        f"{factor:.1f} times the sampling variance."
    )
    if small:
        stand = [tag for tag in sure if tag not in small]
        text += f" What is left is enough to move or undo {joined(small)}."
        text += f" {joined(stand)} stand{'s' * (len(stand) == 1)} clear of it." * bool(stand)
    elif sure:
        text += " Each sure event is a larger signal than all that is left, and stands."
    remedy = (
        "Report the misfit beside the claims, and do not say that there was no other gene flow."
    )
    if worst and (small or not sure):
        remedy += f" See whether they last without {worst[0]} (--drop)."
    return Finding(
        "fit", "caution" if small or not sure or factor > _MUCH else "note", text, remedy
    )


def _unless_artefact(finding: Finding, doubts: Sequence[str]) -> Finding:
    if not doubts:
        return finding
    causes = "; and ".join(doubts)
    return finding._replace(
        severity="serious" if finding.severity == "serious" else "caution",
        text=f"{finding.text} This may be an artefact of the data, which have {causes}.",
        remedy="Mend that first.",
    )
