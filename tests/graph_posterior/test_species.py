"""Data whose noise is not Wishart: species, and one short stretch of a chromosome."""

import msprime
import numpy as np
import pytest

import bayesmix
from bayesmix import plot
from bayesmix._support.views import unwrap
from tests.checks.drifted import drifted_data
from tests.graph_posterior.test_claims import graph_with
from tests.support import species
from tests.support.simulate import Event, History, random_history

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")


def sampled(data, root="Out", effort=0.5):
    search = bayesmix.search(data, root=root, migrations=1, effort=0.1, seed=1, jobs=1)
    return bayesmix.sample_graphs(search, effort=effort, jobs=1)


def kinds(found):
    return [(each.kind, each.severity) for each in found.findings]


def test_the_simulator_of_short_loci_agrees_with_msprime():
    history = species.species_history(4, [0.3], seed=3, splits=(50_000, 200_000))
    ours = species.short_loci(history, seed=1, loci=40_000).counts / species.HAPLOTYPES
    trees = msprime.sim_ancestry(
        dict.fromkeys(history.populations, 2),
        demography=history.demography(species.SIZE),
        num_replicates=1500,
        random_seed=1,
    )
    sets, pairs = np.arange(16).reshape(4, 4), np.transpose(np.triu_indices(4, 1))
    lengths = np.array([each.divergence(sets, pairs, mode="branch") for each in trees])
    first, second = ours[:, pairs[:, 0]], ours[:, pairs[:, 1]]
    unlike = (first + second - 2 * first * second).sum(0) / 40_000
    assert unlike == pytest.approx(lengths.mean(0) * species.MUTATION * species.SITES, rel=0.04)


def test_a_tree_of_species_has_no_migration():
    found = sampled(species.short_loci(species.species_history(12, seed=2), seed=2).data())
    assert found.migration_count[0] > 0.9 and found.events.empty and not found.warnings
    assert unwrap(found).sampled.noise.variances.max() > 10


def test_recurrent_mutation_at_unlike_rates_is_allowed_for():
    history = species.species_history(10, seed=4, splits=(500_000, 4_000_000))
    data = species.short_loci(history, seed=4, loci=20_000, rates=0.5, recurrent=True).data()
    assert bayesmix.checks.goodness_of_fit(bayesmix.fit(data, history.graph)).p_value.item() < 0.01
    found = sampled(data)
    assert found.migration_count[0] > 0.5 and ("recurrent mutation", "note") in kinds(found)


def test_an_interval_between_species_is_as_wide_as_the_true_graph_makes_it():
    tree = species.species_history(10, seed=2)
    history = History(tree.populations, (Event(50_000, "S01", "S02", 0.3), *tree.events))
    data = species.short_loci(history, seed=1).data()
    [error] = bayesmix.fit(data, history.graph).migrations.jackknife_se
    row = sampled(data).migrations.loc["S02 -> S01"]
    assert row.lower < 0.3 < row.upper
    assert 0.7 < (row.upper - row.lower) / (2 * 1.96 * error) < 1.5


def test_species_without_any_conflict_between_loci_give_their_tree():
    history = species.species_history(6, seed=1)
    groups = [*((name,) for name in history.populations), *history.graph.clades]
    patterns = 4 * np.array([np.isin(history.populations, group) for group in groups])
    counts = patterns[np.random.default_rng(1).integers(len(groups), size=5000)]
    found = sampled(bayesmix.data_from_counts(counts, np.full_like(counts, 4), history.populations))
    assert found.migration_count[0] > 0.9 and found.fit.graph.clades == history.graph.clades


def test_one_short_stretch_of_a_chromosome_gets_a_warning():
    options = {"length": 30_000, "size": 10_000, "haplotypes": 10, "mutation": 5e-7}
    found = sampled(species.one_chromosome(random_history(5, seed=1), seed=1, **options).data())
    assert kinds(found)[0] == ("linkage", "serious") and "whole genome" in found.warnings[0]


def test_a_lone_weak_pulse_is_not_passed_off_as_general_misfit(shared_data):
    """The tree of the scrub-jays is rejected at 1%, and one pulse fits."""
    found = sampled(bayesmix.read_data(shared_data / "scrubjay/counts.gz"), "coerulescens")
    assert np.median(unwrap(found).traces["noise_factor"]) < 1.1 and found.migration_count[0] < 0.65
    [warning] = found.warnings
    assert warning.startswith("A tree is rejected") and "one pulse fits" in warning
    assert unwrap(found).summary()["some_graph_fits"]


def test_an_event_of_unsure_direction_is_sure_and_is_drawn_once_with_its_ends_shaded():
    """Among three populations and an outgroup, no data can tell the direction of this pulse."""
    truth = graph_with(("B", "C", 0.3), tree="(O:0.1,((A:0.05,B:0.3):0.05,C:0.1):0.1);")
    found = sampled(drifted_data(truth, seed=1, blocks=100, snps=40_000), "O", 1)
    event = found.events.iloc[0]
    assert event.probability > 0.9 > found.migrations.probability.max()
    assert (("B",), ("C",)) in [(each["source"], each["target"]) for each in event.alternatives]
    assert found.converged and found.admixed.probability[:3].between(0.15, 0.6).all()
    ax = plot.drift_tree(found)
    assert [text.get_text()[:3] for text in ax.texts].count("E1:") == 1
    assert sum(each.get_gid() == "shade" for each in ax.collections) >= 4
