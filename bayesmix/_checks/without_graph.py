"""Each migration's weight by qpAdm, which needs no graph, beside the graph's.

The model is one whose weight is that migration's, if the graph has such a one.
A target T, a donor D and a main source M serve if u = T - w D - (1 - w) M shares no drift with any
reference, whatever the graph's drifts and weights. That is tried at arbitrary values. Of the models
that serve, the one that the fitted graph predicts to be most precise is taken, so the choice does
not look at what qpAdm would say.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from bayesmix._checks.misfit import frequency_covariance
from bayesmix._fit.fitted import FittedGraph
from bayesmix._qpadm.matrix import JointCovariance
from bayesmix._qpadm.mixture import LEVEL, Mixture, require_testable
from bayesmix._support.errors import InputError
from bayesmix._values.findings import BEST_GRAPH, Finding

_NO_MODEL = "the graph offers no suitable sources and references"
_ALIKE = "the references do not tell the sources apart"
_UNDETERMINED = "the graph does not determine the weight"

_MOST_REFERENCES = 8
_BLOCKS_PER_REFERENCE = 10
_TARGETS = 4
_SHORT_LIST = 12
_ROUNDING = 1e-10


class QpAdmModel(NamedTuple):
    """Indices of populations."""

    target: int
    donor: int
    main: int
    references: tuple[int, ...]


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


def disagreements(rows: Sequence[SecondOpinion]) -> Iterator[Finding]:
    for row in rows:
        if row.agrees is False:
            yield Finding(
                BEST_GRAPH,
                "caution",
                f"The weight of '{row.migration}' is {row.weight_ml:.3f} in the graph, but "
                f"{row.qpadm_weight:.3f} +/- {row.qpadm_se:.3f} by qpAdm, which models "
                f"'{row.target}' from '{row.sources[0]}' and '{row.sources[1]}' without the graph. "
                "So the graph's weight rests on its other parts, and one of the two is biased.",
                "Report both, and try other references with 'bayesmix qpadm'.",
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


def suitable_models(fit: FittedGraph) -> list[QpAdmModel | None]:
    """One for each migration, in order."""
    design, rng = fit.design, np.random.default_rng(0)
    weights = rng.uniform(0.2, 0.45, len(design.weight))
    ancestry = design.shares(weights)[:, : len(design.populations)]
    drift = rng.uniform(1, 2, len(ancestry)) * (design.parents[:, 0] >= 0)
    shared = ancestry.T * drift @ ancestry
    fitted = frequency_covariance(fit)
    most = int(np.clip(fit.data.n_blocks // _BLOCKS_PER_REFERENCE, 2, _MOST_REFERENCES))
    models = []
    for node, weight, estimate in zip(design.admixed, weights, design.weight, strict=True):
        # Of a large admixed clade, the populations that vary least are the most precise targets.
        targets = np.flatnonzero(ancestry[node] > 1 - _ROUNDING)
        targets = targets[np.argsort(fitted.diagonal()[targets], kind="stable")[:_TARGETS]].tolist()
        valid = [pair for k in targets for pair in _valid(shared, k, weight, fitted, estimate)]
        valid.sort(key=lambda pair: -pair[0])
        trimmed = [_trimmed(model, fitted, estimate, most) for _, model in valid[:_SHORT_LIST]]
        models.append(max(trimmed)[1] if trimmed else None)
    return models


def _valid(
    shared: np.ndarray, target: int, weight: float, fitted: np.ndarray, estimate: float
) -> Iterator[tuple[float, QpAdmModel]]:
    """Each donor's best models, after their rough precision in the ``fitted`` covariance.

    u does not touch their references, and these tell the two sources apart.
    """
    for donor in np.delete(np.arange(len(shared)), target).tolist():
        apart = shared[donor] - shared
        usable = np.abs(shared[target] - shared - weight * apart) < _ROUNDING
        usable[:, [target, donor]] = usable[[target, donor]] = False
        np.fill_diagonal(usable, False)
        mains = np.flatnonzero(_span(apart, usable) > _ROUNDING)
        rough = _span(fitted[donor] - fitted[mains], usable[mains]) ** 2
        rough /= _variance_of_u(target, donor, mains, fitted, estimate)
        for k in np.argsort(-rough, kind="stable")[:_SHORT_LIST]:
            references = tuple(np.flatnonzero(usable[mains[k]]).tolist())
            yield rough[k], QpAdmModel(target, donor, int(mains[k]), references)


def _span(rows: np.ndarray, usable: np.ndarray) -> np.ndarray:
    return np.where(usable, rows, -np.inf).max(1) - np.where(usable, rows, np.inf).min(1)


def _trimmed(
    model: QpAdmModel, fitted: np.ndarray, weight: float, most: int
) -> tuple[float, QpAdmModel]:
    """The model with its most telling references, after the precision that they give the weight."""
    references = np.array(model.references)
    apart = (fitted[model.donor] - fitted[model.main])[references]
    base = apart.argmin()
    # Forward selection in the regression of D - M on the references' differences from the base.
    among = fitted[np.ix_(references, references)]
    among = among - among[base] - among[:, [base]] + among[base, base]
    apart, chosen, precision = apart - apart[base], [base], 0.0
    while len(chosen) < min(most, len(references)):
        gains = apart**2 / np.maximum(among.diagonal(), _ROUNDING)
        gains[chosen] = -1
        chosen.append(best := gains.argmax())
        precision += gains[best]
        slope = among[best] / max(among[best, best], _ROUNDING)
        apart, among = apart - slope * apart[best], among - np.outer(slope, among[best])
    kept = tuple(sorted(references[chosen].tolist()))
    return precision / _variance_of_u(*model[:3], fitted, weight), model._replace(references=kept)


def _variance_of_u(target: int, donor: int, main: Any, fitted: np.ndarray, weight: float) -> Any:
    """For one main source, or for an array of them."""
    parts = ((target, 1.0), (donor, -weight), (main, weight - 1))
    return sum(x * y * fitted[i, j] for i, x in parts for j, y in parts)
