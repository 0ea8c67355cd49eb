import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmix
from bayesmix import BayesmixWarning, Graph
from bayesmix._fit.fitted import fit_graph
from bayesmix._posterior import sampler
from bayesmix._posterior.api import sample_posterior
from bayesmix._posterior.settings import Sampling
from bayesmix._posterior.versions import load_nutpie
from bayesmix._support.views import unwrap
from bayesmix._values.moments import Moments, covariance_from_pairs
from tests.support import two_pulses
from tests.support.coverage import intervals, true_weights
from tests.support.graphs import matrix_data
from tests.support.simulate import random_history, simulate


def quiet_sample(fit, **options):
    return sample_posterior(unwrap(fit), Sampling(**options), 1, jobs=1)


def assert_converged(posterior):
    found = posterior.diagnostics
    assert found["max_rhat"] <= 1.01 and found["min_ess"] >= 400
    assert found["divergences"] <= 0.001 * len(unwrap(posterior).drift)


def test_the_example_converges_on_its_true_weights(posterior):
    assert_converged(posterior)
    table = posterior.migrations
    assert ((table["lower"] < [0.15, 0.3]) & (table["upper"] > [0.15, 0.3])).all()
    assert (table["sd"] / table["jackknife_se"]).between(0.75, 1.25).all()
    assert posterior.warnings == ()


def test_arctic_gives_the_known_edges(shared_data):
    counts = shared_data / "arctic" / "counts.gz"
    with pytest.warns(BayesmixWarning, match="Malta"):
        data = bayesmix.read_data(counts, block_size=1000, correction="treemix")
    posterior = quiet_sample(
        fit_graph(unwrap(data), bayesmix.read_graph(counts.with_name("best-m3.tsv")))
    )
    assert_converged(posterior)
    table = posterior.migrations
    assert sorted(table["mean"]) == pytest.approx([0.18, 0.225, 0.395], abs=0.02)
    assert (table["sd"] / table["jackknife_se"]).between(0.85, 1.2).all()


def mixture_fit(f2, error):
    """M mixes A and B. Their three f2 cannot fix five parameters, so the priors matter."""
    edges = [("r", "p", 0.01), ("r", "q", 0.01), ("p", "A", 0.002), ("q", "B", 0.01)]
    graph = Graph([*edges, ("p", "M", 0.002, 0.7), ("q", "M", 0, 0.3)])
    moments = Moments(covariance_from_pairs(f2, 3), np.full((3, 3), error), on_f2=True)
    return fit_graph(replace(matrix_data(graph), moments=moments), graph, restarts=False)


def test_a_second_mode_beyond_a_deep_valley_is_found():
    """With the root's and M's drifts known, f3(M; A, B) gives only w (1 - w), here 0.16."""
    fit = mixture_fit(np.array([0.06, 0.0228, 0.0348]), 5e-5)
    root = next(label for label in fit.drifts.index if label not in ("A", "B", "M"))
    known = {"M": "TruncatedNormal(0.002, 2e-5)", root: "TruncatedNormal(0.02, 2e-5)"}
    posterior = quiet_sample(fit, drift_prior=known, draws=300)
    assert posterior.migrations["two_modes"].item()
    assert np.abs(unwrap(posterior).weight - 0.5) == pytest.approx(0.3, abs=0.03)
    assert any("two modes" in message for message in posterior.warnings)


def test_draws_agree_with_rejection_sampling_on_a_curved_ridge():
    f2, error = np.array([0.032, 0.005, 0.021]), 0.002
    fit = mixture_fit(f2, error)
    posterior = quiet_sample(fit, weight_prior="Beta(2, 3)", drift_prior="Exponential(100)")

    rng, size = np.random.default_rng(1), 2_000_000
    w, (a, b, m, root) = rng.beta(2, 3, size), rng.exponential(0.01, (4, size))
    expected = np.array([a + b + root, a + m + w**2 * root, b + m + (1 - w) ** 2 * root])
    kept = rng.exponential(size=size) > ((expected.T - f2) ** 2).sum(1) / (2 * error**2)
    assert list(posterior.migrations.index) == ["B -> M"]
    for found, plain in ((posterior.migrations.iloc[0], w), (posterior.drifts.loc["M"], m)):
        assert found["mean"] == pytest.approx(plain[kept].mean(), abs=0.1 * plain[kept].std())
        assert found["sd"] == pytest.approx(plain[kept].std(), rel=0.08)
    assert any("no genomic blocks" in message for message in posterior.warnings)


def test_intervals_cover_simulated_weights():
    """A small version of tests.verification.coverage. Three standard errors are allowed."""
    rows, histories = [], [random_history(15, 5, seed=seed) for seed in range(2)]
    for seed, history in enumerate(histories * 5):
        fit = fit_graph(
            unwrap(simulate(history, seed=seed, blocks=50, block_size=200).data()), history.graph
        )
        rows += intervals(fit, true_weights(history, fit), seed, draws=250)
    table = pd.DataFrame(rows)
    assert table["truth"].between(table["lower"], table["upper"]).mean() >= 0.86
    assert 0.7 < np.sqrt((((table["mean"] - table["truth"]) / table["sd"]) ** 2).mean()) < 1.3


def test_the_composite_is_too_narrow_at_53_populations_and_says_so(shared_data):
    data = bayesmix.read_data(shared_data / "sim53" / "counts.gz", block_size=500)
    fit = fit_graph(unwrap(data), bayesmix.read_graph(shared_data / "sim53" / "truth.tsv"))
    short = {"draws": 200, "chains": 2}
    calibrated, plain = (
        quiet_sample(fit, **short),
        quiet_sample(fit, likelihood="composite", **short),
    )
    errors = fit.migrations["jackknife_se"]
    assert 0.85 < (calibrated.migrations["sd"] / errors).median() < 1.2
    assert (plain.migrations["sd"] / errors).median() < 0.75
    assert any("too narrow" in message for message in plain.warnings)


def test_a_seed_gives_the_same_draws_at_any_number_of_jobs(fit, posterior):
    assert np.array_equal(
        unwrap(bayesmix.sample(fit, seed=1, jobs=3)).values, unwrap(posterior).values
    )
    drawn = bayesmix.sample(fit)
    assert np.array_equal(
        unwrap(bayesmix.sample(fit, seed=drawn.seed)).values, unwrap(drawn).values
    )
    assert not np.array_equal(unwrap(drawn).values, unwrap(posterior).values)


@pytest.mark.parametrize("blocks", [2, 3, 6])
def test_few_blocks_give_intervals_no_narrower_than_many(blocks):
    simulation = two_pulses.simulated(two_pulses.HISTORY)
    with warnings.catch_warnings(action="ignore"):
        few = simulation.data(block_size=len(simulation.counts) // blocks)
    graph = two_pulses.HISTORY.graph
    many, posterior = (
        quiet_sample(fit_graph(unwrap(data), graph)) for data in (simulation.data(), few)
    )
    assert_converged(posterior)
    assert (posterior.migrations["sd"] > 0.7 * many.migrations["sd"]).all()


@pytest.mark.parametrize("correction", ["per-snp", "none"])
def test_a_copy_of_a_population_changes_little(correction):
    simulation, graph = two_pulses.simulated(two_pulses.HISTORY), two_pulses.HISTORY.graph
    columns = [*range(len(simulation.populations)), simulation.populations.index("D")]
    copied = replace(
        simulation,
        populations=(*simulation.populations, "Twin"),
        counts=simulation.counts[:, columns],
        totals=simulation.totals[:, columns],
    )
    edges = [edge._replace(child="x") if edge.child == "D" else edge for edge in graph.edges]
    with warnings.catch_warnings(action="ignore"):
        data = copied.data(correction=correction)
    posterior = quiet_sample(fit_graph(unwrap(data), Graph([*edges, ("x", "D"), ("x", "Twin")])))
    single = quiet_sample(
        fit_graph(unwrap(simulation.data(correction=correction)), graph)
    ).migrations
    assert_converged(posterior)
    table = posterior.migrations
    assert (np.abs(table["mean"].values - single["mean"]) < single["sd"]).all()
    assert (table["sd"].values / single["sd"]).between(0.7, 1.4).all()


def test_poor_convergence_gives_the_numbers_and_a_remedy(fit):
    with pytest.warns(BayesmixWarning, match=r"R-hat is \d\.\d{3} .* size is \d+ .*--draws 1000"):
        posterior = bayesmix.sample(fit, draws=20, chains=2, seed=1)
    assert unwrap(posterior).values.shape[:2] == (2, 20)


def test_a_missed_target_brings_smaller_steps_and_more_draws_but_not_for_ever(fit, posterior):
    attempts = []

    def stuck(attempt):
        attempts.append(attempt)
        drawn, statistics = (
            unwrap(posterior).groups["posterior"],
            unwrap(posterior).groups["sample_stats"],
        )
        return {
            "posterior": drawn + drawn["chain"],
            "sample_stats": statistics.assign(
                diverging=statistics["draw"] + 0 * drawn["chain"] < 5
            ),
        }

    _, diagnostics = sampler.until_converged(stuck, unwrap(fit), Sampling(), 1, 1)
    assert [attempt.draws for attempt in attempts] == [1000, 3000, 9000, 9000]
    assert (np.diff([attempt.target_accept for attempt in attempts]) > 0).all()
    assert "20 of the sampler's 4,000 draws diverged" in list(diagnostics.warnings(4))[1]


def test_nutpies_public_way_takes_over_with_the_same_draws_if_it_changes(fit, monkeypatch):
    direct = quiet_sample(fit, draws=100, chains=2)
    monkeypatch.setattr(sampler, "is_own_process", lambda: True)
    monkeypatch.delattr(load_nutpie().compile_pymc, "CompiledPyMCModel")
    public = quiet_sample(fit, draws=100, chains=2)
    assert all(public.groups[name].identical(group) for name, group in direct.groups.items())


def test_an_interrupt_is_not_swallowed(fit, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    load_nutpie()
    monkeypatch.setattr("pickle.load", interrupt)  # while waiting for the helper
    with pytest.raises(KeyboardInterrupt):
        sampler.in_helper(abs, 1)
    monkeypatch.undo()
    monkeypatch.setattr(sampler, "is_own_process", lambda: True)
    monkeypatch.setattr(sys.modules["nutpie.sample"]._BackgroundSampler, "wait", interrupt)
    with pytest.raises(KeyboardInterrupt):
        bayesmix.sample(fit)


def test_a_prior_for_an_absent_edge_is_only_a_warning_after_a_search(fit):
    posterior = quiet_sample(fit, weight_prior="Lake -> Out=Beta(50, 1)")
    assert [str(prior) for prior in unwrap(posterior).weight_priors] == ["Beta(1, 1)"] * 2
    assert "'Lake -> Out' cannot be used" in posterior.warnings[0]
