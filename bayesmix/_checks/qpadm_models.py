"""For a migration, the qpAdm model whose weight is that migration's, if the graph has one.

A target T, a donor D and a main source M serve if u = T - w D - (1 - w) M shares no drift with any
reference, whatever the graph's drifts and weights. That is tried at arbitrary values. Of the models
that serve, the one that the fitted graph predicts to be most precise is taken, so the choice does
not look at what qpAdm would say.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesmix._checks.misfit import frequency_covariance
from bayesmix._fit.design import Design
from bayesmix._fit.fitted import FittedGraph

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


def suitable_models(fit: FittedGraph) -> list[QpAdmModel | None]:
    """One for each migration, in order."""
    design, rng = fit.design, np.random.default_rng(0)
    weights = rng.uniform(0.2, 0.45, len(design.weight))
    ancestry = _ancestry(design, weights)
    drift = rng.uniform(1, 2, len(ancestry)) * (design.parents[:, 0] >= 0)
    shared = ancestry.T * drift @ ancestry
    fitted = frequency_covariance(fit)
    most = int(np.clip(fit.data.n_blocks // _BLOCKS_PER_REFERENCE, 2, _MOST_REFERENCES))
    models = []
    for node, weight, estimate in zip(design.admixed, weights, design.weight, strict=True):
        # Of a large admixed clade, the populations that vary least are the most precise targets.
        targets = np.flatnonzero(ancestry[node] > 1 - _ROUNDING)
        targets = targets[np.argsort(fitted.diagonal()[targets], kind="stable")[:_TARGETS]].tolist()
        valid = [model for target in targets for model in _valid(shared, target, weight)]
        valid.sort(key=lambda model: -_rough_precision(model, fitted, estimate))
        trimmed = [_trimmed(model, fitted, estimate, most) for model in valid[:_SHORT_LIST]]
        models.append(max(trimmed)[1] if trimmed else None)
    return models


def _ancestry(design: Design, weights: np.ndarray) -> np.ndarray:
    """(nodes, populations): the share of each population's ancestry that passed through a node."""
    shares = np.eye(len(design.names), len(design.populations))
    minor = dict(zip(design.admixed, weights, strict=True))
    for node in design.order[:0:-1]:
        main, source = design.parents[node]
        shares[main] += (1 - minor.get(node, 0)) * shares[node]
        if source >= 0:
            shares[source] += minor[node] * shares[node]
    return shares


def _valid(shared: np.ndarray, target: int, weight: float) -> Iterator[QpAdmModel]:
    """The models with references that u does not touch, and that tell the two sources apart."""
    for donor in np.delete(np.arange(len(shared)), target):
        apart = shared[donor] - shared
        usable = np.abs(shared[target] - shared - weight * apart) < _ROUNDING
        usable[:, [target, donor]] = usable[[target, donor]] = False
        np.fill_diagonal(usable, False)
        span = np.where(usable, apart, -np.inf).max(1) - np.where(usable, apart, np.inf).min(1)
        for main in np.flatnonzero(span > _ROUNDING):
            references = tuple(np.flatnonzero(usable[main]).tolist())
            yield QpAdmModel(target, int(donor), int(main), references)


def _rough_precision(model: QpAdmModel, fitted: np.ndarray, weight: float) -> float:
    apart = (fitted[model.donor] - fitted[model.main])[list(model.references)]
    return np.ptp(apart) ** 2 / _variance_of_u(model, fitted, weight)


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
    return precision / _variance_of_u(model, fitted, weight), model._replace(references=kept)


def _variance_of_u(model: QpAdmModel, fitted: np.ndarray, weight: float) -> float:
    u, three = np.array([1, -weight, weight - 1]), list(model[:3])
    return float(u @ fitted[np.ix_(three, three)] @ u)
