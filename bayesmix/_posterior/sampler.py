"""Running nutpie, and running it again with more care until the chains have converged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesmix._fit.fitted import FittedGraph
from bayesmix._posterior import versions
from bayesmix._posterior.approximation import by_prior
from bayesmix._posterior.coordinates import callbacks, packed_posterior
from bayesmix._posterior.diagnostics import Diagnostics
from bayesmix._posterior.draws import SAMPLE, Groups, labelled, observed, parameters, values_of
from bayesmix._posterior.libraries import load_nutpie
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._posterior.modes import peaks
from bayesmix._posterior.settings import USUAL_DRAWS, Sampling
from bayesmix._support.seeds import task_seed
from bayesmix._values.priors import Prior, distribution

STATISTICS = ["diverging", "energy", "n_steps", "depth", "step_size", "mean_tree_accept"]
_ATTEMPTS = 4
_GROWTH = 3
_MOST_DRAWS = 9 * USUAL_DRAWS


@dataclass(frozen=True)
class Attempt:
    """The arguments of one call to nutpie."""

    draws: int
    chains: int
    cores: int
    seed: int
    tune: int = 300
    target_accept: float = 0.9


Sampler = Callable[[Attempt], Groups]


def run_nutpie(compiled: Any, attempt: Attempt, **options: Any) -> Any:
    running = load_nutpie().sample(
        compiled, **vars(attempt), **options, blocking=False, progress_bar=False, save_warmup=False
    )
    try:
        return running.wait()
    except KeyboardInterrupt:
        # A blocking call would swallow it, and return part of the draws as if they were all.
        running.cancel()
        raise


def until_converged(
    sampler: Sampler, fit: FittedGraph, sampling: Sampling, seed: int, cores: int
) -> tuple[Groups, Diagnostics]:
    """Divergences call for smaller steps, and poor mixing for more draws unless they are set."""
    attempt = Attempt(int(sampling.draws or USUAL_DRAWS), int(sampling.chains), cores, seed)
    for number in range(_ATTEMPTS):
        groups = sampler(replace(attempt, seed=task_seed(seed, number)))
        values = values_of(fit.design, groups["posterior"])
        diagnostics = Diagnostics.of(values, groups["sample_stats"]["diverging"].values)
        before = attempt
        if not diagnostics.smooth:
            attempt = replace(attempt, target_accept=1 - (1 - attempt.target_accept) / 5)
        if not diagnostics.mixed and sampling.draws is None:
            attempt = replace(attempt, draws=min(_GROWTH * attempt.draws, _MOST_DRAWS))
        if attempt == before:
            break
        attempt = replace(attempt, tune=2 * attempt.tune)
    return groups | {"observed_data": observed(fit)}, diagnostics


def compiled_sampler(likelihood: FitLikelihood, priors: Sequence[Prior]) -> Sampler:
    """A sampler of the standard model, whose chains are shared among the posterior's peaks."""
    design, size = likelihood.fit.design, len(priors)

    def start(seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(-1, 1, size)

    packed = (packed_posterior(likelihood, priors, peak) for peak in peaks(likelihood, priors))
    models = [versions.nutpie_model(callbacks(), data, size, start) for data in packed]

    def sampler(attempt: Attempt) -> Groups:
        runs = []
        for k, share in enumerate(np.bincount(np.arange(attempt.chains) % len(models)).tolist()):
            own = replace(attempt, chains=share, seed=task_seed(attempt.seed, k))
            raw = run_nutpie(models[k], own, return_raw_trace=True)
            runs.append(versions.nutpie_columns(raw, STATISTICS))
        values, noted = zip(*runs, strict=True)
        statistics = {name: (SAMPLE, np.vstack([run[name] for run in noted])) for name in noted[0]}
        return {
            "posterior": parameters(design, np.concatenate(values)),
            "sample_stats": labelled(design, **statistics),
        }

    return sampler


def log_densities(likelihood: FitLikelihood, priors: Sequence[Prior], values: np.ndarray) -> Groups:
    """The groups that power scaling needs. The entries are dependent, so they count as one."""
    design, log_prior = likelihood.fit.design, np.empty_like(values)
    for prior, places in by_prior(priors).items():
        log_prior[..., places] = distribution(prior).logpdf(values[..., places])
    drift, weight = (part.sum(-1) for part in likelihood.split(log_prior))
    log_likelihood = likelihood(values.reshape(-1, len(priors))).reshape(drift.shape)
    return {
        "log_prior": labelled(design, weight=(SAMPLE, weight), drift=(SAMPLE, drift)),
        "log_likelihood": labelled(design, covariance=(SAMPLE, log_likelihood)),
    }
