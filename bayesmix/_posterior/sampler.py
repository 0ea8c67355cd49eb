"""Running nutpie, and running it again with more care until the chains have converged."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from bayesmix._fit.fitted import FittedGraph
from bayesmix._posterior import versions
from bayesmix._posterior.coordinates import by_prior, packed_posterior, peaks
from bayesmix._posterior.diagnostics import Diagnostics
from bayesmix._posterior.draws import SAMPLE, Groups, labelled, observed, parameters, values_of
from bayesmix._posterior.kernel import density_at, values_at
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._posterior.settings import USUAL_DRAWS, Sampling
from bayesmix._support.process import in_helper, is_own_process
from bayesmix._support.tasks import task_seed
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
# The ``values`` of the parameters and the `STATISTICS`, each by chain and draw.
Columns = dict[str, np.ndarray]


def run_nutpie(compiled: Any, attempt: Attempt, **options: Any) -> Any:
    running = versions.load_nutpie().sample(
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
    packed = [packed_posterior(likelihood, priors, peak) for peak in peaks(likelihood, priors)]

    def sampler(attempt: Attempt) -> Groups:
        runs = []
        for k, share in enumerate(np.bincount(np.arange(attempt.chains) % len(packed)).tolist()):
            job = packed[k], size, replace(attempt, chains=share, seed=task_seed(attempt.seed, k))
            quick = _run_directly(*job) if is_own_process() else in_helper(_run_directly, *job)
            runs.append(quick or _run_through_python(*job))
        columns = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
        return {
            "posterior": parameters(design, columns.pop("values")),
            "sample_stats": labelled(design, **{k: (SAMPLE, v) for k, v in columns.items()}),
        }

    return sampler


def _start(size: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(-1, 1, size)


def _run_through_python(packed: np.ndarray, size: int, attempt: Attempt) -> Columns:
    """nutpie's public way to sample a density. It gives the same draws as `_run_directly`, in up
    to four times as long, and on one core."""
    density, place = density_at.code.ctypes, values_at.code.ctypes

    def pointers(*arrays: np.ndarray) -> Iterator[Any]:
        return (array.ctypes.data_as(density.argtypes[1]) for array in (*arrays, packed))

    def log_density(point: np.ndarray) -> tuple[float, np.ndarray]:
        failed = density(size, *pointers(point, gradient := np.empty(size), value := np.empty(1)))
        return np.nan if failed else value[0], gradient

    def expand(point: np.ndarray) -> Columns:
        place(size, size, *pointers(point, values := np.empty(size)))
        return {"values": values}

    model = versions.load_nutpie().compiled_pyfunc.from_pyfunc(
        size,
        lambda: log_density,
        lambda *seeds: expand,
        [np.dtype(float)],
        [(size,)],
        ["values"],
        make_initial_point_fn=partial(_start, size),
    )
    groups = versions.groups_of(run_nutpie(model, attempt))
    noted = {n: groups["sample_stats"][n].values for n in STATISTICS if n in groups["sample_stats"]}
    return {"values": groups["posterior"]["values"].values, **noted}


def _run_directly(packed: np.ndarray, size: int, attempt: Attempt) -> Columns | None:
    """Hand nutpie the C functions, in the object that its `compile_pymc_model` returns.

    That would compile every graph anew. The object is private, so only a process of our own comes
    here, and the result is None if a later nutpie has changed it.
    """
    import pyarrow

    used = {
        "compiled_logp_func": density_at.code,
        "compiled_expand_func": values_at.code,
        "initial_point_func": partial(_start, size),
        "user_data": packed,
        "n_expanded": size,
        "shape_info": (["values"], [slice(size)], [(size,)]),
        "dims": {},
        "_n_dim": size,
        "_coords": {},
    }
    try:
        kind = versions.load_nutpie().compile_pymc.CompiledPyMCModel
        model = kind(**dict.fromkeys(field.name for field in fields(kind)) | used)
        trace = run_nutpie(model, attempt, return_raw_trace=True).get_arrow_trace()
        draws, noted = ([pyarrow.record_batch(chain) for chain in part] for part in trace)
        kept = ~np.array(noted[0]["tuning"])
        values = [np.array(c["values"].flatten()).reshape(-1, size)[kept] for c in draws]
    except (TypeError, AttributeError, KeyError):
        return None
    names = (name for name in STATISTICS if name in noted[0].schema.names)
    columns = {name: np.array([np.array(c[name])[kept] for c in noted]) for name in names}
    return {"values": np.array(values), **columns}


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
