"""The main checks as plain numbers and sentences, for summary.json and the report."""

import math
from typing import Any

import numpy as np

from bayesmix._blocks.doubts import causes
from bayesmix._checks.misfit import misfit_of
from bayesmix._checks.overall import overall_test, population_tests
from bayesmix._checks.quartets import worst_quartets
from bayesmix._checks.tips import tip_warnings
from bayesmix._checks.without_graph import disagreements, second_opinions
from bayesmix._fit.fitted import FittedGraph
from bayesmix._support.errors import quoted
from bayesmix._support.folders import plain

LEVEL = 0.05
# One missing edge among many populations shows in an f4 sooner than overall. The stricter level
# keeps the false warnings of the two tests together near that of one.
_F4_LEVEL = 0.01
_NAMED = 5
_FEW_GROUPS = 10

NO_BLOCKS = (
    "A matrix has no genomic blocks, so the test of fit, the f4 residuals, the misfit by "
    "population, the influence of blocks and the posterior over graphs are not available, and "
    "residuals are not calibrated. Give the allele counts or genotypes to get them."
)


def summarise_checks(fit: FittedGraph) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The entry ``checks`` of summary.json, and the warnings that follow from it."""
    if not fit.data.n_blocks:
        return {}, (NO_BLOCKS,)
    overall = overall_test(fit)
    summary: dict[str, Any] = {
        name: None if math.isnan(value) else value for name, value in overall._asdict().items()
    }
    summary["worst_f4"] = None
    for worst in worst_quartets(fit, 1):
        summary["worst_f4"] = {
            "populations": list(worst[:4]),
            "z": worst.z,
            "p_value": worst.p_value,
            "n_tested": worst.n_tested,
        }
    ratio, p_value = population_tests(fit)
    worst_first = np.lexsort((-ratio, p_value))
    misfits = [fit.data.populations[k] for k in worst_first if p_value[k] <= LEVEL]
    summary["worst_populations"] = misfits[:_NAMED]
    opinions = second_opinions(fit)
    summary["qpadm"] = plain([row._asdict() for row in opinions])
    summary["doubts"] = list(causes(fit.data))
    tips = tuple(tip_warnings(fit))
    misfit = _misfit_warnings(summary, bool(tips))
    return summary, (*tips, *misfit, *power_warnings(fit), *disagreements(opinions))


def power_warnings(fit: FittedGraph) -> tuple[str, ...]:
    """Why passing the tests would say little, if that is so."""
    misfit = misfit_of(fit, "The test of fit")
    if not misfit.degrees_of_freedom:
        return (
            "This graph has as many free parameters as the data have independent numbers, so it "
            "fits exactly and cannot be tested. A perfect fit is then no evidence for it.",
        )
    if len(misfit.raw) < _FEW_GROUPS:
        return (
            f"With only {len(misfit.raw)} blocks the tests of fit can detect little: no p-value "
            f"can be much below {2 ** (1 - len(misfit.raw)):.2g}. Use a smaller --block-size or "
            "more SNPs.",
        )
    return ()


def _misfit_warnings(summary: dict[str, Any], negative_tips: bool) -> tuple[str, ...]:
    p_value, quartet = summary["p_value"], summary["worst_f4"]
    if p_value is not None and p_value <= LEVEL:
        evidence = (
            f"its squared residuals are {summary['misfit_ratio']:.2f} times what sampling error "
            f"would give (p = {p_value:.2g})"
        )
    elif quartet and quartet["p_value"] <= _F4_LEVEL:
        evidence = (
            f"the f4 of {quoted(quartet['populations'])} is {abs(quartet['z']):.1f} standard "
            f"errors from its value (p = {quartet['p_value']:.2g} for the worst of "
            f"{quartet['n_tested']:,})"
        )
    else:
        return ()
    worst = summary["worst_populations"][:3]
    where = f" The misfit is largest at {quoted(worst)}." if worst else ""
    if summary["doubts"]:
        advice = (
            f"This may be an artefact of the data, which have {'; and '.join(summary['doubts'])}. "
            "Mend that before raising -m, since a migration would only hide it."
        )
    else:
        start = "Once the cause of the negative length is clear, try" if negative_tips else "Try"
        advice = (
            f"{start} more migrations (-m), or leave out a population that fits badly (--drop)."
        )
    return (
        f"The graph does not explain all of the data: {evidence}.{where} Its weights and "
        f"intervals may be biased. {advice}",
    )
