"""The PyMC model. Only one test compiles it for sampling, since that takes long."""

import numpy as np
import pymc as pm
import pytest

import bayesmix
from bayesmix import InputError, Posterior
from bayesmix._fit.fitted import fit_graph
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._posterior.settings import Sampling
from bayesmix._support.views import unwrap
from bayesmix._values.priors import distribution
from tests.support import two_pulses

SLOW_BUT_READY = {"mode": "FAST_COMPILE"}
MIXED = {
    "weight_prior": ["TruncatedNormal(0.2, 0.1)", "Island -> Lake=Uniform(0.1, 0.5)"],
    "drift_prior": {
        "Out": "LogNormal(-4, 1)",
        "Lake": "Gamma(2, 100)",
        "Hill": "Exponential(50)",
        "Coast": "HalfNormal(0.02)",
    },
}


@pytest.fixture(scope="module")
def tree():
    return fit_graph(unwrap(two_pulses.simulated(two_pulses.HISTORY).data()), two_pulses.TREE.graph)


@pytest.mark.parametrize("case", ["usual", "mixed", "composite tree"])
def test_the_model_has_the_density_that_sample_draws_from(fit, tree, case, recwarn):
    options = {"usual": {}, "mixed": MIXED, "composite tree": {"likelihood": "composite"}}[case]
    fit, sampling = tree if "tree" in case else fit, Sampling(**options)
    model, likelihood = (
        bayesmix.build_model(fit, **options),
        FitLikelihood.of(unwrap(fit), sampling.likelihood),
    )
    parameters = model.replace_rvs_by_values([model["drift"], model["weight"]])
    evaluate = model.compile_fn(
        [model.logp(jacobian=False), *parameters], inputs=model.value_vars, **SLOW_BUT_READY
    )
    total, *values = evaluate({name: x + 0.3 for name, x in model.initial_point().items()})
    values = np.concatenate(values)
    densities = [
        distribution(prior).pdf(x)
        for prior, x in zip(sampling.priors(unwrap(fit))[0], values, strict=True)
    ]
    assert total - likelihood(values[None])[0] == pytest.approx(np.log(densities).sum(), abs=1e-4)


def test_an_extended_model_is_sampled_and_summarised(fit, posterior, tmp_path):
    """An outside estimate of a weight combines with the data as two Gaussians do."""
    alone = posterior.migrations.loc["Island -> Lake"]
    outside = alone["mean"] - alone["sd"]
    with bayesmix.build_model(fit) as model:
        pm.Normal("outside", model["weight"][1], alone["sd"], observed=outside)
        pm.Deterministic("total", model["weight"].sum())
    extended = bayesmix.sample(fit, model=model, seed=1, jobs=1)
    both = extended.migrations.loc["Island -> Lake"]
    assert both["mean"] == pytest.approx((alone["mean"] + outside) / 2, abs=0.2 * alone["sd"])
    assert both["sd"] == pytest.approx(alone["sd"] / np.sqrt(2), rel=0.12)
    assert np.allclose(extended.drifts["mean"]["Out"], posterior.drifts["mean"]["Out"], rtol=0.01)
    assert set(extended.draws.posterior.data_vars) == {"weight", "drift", "total"}
    assert (extended.sensitivity().loc["weight", "likelihood"] > 0.05).all()
    extended.save(tmp_path / "extended.nc")
    assert Posterior.from_draws(fit, tmp_path / "extended.nc").drifts.equals(extended.drifts)


@pytest.mark.parametrize("name", ["weight_logodds__", "drift_softplus__"])
def test_the_models_gradient_equals_differences(fit, name):
    model = bayesmix.build_model(fit)
    point, logp = model.initial_point(), model.compile_logp(**SLOW_BUT_READY)
    slope = model.compile_dlogp([model[name.split("_")[0]]], **SLOW_BUT_READY)(point)
    steps = 1e-4 * np.eye(len(slope))
    ends = [[logp(point | {name: point[name] + h}) for h in (step, -step)] for step in steps]
    assert slope == pytest.approx(-np.diff(ends)[:, 0] / 2e-4, rel=1e-4, abs=1e-3)


def test_a_users_own_prior_takes_the_place_of_ours_also_in_predictions(fit):
    with pm.Model() as model:
        pm.Deterministic("weight", pm.Uniform("both", 0.1, 0.2) * np.ones(2))
    assert bayesmix.build_model(fit, model=model) is model
    drawn = pm.sample_prior_predictive(
        20, model=model, random_seed=1, compile_kwargs=SLOW_BUT_READY
    )
    assert 0.1 < drawn.prior["weight"].min() < drawn.prior["weight"].max() < 0.2
    drift, weight = (drawn.prior[name].values[0, 0] for name in ("drift", "weight"))
    noise = drawn.prior_predictive["covariance"].values[0, 0] - unwrap(fit).design.covariance(
        drift, weight
    )
    assert 0.1 < np.abs(noise / fit.data.standard_errors.values).max() < 5


def test_unsuitable_models_are_refused(fit, tree):
    with pm.Model() as short:
        pm.Beta("weight", 1, 1, shape=3)
    ours = bayesmix.build_model(fit)
    for call, message in [
        (lambda: bayesmix.build_model(fit, model=short, weight_prior="Beta(1, 2)"), "leave out"),
        (lambda: bayesmix.build_model(fit, model=short), r"needs \(2,\)"),
        (lambda: bayesmix.build_model(fit, model=ours), "only once"),
        (lambda: bayesmix.sample(fit, model=pm.Model()), "build_model"),
        (lambda: bayesmix.sample(fit, model="model"), "must be a pymc.Model"),
        (lambda: bayesmix.sample(tree, model=ours), "another graph"),
        (lambda: bayesmix.sample(fit, model=ours, likelihood="composite"), "its own likelihood"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
