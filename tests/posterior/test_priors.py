import pickle
import re

import numpy as np
import pytest

import bayesmix
from bayesmix import Graph, InputError, Prior
from bayesmix._fit.fitted import fit_graph
from bayesmix._posterior.settings import Sampling
from bayesmix._support.views import unwrap
from bayesmix._values.priors import parse_prior
from tests.support.graphs import matrix_data


def weight_priors(fit, given):
    sampling = Sampling(weight_prior=given)
    sampling.check(fit.data.populations)
    priors, unused = sampling.priors(unwrap(fit))
    assert not unused
    return [str(prior) for prior in priors[len(unwrap(fit).design.drift) :]]


@pytest.mark.parametrize(
    "text", ["Beta(2,8)", " beta ( 2.0, beta = 8e0 ) ", "Beta(beta=8,alpha=2)"]
)
def test_text_gives_the_same_prior(text):
    prior = parse_prior(text)
    assert (
        prior == Prior("Beta", 2, 8) == parse_prior(str(prior)) == pickle.loads(pickle.dumps(prior))
    )


@pytest.mark.parametrize(
    "given",
    [
        {"*": "Beta(2, 8)", "Island -> Lake": Prior("Uniform", 0, 0.5)},
        ["Island->Lake = Uniform(lower=0, upper=0.5)", "Beta(alpha=2, beta=8)"],
        ("Forest -> Delta=Beta(2,8)", "Uniform(0,.5)"),
    ],
)
def test_a_named_prior_goes_to_its_edge_alone(fit, given):
    assert weight_priors(fit, given) == ["Beta(2, 8)", "Uniform(0, 0.5)"]


def test_a_branch_is_named_by_its_label_or_by_all_its_populations(fit):
    given = ["Lake=Gamma(2, 100)", "Lake,Hill=HalfNormal(1)", "Forest #2=Exponential(5)"]
    sampling = Sampling(drift_prior=given)
    sampling.check(fit.data.populations)
    found = dict(zip(fit.drifts.index, map(str, sampling.priors(unwrap(fit))[0]), strict=False))
    assert {label: text for label, text in found.items() if "StudentT" not in text} == {
        "Lake": "Gamma(2, 100)",
        "Hill+Lake": "HalfNormal(1)",
        "Forest #2": "Exponential(5)",
    }


def test_names_may_hold_the_separators():
    source, target = "a+b (x=1)", "c, d #2"
    edges = [("r", "Out"), ("r", "x"), ("x", "p"), ("x", "q"), ("p", source), ("q", "e")]
    edges = [(*edge, 0.01) for edge in edges] + [("p", target, 0, 0.2), ("q", target, 0.01, 0.8)]
    fit = fit_graph(matrix_data(Graph(edges)), Graph(edges), restarts=False)
    assert weight_priors(fit, f"{source}->{target}=Beta(2, 3)") == ["Beta(2, 3)"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight_prior": "Bta(1, 2)"}, "no prior 'Bta'. Choose from Beta(alpha, beta)"),
        ({"weight_prior": "Beta 1 2"}, "Cannot read the prior"),
        ({"weight_prior": 0.3}, "Cannot read the prior 0.3"),
        ({"weight_prior": "Beta(1)"}, "must be written Beta(alpha, beta)"),
        ({"weight_prior": "Beta(1, 2, 3)"}, "must be written"),
        ({"weight_prior": "Beta(1, alpha=2)"}, "must be written"),
        ({"weight_prior": "Beta(1, x)"}, "must be written"),
        ({"weight_prior": "Beta(self=1, name=2)"}, "must be written"),
        ({"weight_prior": "Beta(0, 2)"}, "alpha must be above 0"),
        ({"weight_prior": "Beta(nan, 2)"}, "finite"),
        ({"weight_prior": "Uniform(0.5, 0.2)"}, "below upper"),
        ({"weight_prior": "Uniform(10, 30)"}, "between 0 and 1"),
        ({"weight_prior": "TruncatedNormal(20, 5)"}, "between 0 and 1"),
        ({"weight_prior": "Gamma(1, 2)"}, "A weight's prior is one of"),
        ({"drift_prior": "Beta(1, 2)"}, "A drift's prior is one of"),
        ({"weight_prior": ["Beta(1, 2)", "Beta(2, 1)"]}, "Two priors are given for all edges"),
        ({"weight_prior": "Lake=Beta(1, 2)"}, "'SOURCE -> TARGET'"),
        ({"weight_prior": "Iland -> Lake=Beta(1, 2)"}, "Did you mean 'Island'?"),
        ({"weight_prior": "Lake -> Island=Beta(1, 2)"}, "It has 'Forest -> Delta', 'Island -> "),
        ({"drift_prior": "Lake+Out=HalfNormal(1)"}, "no such branch"),
        ({"likelihood": "plain"}, "'calibrated', 'composite'"),
        ({"draws": 0}, "20 or more"),
        ({"chains": 1.5}, "number of chains"),
        ({"seed": -1}, "seed"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        bayesmix.sample(fit, **options)


def test_only_a_fit_is_sampled(fit):
    with pytest.raises(InputError, match="needs a Fit, not a Graph"):
        bayesmix.sample(fit.graph)


def test_prior_predictive_draws_have_the_priors_moments(fit):
    drawn = bayesmix.prior_predictive(
        fit, weight_prior="Beta(2, 8)", drift_prior="Gamma(400, 40000)", draws=2000, seed=1
    )
    assert drawn.prior["weight"].mean() == pytest.approx(0.2, abs=0.01)
    w = drawn.prior_predictive["covariance"]

    def entry(a, b):
        return w.sel(population_1=a, population_2=b).values

    # Valley and Out are four branches apart, each of 0.01 with an sd of 0.0005.
    f2 = entry("Out", "Out") + entry("Valley", "Valley") - 2 * entry("Out", "Valley")
    noise = bayesmix.f2(fit.data, "Out", "Valley")["standard_error"].item()
    assert f2.mean() == pytest.approx(0.04, rel=0.01)
    assert f2.std() == pytest.approx(np.hypot(0.001, noise), rel=0.06)
