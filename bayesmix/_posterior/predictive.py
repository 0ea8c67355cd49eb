"""Data sets that the model could give."""

from collections.abc import Sequence

import numpy as np

from bayesmix._fit.fitted import FittedGraph
from bayesmix._posterior.draws import PAIR, SAMPLE, Groups, labelled, observed, parameters
from bayesmix._posterior.summaries import covariances
from bayesmix._values.moments import centre, covariance_from_pairs
from bayesmix._values.priors import Prior, distribution


def replicate_covariances(
    fit: FittedGraph, drift: np.ndarray, weight: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(draws, n, n): the graph's centred covariance, plus noise like that of the observed one."""
    moments, n = fit.data.moments, len(fit.data.populations)
    expected = centre(covariances(fit.design, drift, weight, np.arange(n)))
    if moments.blocks is None:
        errors = moments.standard_errors[np.triu_indices(n, 1)]
        return expected + covariance_from_pairs(rng.normal(0, errors, (len(drift), len(errors))), n)
    multipliers = rng.normal(size=(len(drift), len(moments.blocks)))
    return expected + np.tensordot(multipliers, moments.blocks.noise.errors, 1)


def prior_groups(fit: FittedGraph, priors: Sequence[Prior], draws: int, seed: int) -> Groups:
    design, rng = fit.design, np.random.default_rng(seed)
    values = np.column_stack([distribution(prior).rvs(draws, rng) for prior in priors])
    drift, weight = np.hsplit(values, [len(design.drift)])
    replicates = replicate_covariances(fit, drift, weight, rng)
    return {
        "prior": parameters(design, values[None]),
        "prior_predictive": labelled(design, covariance=((*SAMPLE, *PAIR), replicates[None])),
        "observed_data": observed(fit),
    }
