"""The checks that every analysis makes of a fit, for summary.json and the report."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from bayesmix._blocks.doubts import causes, is_corrected, overcorrection
from bayesmix._checks.misfit import ABSORBED, misfit_of
from bayesmix._checks.overall import overall_test, population_tests, worst_quartets
from bayesmix._checks.without_graph import disagreements, second_opinions
from bayesmix._fit.fitted import FittedGraph
from bayesmix._genotypes.source import some
from bayesmix._support.errors import quoted
from bayesmix._support.folders import plain
from bayesmix._values.findings import BEST_GRAPH, Finding
from bayesmix._values.noise import clear_z, standard_error

LEVEL = 0.05
# One missing edge among many populations shows in an f4 sooner than overall. The stricter level
# keeps the false warnings of the two tests together near that of one.
_F4_LEVEL = 0.01
_NAMED = 5
_FEW_GROUPS = 10

Entry = dict[str, Any]

_caution = partial(Finding, BEST_GRAPH, "caution")
NO_BLOCKS = _caution(
    "A matrix has no genomic blocks, so the test of fit, the f4 residuals, the misfit by "
    "population, the influence of blocks and the posterior over graphs are not available, and "
    "residuals are not calibrated.",
    "Give the allele counts or genotypes to get them.",
)

_TIP_LEVEL = 0.005


def check_fit(fit: FittedGraph) -> tuple[Entry, tuple[Finding, ...]]:
    """The entry ``checks`` of summary.json, and what needs care because of it."""
    entry: Entry = {}
    if not fit.data.n_blocks:
        return entry, (NO_BLOCKS,)
    findings = tuple(finding for check in _CHECKS for finding in check(fit, entry))
    return plain(entry | {"doubts": list(causes(fit.data))}), findings


def _misfit(fit: FittedGraph, entry: Entry) -> Iterator[Finding]:
    """The three tests of fit give one warning between them, after that of any negative tip."""
    entry |= plain(overall_test(fit)._asdict()) | {"worst_f4": None}
    for worst in worst_quartets(fit, 1):
        numbers = {"z": worst.z, "p_value": worst.p_value, "n_tested": worst.n_tested}
        entry["worst_f4"] = {"populations": list(worst[:4]), **numbers}
    ratio, p_value = population_tests(fit)
    worst_first = np.lexsort((-ratio, p_value))
    misfits = [fit.data.populations[k] for k in worst_first if p_value[k] <= LEVEL]
    entry["worst_populations"] = misfits[:_NAMED]
    yield from (tips := list(_tip_findings(fit)))
    if not (evidence := _evidence(entry)):
        return
    where = f" The misfit is largest at {quoted(misfits[:3])}." if misfits else ""
    text = (
        f"The graph does not explain all of the data: {evidence}.{where} Its weights and "
        "intervals may be biased."
    )
    start = "Once the cause of the negative length is clear, try" if tips else "Try"
    remedy = f"{start} more migrations (-m), or leave out a population that fits badly (--drop)."
    if doubts := causes(fit.data):
        text += f" This may be an artefact of the data, which have {'; and '.join(doubts)}."
        remedy = "Mend that before raising -m, since a migration would only hide it."
    yield _caution(text, remedy)


def power_findings(fit: FittedGraph, entry: Entry | None = None) -> Iterator[Finding]:
    """Why passing the tests would say little, if that is so."""
    misfit = misfit_of(fit, "The test of fit")
    if not misfit.degrees_of_freedom:
        yield _caution(
            "This graph has as many free parameters as the data have independent numbers, so it "
            "fits exactly and cannot be tested. A perfect fit is then no evidence for it."
        )
    elif len(misfit.raw) < _FEW_GROUPS:
        yield _caution(
            f"With only {len(misfit.raw)} blocks the tests of fit can detect little: no p-value "
            f"can be much below {2 ** (1 - len(misfit.raw)):.2g}.",
            "Use a smaller --block-size or more SNPs.",
        )


def _without_graph(fit: FittedGraph, entry: Entry) -> Iterator[Finding]:
    opinions = second_opinions(fit)
    entry["qpadm"] = [row._asdict() for row in opinions]
    yield from disagreements(opinions)


# Each check adds its numbers to the entry, and yields what needs care. Their order is the output's.
_CHECKS = (_misfit, power_findings, _without_graph)


def _evidence(entry: Entry) -> str:
    p_value, quartet = entry["p_value"], entry["worst_f4"]
    if p_value is not None and p_value <= LEVEL:
        return (
            f"its squared residuals are {entry['misfit_ratio']:.2f} times what sampling error "
            f"would give (p = {p_value:.2g})"
        )
    if quartet and quartet["p_value"] <= _F4_LEVEL:
        return (
            f"the f4 of {quoted(quartet['populations'])} is {abs(quartet['z']):.1f} standard "
            f"errors from its value (p = {quartet['p_value']:.2g} for the worst of "
            f"{quartet['n_tested']:,})"
        )
    return ""


def negative_tips(fit: FittedGraph) -> list[tuple[str, float, float]]:
    """The name, length and z of each tip that is clearly negative when set free, worst first."""
    misfit = misfit_of(fit, "The check of the tips")
    i, j = np.triu_indices(len(misfit.metric.transform))
    limit = clear_z(_TIP_LEVEL / len(fit.data.populations), len(misfit.whitened))
    found = []
    for name, column in zip(fit.data.populations, misfit.metric.transform.T, strict=True):
        slope = column[i] * column[j] * np.where(i == j, 1, np.sqrt(2))
        own = slope - slope @ misfit.absorbed.T @ misfit.absorbed
        if misfit.degrees_of_freedom and own @ own > ABSORBED * slope @ slope:
            lengths = misfit.whitened @ own / (own @ own)
            if lengths.mean() < -limit * (error := standard_error(lengths)) < 0:
                found.append((name, float(lengths.mean()), float(lengths.mean() / error)))
    return sorted(found, key=lambda tip: tip[2])


def _tip_findings(fit: FittedGraph) -> Iterator[Finding]:
    """The correction can shorten a tip by two samples' noise at most, and admixture by more."""
    if not (tips := negative_tips(fit)):
        return
    data, (name, length, z) = fit.data, tips[0]
    noise = data.sampling_noise * is_corrected(data)
    admixture = "the population is admixed in a way that this graph lacks (-m)"
    if doubts := causes(data):
        why = f"The likely cause is that the data have {'; and '.join(doubts)}."
    elif -length * (1 + 2 / z) < noise[data.populations.index(name)] + noise.max():
        why = (
            f"The sample-size correction may overshoot, as it does when {overcorrection(data)}. "
            f"If it does not, {admixture}."
        )
    else:
        why = f"The likely cause is that {admixture}."
    listed = some((tip[0] for tip in tips), 5)
    yield _caution(
        f"The data ask for a negative length for the tip{'s' * (len(tips) > 1)} of {listed} "
        f"({length:.2g}, z = {z:.1f}{' for the first' * (len(tips) > 1)}).",
        why,
    )
