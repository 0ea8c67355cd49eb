"""The posterior's entry points. The sampling libraries are imported only when one is called."""

from typing import TYPE_CHECKING, Any

from bayesmix._fit.fitted import Fit, FittedGraph
from bayesmix._posterior.diagnostics import likelihood_warnings
from bayesmix._posterior.draws import values_of
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._posterior.result import FitDraws, Posterior, prior_intervals, require_fit
from bayesmix._posterior.sampler import compiled_sampler, log_densities, until_converged
from bayesmix._posterior.settings import USUAL_DRAWS, Priors, Sampling
from bayesmix._posterior.summaries import prior_groups
from bayesmix._posterior.versions import load_pymc, to_arviz
from bayesmix._support.errors import InputError, warn
from bayesmix._support.progress import showing_progress, stage
from bayesmix._support.tasks import resolve_seed, worker_count
from bayesmix._support.views import unwrap, wrap
from bayesmix._values.priors import Prior

if TYPE_CHECKING:
    import pymc as pm


def sample(
    fit: Fit,
    *,
    likelihood: str = "calibrated",
    weight_prior: Priors = None,
    drift_prior: Priors = None,
    model: "pm.Model | None" = None,
    draws: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Posterior:
    """Sample the posterior of a graph's weights and drifts with nutpie, given that graph.

    Parameters
    ----------
    fit
        From `fit`, or the ``best`` of a `search`.
    likelihood
        "calibrated" allows for the dependence among the entries of the covariance. "composite"
        ignores it, as TreeMix does, and gives intervals that are too narrow.
    weight_prior, drift_prior
        A `Prior` or its text, for every edge; or a mapping from the labels of migrations or
        branches to priors, with "*" for the others. Weights default to Beta(1, 1), and drifts to
        a half Student-t with 3 degrees of freedom and twice the mean drift as its scale.
    model
        A model from `build_model` that you have extended. It brings its own likelihood and priors.
    draws
        For each chain. By default 1,000, and up to 9,000 if the chains need them to converge.
    chains
        Two or more.
    seed
        The same seed gives the same draws at any ``jobs``. If None, one is drawn and kept.
    jobs
        How many chains run at once; by default, as many as there are cores.
    progress
        Show progress on standard error.

    Examples
    --------
    >>> posterior = sample(bayesmix.fit(data, graph), seed=1)
    >>> posterior.migrations["mean"].round(1).to_dict()
    {'Forest -> Delta': 0.2, 'Island -> Lake': 0.3}
    """
    sampling = Sampling(
        likelihood=likelihood,
        weight_prior=weight_prior,
        drift_prior=drift_prior,
        draws=draws,
        chains=chains,
    )
    _checked_priors(fit, sampling)
    if model is not None and (likelihood, weight_prior, drift_prior) != ("calibrated", None, None):
        raise InputError("A model has its own likelihood and priors. Give these to build_model.")
    with showing_progress(progress):
        if model is None:
            posterior = sample_posterior(unwrap(fit), sampling, resolve_seed(seed), jobs)
        else:
            posterior = _sample_model(unwrap(fit), model, sampling, resolve_seed(seed), jobs)
    warn(posterior.warnings)
    return wrap(posterior)


def build_model(
    fit: Fit,
    *,
    likelihood: str = "calibrated",
    weight_prior: Priors = None,
    drift_prior: Priors = None,
    model: "pm.Model | None" = None,
) -> "pm.Model":
    """The PyMC model whose posterior `sample` draws from, to inspect or to extend.

    It has ``weight`` along ``migration``, ``drift`` along ``branch``, and the observed
    ``covariance``. Sample it with ``sample(fit, model=model)``, or with any sampler and then
    `Posterior.from_draws`.

    Parameters
    ----------
    fit, likelihood, weight_prior, drift_prior
        As in `sample`.
    model
        A model to add to. If it has a ``weight`` or a ``drift``, in the order of
        ``fit.migrations`` or ``fit.drifts``, that takes the place of the prior.
    """
    sampling = Sampling(likelihood=likelihood, weight_prior=weight_prior, drift_prior=drift_prior)
    priors = _checked_priors(fit, sampling)

    load_pymc()
    from bayesmix._posterior.model import model_of

    for name, prior in (("weight", weight_prior), ("drift", drift_prior)):
        if prior is not None and name in getattr(model, "named_vars", ()):
            raise InputError(f"The model already has its '{name}', so leave out {name}_prior.")
    warn(likelihood_warnings(unwrap(fit), likelihood))
    return model_of(FitLikelihood.of(unwrap(fit), likelihood), priors, model)


def prior_predictive(
    fit: Fit,
    *,
    weight_prior: Priors = None,
    drift_prior: Priors = None,
    draws: int = USUAL_DRAWS,
    seed: int | None = None,
) -> Any:
    """Draw weights and drifts from their priors, and the covariances that they would give.

    The arguments are those of `sample`. Each covariance has noise like that of the observed one.

    Returns
    -------
    ArviZ data
        ``weight`` and ``drift`` in the group ``prior``, and ``covariance`` in ``prior_predictive``
        and ``observed_data``.
    """
    sampling = Sampling(weight_prior=weight_prior, drift_prior=drift_prior, draws=draws)
    priors, seed = _checked_priors(fit, sampling), resolve_seed(seed)
    return to_arviz(prior_groups(unwrap(fit), priors, int(draws), seed), {"seed": str(seed)})


def sample_posterior(
    fit: FittedGraph, sampling: Sampling, seed: int, jobs: int | None = None
) -> FitDraws:
    """`sample`, issuing no warning. A prior for an edge that the graph lacks is left unused."""
    cores, likelihood = worker_count(jobs), FitLikelihood.of(fit, sampling.likelihood)
    priors, notes = sampling.priors(fit)
    with stage("Sampling the posterior (the first time, this includes compiling)"):
        draw = compiled_sampler(likelihood, priors)
        groups, diagnostics = until_converged(draw, fit, sampling, seed, cores)
        values = values_of(fit.design, groups["posterior"])
        groups |= log_densities(likelihood, priors, values)
    settings = sampling.summary() | {"likelihood": likelihood.name, "draws": values.shape[1]}
    return FitDraws(fit, seed, groups, diagnostics, settings, priors, notes)


def _sample_model(
    fit: FittedGraph, model: "pm.Model", sampling: Sampling, seed: int, jobs: int | None
) -> FitDraws:
    load_pymc()
    from bayesmix._posterior.model import likelihood_name, model_densities, model_sampler

    cores = worker_count(jobs)
    with stage("Compiling the model"):
        draw = model_sampler(fit, model)
    with stage("Sampling the posterior"):
        groups, diagnostics = until_converged(draw, fit, sampling, seed, cores)
        groups |= model_densities(fit, model, groups, seed)
    settings = sampling.summary() | {
        "likelihood": likelihood_name(model),
        "priors": "those of the user's model",
        "draws": groups["posterior"].sizes["draw"],
    }
    return FitDraws(fit, seed, groups, diagnostics, settings, prior_intervals(fit, groups))


def _checked_priors(fit: Fit, sampling: Sampling) -> tuple[Prior, ...]:
    require_fit(fit)
    sampling.check(fit.data.populations)
    priors, unused = sampling.priors(unwrap(fit))
    if unused:
        raise InputError(unused[0])
    return priors
