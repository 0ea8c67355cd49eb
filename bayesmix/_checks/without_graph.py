"""Each migration's weight by qpAdm, which needs no graph, beside the graph's."""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

from bayesmix._checks.qpadm_models import QpAdmModel, suitable_models
from bayesmix._fit.fitted import FittedGraph
from bayesmix._qpadm.mixture import LEVEL, Mixture, require_testable
from bayesmix._qpadm.panel import JointCovariance
from bayesmix._support.errors import InputError

_NO_MODEL = "the graph offers no suitable sources and references"
_ALIKE = "the references do not tell the sources apart"
_UNDETERMINED = "the graph does not determine the weight"


class SecondOpinion(NamedTuple):
    """A row of `checks.qpadm_weights`."""

    migration: str
    weight_ml: float
    jackknife_se: float
    qpadm_weight: float = math.nan
    qpadm_se: float = math.nan
    z: float = math.nan
    agrees: bool | None = None
    p_value: float = math.nan
    target: str | None = None
    sources: tuple[str, ...] = ()
    references: tuple[str, ...] = ()
    note: str = ""


def second_opinions(fit: FittedGraph) -> list[SecondOpinion]:
    fit.data.moments.require_blocks("qpAdm")
    design = fit.design
    if not len(design.weight):
        return []
    own = zip(design.weight_labels, design.weight, fit.jackknife.weight_se, strict=True)
    rows = [
        _with_qpadm(SecondOpinion(label, float(weight), float(error)), fit, model)
        for (label, weight, error), model in zip(own, suitable_models(fit), strict=True)
    ]
    compared = sum(not math.isnan(row.z) for row in rows)
    limit = NormalDist().inv_cdf(1 - LEVEL / 2 / max(compared, 1))
    return [row if math.isnan(row.z) else row._replace(agrees=abs(row.z) < limit) for row in rows]


def disagreements(rows: Sequence[SecondOpinion]) -> Iterator[str]:
    for row in rows:
        if row.agrees is False:
            yield (
                f"The weight of '{row.migration}' is {row.weight_ml:.3f} in the graph, but "
                f"{row.qpadm_weight:.3f} +/- {row.qpadm_se:.3f} by qpAdm, which models "
                f"'{row.target}' from '{row.sources[0]}' and '{row.sources[1]}' without the graph. "
                "So the graph's weight rests on its other parts, and one of the two is biased. "
                "Report both, and try other references with 'bayesmix qpadm'."
            )


def _with_qpadm(row: SecondOpinion, fit: FittedGraph, model: QpAdmModel | None) -> SecondOpinion:
    if model is None:
        return row._replace(note=_NO_MODEL)
    names = [fit.data.populations[k] for k in (*model[:3], *model.references)]
    target, sources, references = names[0], tuple(names[1:3]), tuple(names[3:])
    row = row._replace(target=target, sources=sources, references=references)
    # The graph's own SNPs were tested for bias. Shared ones would cost a pass for each migration.
    sound = fit.data.account is None or fit.data.account.gaps != "biased"
    try:
        mixture = Mixture(
            JointCovariance.of(fit.data, names, all_snps=sound), target, sources, references
        )
        require_testable(mixture.matrix)
    except InputError:
        return row._replace(note="these populations have too few blocks, or one is a copy")
    if mixture.alike:
        return row._replace(note=_ALIKE)
    weight, error = float(mixture.weights[0]), float(mixture.standard_errors[0])
    # The two estimates err in the same direction, so taking them as independent is cautious.
    z = (weight - row.weight_ml) / math.hypot(error, row.jackknife_se)
    note = _UNDETERMINED if math.isnan(z) else ""
    return row._replace(
        qpadm_weight=weight, qpadm_se=error, z=z, p_value=mixture.test.p_value, note=note
    )
