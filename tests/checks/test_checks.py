"""The checks against plain references, and on data with a known answer."""

import itertools
import json
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesmix
from bayesmix import BayesmixWarning, Graph, InputError, checks
from bayesmix._checks.overall import OverallTest
from bayesmix._checks.summary import check_fit
from bayesmix._support.views import unwrap
from bayesmix._values.dataset import Dataset
from bayesmix._values.moments import Moments, covariance_from_pairs, f2_matrix
from tests.checks.drifted import as_data, drifted_counts, drifted_data, without_migration
from tests.support.simulate import random_history

TRUTH = random_history(7, 1, seed=3, weights=(0.3, 0.4)).graph
MIGRATION = TRUTH.migrations[0]
TREE = without_migration(TRUTH, MIGRATION)


@pytest.fixture(scope="module")
def counts():
    return drifted_counts(TRUTH, 30_000, seed=1)


@pytest.fixture(scope="module")
def right(counts):
    return bayesmix.fit(as_data(counts, TRUTH, 50), TRUTH)


@pytest.fixture(scope="module")
def wrong(right):
    return bayesmix.fit(right.data, TREE)


def test_a_missing_migration_is_found_at_its_populations(right, wrong):
    assert checks.goodness_of_fit(right).p_value.item() > 0.05
    assert checks.goodness_of_fit(wrong).p_value.item() == 0.0001
    assert checks.misfit_by_population(wrong).index[0] in MIGRATION.source + MIGRATION.target
    worst = checks.worst_f4(wrong).iloc[0]
    assert worst.p_value == 0.001
    assert {*worst[:4]} & {*MIGRATION.target}
    best = checks.helpful_migrations(wrong).iloc[0]
    assert (best.source, best.target) == MIGRATION[:2]
    assert best.weight_ml == pytest.approx(MIGRATION.weight, abs=0.05)
    assert best.p_value > 0.05
    assert best.log_likelihood_gain == pytest.approx(
        right.log_likelihood - wrong.log_likelihood, abs=0.01
    )


def test_the_suggestion_is_the_new_migration_not_an_old_one():
    truth = random_history(9, 2, seed=2, weights=(0.25, 0.4)).graph
    data = drifted_data(truth, seed=1, snps=30_000)
    for migration in truth.migrations:
        fit = bayesmix.fit(data, without_migration(truth, migration))
        assert checks.helpful_migrations(fit, count=1).index.tolist() == [migration.label]


def test_errors_of_residuals_equal_a_jackknife_of_full_refits(right):
    moments, n = unwrap(right.data).moments, len(TRUTH.populations)
    residuals = []
    for block in moments.blocks.covariances():
        rest = (50 * moments.covariance - block) / 49
        data = replace(unwrap(right.data), moments=replace(moments, covariance=rest))
        residuals.append(rest - bayesmix.fit(data, right.graph).expected_covariance.to_numpy())
    jackknife = (np.std(residuals, 0) * np.sqrt(49))[np.triu_indices(n)]
    table = checks.residuals(right)
    np.testing.assert_allclose(table.standard_error, jackknife, rtol=0.05)
    np.testing.assert_allclose(table.z, table.residual / jackknife, rtol=0.05)


def test_every_f4_is_looked_at_and_equals_its_definition(counts, wrong):
    table = checks.worst_f4(wrong, count=1000)
    assert len(table) == table.n_tested[0] == 3 * len([*itertools.combinations(range(8), 4)])
    assert table.z[table.p_value == 0.001].abs().round(3).is_monotonic_decreasing
    assert table.p_value.is_monotonic_increasing
    p = pd.DataFrame(counts / 20, columns=TRUTH.populations)
    for row in table[::10].itertuples():
        terms = ((p[row.a] - p[row.b]) * (p[row.c] - p[row.d])).to_numpy().reshape(50, -1).mean(1)
        assert row.observed == pytest.approx(terms.mean())
        assert row.z_plain == pytest.approx(row.residual / terms.std(ddof=1) * np.sqrt(50))


def test_the_order_of_populations_changes_nothing(wrong):
    turned = bayesmix.fit(unwrap(wrong.data).subset(TRUTH.populations[::-1]), TREE)
    for check in checks.goodness_of_fit, checks.worst_f4, checks.misfit_by_population:
        pd.testing.assert_frame_equal(check(turned), check(wrong), rtol=1e-3)


def test_predictive_intervals_add_the_draws_spread_to_the_datas(right):
    design = unwrap(right).design
    scales = np.array([0.9, 1.3])
    draws = SimpleNamespace(
        fit=unwrap(right),
        drift=np.outer(scales, design.drift),
        weight=np.tile(design.weight, (2, 1)),
    )
    table = checks.residuals(draws)
    noise = right.data.standard_errors.to_numpy()[np.triu_indices(8)]
    np.testing.assert_allclose(table.predictive_mean, 1.1 * table.expected)
    np.testing.assert_allclose(
        table.predictive_upper - table.predictive_mean, 1.96 * np.hypot(noise, 0.2 * table.expected)
    )


def test_a_planted_block_has_the_most_influence(counts):
    counts, column = counts.copy(), TRUTH.populations.index
    for name in MIGRATION.target:
        counts[6000:6600, column(name)] = counts[6000:6600, column(MIGRATION.source[0])]
    row = checks.influential_blocks(bayesmix.fit(as_data(counts, TRUTH, 50), TRUTH)).iloc[0]
    assert (row.migration, row.block) == (MIGRATION.label, 11)
    assert "6,001" in row.location
    rest = bayesmix.fit(as_data(np.delete(counts, np.s_[6000:6600], 0), TRUTH, 49), TRUTH)
    assert row.weight_without == pytest.approx(rest.graph.migrations[0].weight, abs=0.003)
    assert row.change < 0


def test_a_tree_has_no_influential_blocks(wrong):
    assert checks.influential_blocks(wrong).empty


def test_a_negative_f3_is_misfit_even_with_three_populations():
    edges = [("r", "a", 0.1), ("r", "b", 0.1), ("a", "A", 0.01), ("b", "B", 0.01)]
    data = drifted_data(Graph([*edges, ("a", "M", 0, 0.5), ("b", "M", 0, 0.5)]), seed=1)
    fit = bayesmix.fit(data, bayesmix.from_newick("(A,(B,M));"))
    test = checks.goodness_of_fit(fit).iloc[0]
    assert (test.degrees_of_freedom, test.p_value) == (1, 0.0001)
    assert checks.worst_f4(fit).empty


def test_a_graph_that_fits_exactly_is_not_said_to_pass():
    tree = bayesmix.from_newick("(A:0.1,(B:0.1,C:0.1):0.1);")
    fit = bayesmix.fit(drifted_data(tree, seed=1), tree)
    with pytest.warns(BayesmixWarning, match="cannot be tested"):
        assert np.isnan(checks.goodness_of_fit(fit).p_value.item())
    assert not checks.residuals(fit).z.any()
    assert checks.misfit_by_population(fit).isna().all(axis=None)
    assert json.loads(json.dumps(check_fit(unwrap(fit))[0], allow_nan=False))["p_value"] is None


@pytest.mark.filterwarnings("ignore:.*blocks")
def test_four_blocks_can_give_no_p_value_below_an_eighth(counts):
    fit = bayesmix.fit(as_data(counts, TRUTH, 4), TREE)
    with pytest.warns(BayesmixWarning, match="only 4 blocks.*0.12"):
        assert checks.goodness_of_fit(fit).p_value.item() == pytest.approx(1 / 8, abs=0.01)


def test_the_summary_warns_only_of_a_wrong_graph(right, wrong):
    assert check_fit(unwrap(right))[1] == ()
    summary, (warning,) = check_fit(unwrap(wrong))
    assert summary["worst_populations"][0] in MIGRATION.source + MIGRATION.target
    assert f"'{summary['worst_populations'][0]}'" in warning.text
    assert warning.remedy.startswith("Try more migrations")


def test_the_summary_warns_of_a_bad_f4_that_the_overall_test_misses(wrong, monkeypatch):
    monkeypatch.setattr(
        "bayesmix._checks.summary.overall_test", lambda _: OverallTest(1, 0.5, 9, 50)
    )
    summary, (warning,) = check_fit(unwrap(wrong))
    assert f"the f4 of '{summary['worst_f4']['populations'][0]}'" in warning.text
    assert "the worst of 210" in warning.text


def test_a_matrix_gives_what_it_can_and_says_what_it_cannot(wrong):
    n, rng = len(TRUTH.populations), np.random.default_rng(0)
    errors = f2_matrix(unwrap(wrong.data).moments.covariance) / 50
    moments = Moments(unwrap(wrong.data).moments.covariance, errors, on_f2=True)
    fit = bayesmix.fit(Dataset(TRUTH.populations, moments), TREE)
    for name in "goodness_of_fit", "worst_f4", "misfit_by_population", "influential_blocks":
        with pytest.raises(InputError, match="needs genomic blocks"):
            getattr(checks, name)(fit)
    with pytest.warns(BayesmixWarning, match="not calibrated"):
        table = checks.residuals(fit)
    noise = rng.normal(size=(5000, 28)) * errors[np.triu_indices(n, 1)]
    spread = covariance_from_pairs(noise, n).std(0)[np.triu_indices(n)]
    np.testing.assert_allclose(table.z_plain, table.residual / spread, rtol=0.05)
    assert table.z.isna().all()
    assert checks.helpful_migrations(fit).index[0] == MIGRATION.label
    assert "Without Out" in checks.refit_without(fit, "Out")._repr_html_()


def test_a_search_and_an_analysis_stand_for_their_best_fit(right):
    analysis = bayesmix.run(right.data, root="Out", migrations=1, posterior=False, seed=1, jobs=1)
    for result in analysis, analysis.search:
        pd.testing.assert_frame_equal(checks.residuals(result), checks.residuals(analysis.fit))


def test_wrong_arguments_are_named(right):
    with pytest.raises(TypeError, match="not Graph"):
        checks.residuals(TRUTH)
    with pytest.raises(InputError, match="count must be"):
        checks.worst_f4(right, count=0)
    with pytest.raises(InputError, match="Did you mean 'Out'"):
        checks.refit_without(right, "out")


def test_the_checks_do_not_import_pymc():
    code = "import sys, bayesmix.checks; assert not {'pymc', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
