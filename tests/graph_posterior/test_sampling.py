import csv
import gzip
from itertools import groupby

import numpy as np
import pytest

import bayesmix
from bayesmix import BayesmixWarning, Graph, InputError
from bayesmix._example.api import COUNTS
from bayesmix._graph_posterior import sampler
from bayesmix._graph_posterior.schedule import Agreement, Schedule
from bayesmix._values.claims import Claims
from bayesmix._values.graph import structure

QUIET = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
SHORT = pytest.mark.usefixtures("short_chains")
TRUTH = bayesmix.read_graph(COUNTS.with_name("truth.tsv"))


@pytest.fixture(scope="module")
def data():
    return bayesmix.read_data(COUNTS)


@pytest.fixture(scope="module")
def search(data):
    return bayesmix.search(data, root="Out", migrations=1, seed=1, jobs=1)


@pytest.fixture(scope="module")
def found(search):
    return bayesmix.sample_graphs(search, jobs=1)


def test_the_true_history_is_found_though_the_search_had_too_few_migrations(found):
    assert found.converged and found.disagreement <= 0.1 and not found.warnings
    assert found.migration_count.idxmax() == 2
    assert found.migration_count.sum() == pytest.approx(1)
    assert set(found.clades.query("probability > 0.9").populations) == set(TRUTH.clades)
    assert found.fit.graph.clades == TRUTH.clades
    for migration in TRUTH.migrations:
        row = found.migrations.loc[migration.label]
        assert row.probability > 0.9 and row.lower < migration.weight < row.upper
    assert sorted(found.most_probable().migrations[0]) == sorted(m.label for m in TRUTH.migrations)


def test_the_tables_equal_counts_over_the_written_draws(found, tmp_path):
    found.save_draws(tmp_path / "draws.tsv.gz")
    with gzip.open(tmp_path / "draws.tsv.gz", "rt") as file:
        header, *rows = csv.reader(file, delimiter="\t")
    assert header == ["chain", "draw", "parent", "child", "drift", "weight"]
    graphs = [Graph(row[2:] for row in group) for _, group in groupby(rows, lambda row: row[:2])]
    assert len(graphs) == len(found.graphs)
    assert all(
        ("Out",) in (structure(g).below[e.child] for e in structure(g).out[g.root]) for g in graphs
    )
    for row in found.clades.itertuples():  # A group with three parents may count in part.
        assert row.probability == pytest.approx(
            np.mean([row.populations in g.clades for g in graphs]),
            abs=np.mean(
                [len({m.target for m in g.migrations}) < len(g.migrations) for g in graphs]
            ),
        )
    for row in found.admixed.itertuples():
        share = np.mean([any(m.target == row.populations for m in g.migrations) for g in graphs])
        assert row.probability == pytest.approx(share)
    clade = ("Coast", "Delta")
    assert found.probability(lambda g: clade in g.clades) == pytest.approx(
        np.mean([clade in g.clades for g in graphs])
    )


def test_a_subgraph_keeps_only_the_admixture_that_its_populations_can_show(found):
    with_both_sources = found.most_probable(["Out", "Hill", "Lake", "Island"]).iloc[0]
    assert with_both_sources.probability > 0.8
    assert with_both_sources.migrations == ["Island -> Lake"]
    unadmixed = found.most_probable(["Out", "Hill", "Valley", "Coast"]).iloc[0]
    assert bayesmix.from_newick(unadmixed.tree).clades == (
        ("Coast", "Hill", "Valley"),
        ("Hill", "Valley"),
    )
    assert not unadmixed.migrations
    with pytest.raises(InputError, match="Lakes"):
        found.most_probable(["Out", "Hill", "Lakes"])


def test_the_traces_are_arviz_data(found):
    traces = found.to_arviz()["posterior"]
    assert traces["migrations"].shape == (2, len(found.graphs) // 2)
    assert traces["migrations"].values.ravel().tolist() == [len(g.migrations) for g in found.graphs]
    assert 1 <= float(traces["noise_factor"].median()) < 1.5


@QUIET
@SHORT
def test_every_draw_obeys_the_rules(data):
    rules = {"root": ["Forest", "Valley"], "unadmixed": "Lake", "required": [("Out", "Coast")]}
    drawn = bayesmix.sample_graphs(data, **rules, migrations=2, effort=0.002, seed=1, jobs=1)
    for graph in drawn.graphs:
        assert ("Forest", "Valley") in (
            structure(graph).below[e.child] for e in structure(graph).out[graph.root]
        )
        assert structure(graph).admixed_descendants.isdisjoint(["Forest", "Valley", "Lake"])
        assert any(migration.target == ("Coast",) for migration in graph.migrations)


@QUIET
@SHORT
def test_without_an_outgroup_the_draws_are_rooted_as_the_best_graph_is(data):
    search = bayesmix.search(data, migrations=2, seed=1, jobs=1)
    drawn = bayesmix.sample_graphs(search, effort=0.002, jobs=1)

    def sides(graph):
        return {structure(graph).below[edge.child] for edge in structure(graph).out[graph.root]}

    assert drawn.probability(lambda graph: sides(graph) == sides(search.best.graph)) > 0.8


@QUIET
def test_the_prior_odds_decide_what_the_data_leave_open(search, found):
    sparing = bayesmix.sample_graphs(search, migration_odds=0.001, effort=0.1, jobs=1)
    assert sparing.migration_count[2] > max(found.migration_count[2], 0.98)


@QUIET
@SHORT
def test_workers_and_an_interruption_do_not_change_the_result(search, tmp_path, monkeypatch):
    options = {"effort": 0.001, "seed": 5}
    whole = bayesmix.sample_graphs(search, **options, jobs=2)
    rounds, run_round, store = [], sampler.run_round, tmp_path / "rounds"

    def counted(*arguments):
        rounds.append(1)
        if len(rounds) == 27:
            raise KeyboardInterrupt
        return run_round(*arguments)

    monkeypatch.setattr(sampler, "run_round", counted)
    with pytest.raises(KeyboardInterrupt):
        bayesmix.sample_graphs(search, **options, jobs=1, store=store)
    store.write_bytes(store.read_bytes()[:-100])
    resumed = bayesmix.sample_graphs(search, **options, jobs=1, store=store)
    assert resumed.graphs == whole.graphs
    assert len(rounds) == 27 + 2 * (len(whole.graphs) // 2 * 4 // 3 // 16 - 2)


@QUIET
@SHORT
def test_forked_chains_give_the_same_draws_on_a_dask_cluster_of_processes(search, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(Schedule, "strands", lambda schedule, sweeps: 4)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster:
        remote = bayesmix.sample_graphs(search, effort=0.001, scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 4 * 5 + 8 * 8  # the scouts, and the strands' rounds
    assert remote.graphs == bayesmix.sample_graphs(search, effort=0.001, jobs=1).graphs
    assert len(set(remote.graphs)) == len(remote.graphs)


def test_dense_migrations_ask_for_a_longer_run():
    assert [Schedule.of(12, 1).least_sweeps(m) for m in (2, 3)] == [8 * 128, 64 * 128]
    assert Schedule.of(25, 1).least_sweeps(4) == 2 * 8 * 128


def test_longer_rounds_are_shared_among_more_strands():
    counts = [Schedule.of(37, 1).strands(sweeps) for sweeps in (4, 16, 64, 256, 10_000)]
    assert counts == [1, 2, 4, 8, 8]


def test_another_file_is_not_overwritten_as_a_store(search, tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="would be overwritten"):
        bayesmix.sample_graphs(search, store=path)
    assert path.read_text() == "mine"


@SHORT
def test_chains_that_differ_are_marked_everywhere(search, monkeypatch):
    monkeypatch.setattr(Agreement, "of", lambda *chains: Agreement(0.4, 0.1))
    with pytest.warns(BayesmixWarning, match="not converged.*--graph-effort 1"):
        drawn = bayesmix.sample_graphs(search, effort=0.001, jobs=1)
    assert not drawn.converged and "NOT CONVERGED" in repr(drawn)
    assert not drawn.clades.converged.any() and not drawn.most_probable().converged.any()
    with pytest.warns(BayesmixWarning, match="not converged"):
        drawn.probability(lambda graph: True)
    texts = [text.get_text() for text in bayesmix.plot.drift_tree(drawn).texts]
    assert any("NOT converged" in text for text in texts)
    assert any(text.endswith("?") for text in texts)


def test_chains_that_agree_by_chance_have_not_converged():
    one, other = (Claims({clade: 1}, ()) for clade in (3, 5))
    slow = Agreement.of([[one] * 50 + [other] * 50, [other] * 50 + [one] * 50])
    assert slow.disagreement == 0 and not slow.within()
    assert Agreement.of([[one, other] * 50] * 2).within()
    assert Agreement.of([[one] * 100, [one, other] * 50]).disagreement == 0.5


def test_strands_that_are_stuck_apart_have_not_converged():
    one, other = (Claims({clade: 1}, ()) for clade in (3, 5))
    stuck = Agreement.of([[one, other] * 50] * 2, strands=[0, 1] * 50)
    assert stuck.disagreement == 0 and stuck.error == pytest.approx(
        np.std([0, 1, 0, 1], ddof=1) / 2
    )
    assert Agreement.of([[one, one, other, other] * 25] * 2, strands=[0, 1] * 50).within()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": 0}, "above 0"),
        ({"migration_odds": -1}, "--migration-odds"),
        ({"root": "Out"}, "brings its own"),
    ],
)
def test_bad_options_are_refused(search, options, message):
    with pytest.raises(InputError, match=message):
        bayesmix.sample_graphs(search, **options)


@QUIET
def test_a_matrix_is_refused_for_its_lack_of_blocks(shared_data):
    folder = shared_data / "lipson"
    data = bayesmix.read_data(folder / "f2.txt", f2_errors=folder / "f2se.txt")
    with pytest.raises(InputError, match="posterior over graphs.*blocks"):
        bayesmix.sample_graphs(data)
