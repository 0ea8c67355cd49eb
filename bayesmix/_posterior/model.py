"""The PyMC model around the likelihood, and the sampling of one that a user has changed."""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesmix._fit.fitted import FittedGraph
from bayesmix._posterior import versions
from bayesmix._posterior.coordinates import approximate
from bayesmix._posterior.draws import DIMENSIONS, PAIR, Groups, coordinates, parameters
from bayesmix._posterior.kernel import value_and_gradient
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._posterior.result import require_same_data
from bayesmix._posterior.sampler import STATISTICS, Attempt, Sampler, run_nutpie
from bayesmix._posterior.summaries import replicate_covariances
from bayesmix._posterior.versions import gradient_method
from bayesmix._support.code_cache import source_digest
from bayesmix._support.errors import InputError
from bayesmix._values.priors import Prior, bounds, named_arguments

_SOFTPLUS_SD = 2
_PRIOR_DRAWS = 500
_LEAST_TUNING = 800


class LogLikelihood(Op):
    """(drifts and weights, observed covariance, `FitLikelihood.packed`) -> (ln L, its gradient).

    The graph is an input, so the same compiled code serves every graph.
    """

    # A digest of the kernel's source, so that PyTensor's cache cannot outlive it.
    __props__ = ("version",)
    version = source_digest(inspect.unwrap(value_and_gradient))

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(x).astype("float64") for x in inputs]
        return Apply(self, tensors, [pt.dscalar(), tensors[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list) -> None:
        outputs[0][0], outputs[1][0] = value_and_gradient(*inputs)

    def pull_cotangents(self, inputs: list, outputs: list, cotangents: list) -> list:
        undefined = [grad_not_implemented(self, k, x) for k, x in enumerate(inputs)]
        if not isinstance(cotangents[1].type, DisconnectedType):
            return undefined
        return [cotangents[0] * outputs[1], *undefined[1:]]


setattr(LogLikelihood, gradient_method(), LogLikelihood.pull_cotangents)


@register_funcify_default_op_cache_key(LogLikelihood)
def _in_numba(op: LogLikelihood, **_: Any) -> Callable:
    @numba_njit
    def log_likelihood(values: np.ndarray, observed: np.ndarray, packed: np.ndarray) -> Any:
        return value_and_gradient(values, observed, packed)

    return log_likelihood


class Softplus(Transform):
    """drift = unit * ln(1 + exp(x)). On a log scale, drifts near zero would sample badly."""

    name = "softplus"

    def __init__(self, unit: np.ndarray) -> None:
        self._unit = unit

    def forward(self, value: Any, *inputs: Any) -> Any:
        scaled = value / self._unit
        return scaled + pt.log1mexp(-scaled)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._unit * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return np.log(self._unit) - pt.softplus(-value)


def model_of(
    likelihood: FitLikelihood, priors: Sequence[Prior], model: pm.Model | None
) -> pm.Model:
    """Add to ``model``, or to a new one, whichever parameters it lacks, and the likelihood."""
    fit, guide = likelihood.fit, approximate(likelihood, priors, likelihood.centre)
    model = pm.Model(model=None) if model is None else _checked(model)
    if "covariance" in model.named_vars:
        raise InputError("The model already has a 'covariance'. Build each model only once.")
    model.add_coords(coordinates(fit.design))
    with model:
        for name, at in zip(DIMENSIONS, likelihood.split(np.arange(len(priors))), strict=True):
            if name in model.named_vars:
                _require_shape(model, name, len(at))
            else:
                _parameter(name, [priors[k] for k in at], guide.sd[at], guide.mean[at])
        _observe(likelihood, pt.concatenate([model[name] for name in DIMENSIONS]))
    return model


def model_sampler(fit: FittedGraph, model: pm.Model) -> Sampler:
    """Compile the model. Its chains start where `model_of` expects the posterior."""
    _require_built_for(fit, _checked(model))
    starts = {
        rv: rv.tag.bayesmix_start for rv in model.free_RVs if hasattr(rv.tag, "bayesmix_start")
    }
    if model.discrete_value_vars:
        raise InputError(
            "nutpie cannot sample a model with discrete variables. Use pymc.sample, and give its "
            "draws to Posterior.from_draws."
        )
    with _quiet():
        compiled = nutpie.compile_pymc_model(
            model,
            initial_points=starts,
            jitter_rvs={rv for rv in model.free_RVs if rv not in starts or "drift" in rv.name},
        )

    def sampler(attempt: Attempt) -> Groups:
        attempt = replace(attempt, tune=max(attempt.tune, _LEAST_TUNING))
        groups = versions.groups_of(run_nutpie(compiled, attempt, **versions.low_rank_option()))
        drawn, noted = groups["posterior"], groups["sample_stats"]
        untransformed = [name for name in drawn.data_vars if name in model.named_vars]
        return {
            "posterior": drawn[untransformed].drop_attrs(),
            "sample_stats": noted[[name for name in STATISTICS if name in noted]].drop_attrs(),
        }

    return sampler


def likelihood_name(model: pm.Model) -> str | None:
    return getattr(model["covariance"].tag, "bayesmix_likelihood", None)


def model_densities(fit: FittedGraph, model: pm.Model, groups: Groups, seed: int) -> Groups:
    """Draws of the prior, and the groups that power scaling needs, where the model has them."""
    draws, found = versions.to_arviz({"posterior": groups["posterior"]}, {}), {}
    # A few thousand evaluations take less time than compiling them would.
    options = {"model": model, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    with _quiet():
        with suppress(NotImplementedError):
            pm.stats.compute_log_likelihood(draws, **options)
            pm.stats.compute_log_prior(draws, **options)
        with suppress(NotImplementedError):
            names = [model[name] for name in DIMENSIONS]
            prior = pm.draw(names, _PRIOR_DRAWS, random_seed=seed, mode="FAST_COMPILE")
            found["prior"] = parameters(fit.design, np.hstack(prior)[None])
    return versions.groups_of(draws) | found


def _parameter(name: str, priors: list[Prior], sd: np.ndarray, start: np.ndarray) -> Any:
    """One random variable, or where the priors are of several families, one for each."""
    families = np.array([prior.name for prior in priors])
    if len(set(families)) == 1:
        return _variable(name, priors, sd, start, dims=DIMENSIONS[name])
    whole = pt.zeros(len(priors), "float64")
    for family in dict.fromkeys(families):
        at = np.flatnonzero(families == family)
        part = _variable(f"{name}_{family}", [priors[k] for k in at], sd[at], start[at])
        whole = pt.set_subtensor(whole[at], part)
    return pm.Deterministic(name, whole, dims=DIMENSIONS[name])


def _variable(
    name: str, priors: list[Prior], sd: np.ndarray, start: np.ndarray, **options: Any
) -> Any:
    arguments = {
        key: np.array([named_arguments(p)[key] for p in priors])
        for key in named_arguments(priors[0])
    }
    if all(bounds(prior) == (0, np.inf) for prior in priors):
        options["default_transform"] = Softplus(_SOFTPLUS_SD * sd)
    variable = getattr(pm, priors[0].name)(name, **arguments, **options)
    # As an initval, it would make pymc.do and the other model transformations refuse the model.
    variable.tag.bayesmix_start = start
    return variable


def _observe(likelihood: FitLikelihood, values: Any) -> None:
    fit = likelihood.fit

    def logp(covariance: Any, values: Any, _: Any) -> Any:
        return LogLikelihood().make_node(values, covariance, likelihood.packed).outputs[0]

    def random(values: np.ndarray, _: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        rows = np.broadcast_to(values, (*(size or values.shape[:-1]), values.shape[-1]))
        drift, weight = likelihood.split(rows.reshape(-1, rows.shape[-1]))
        drawn = replicate_covariances(fit, drift, weight, rng)
        return drawn.reshape(*rows.shape[:-1], *drawn.shape[1:])

    variable = pm.CustomDist(
        "covariance",
        values,
        np.zeros(len(fit.data.populations)),  # PyMC takes the shape of a draw from the parameters.
        logp=logp,
        random=random,
        signature="(k),(n)->(n,n)",
        observed=fit.data.moments.covariance.copy(),
        dims=PAIR,
    )
    variable.tag.bayesmix_likelihood = likelihood.name


def _require_shape(model: pm.Model, name: str, size: int) -> None:
    shape = tuple(model[name].shape.eval(mode="FAST_COMPILE").tolist())
    if shape != (size,):
        raise InputError(
            f"The model's '{name}' has the shape {shape}, and this graph needs ({size},): one "
            f"value for each {DIMENSIONS[name]}, in the order of the fit's table."
        )


def _checked(model: object) -> pm.Model:
    if not isinstance(model, pm.Model):
        raise InputError(f"The model must be a pymc.Model, not a {type(model).__name__}.")
    return model


def _require_built_for(fit: FittedGraph, model: pm.Model) -> None:
    if not {*DIMENSIONS, "covariance"} <= model.named_vars.keys():
        raise InputError("The model lacks the graph's likelihood. Make it with build_model.")
    if any(model.coords.get(k) != tuple(v) for k, v in coordinates(fit.design).items()):
        raise InputError("The model was built for another graph than this fit's.")
    observed = model.rvs_to_values[model["covariance"]].eval(mode="FAST_COMPILE")
    require_same_data(fit, observed, "The model was built")


@contextmanager
def _quiet() -> Iterator[None]:
    """PyMC and numba remark on matters that a user of this function cannot change."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
