from dataclasses import replace

import pytest

import bayesmix
from bayesmix import Graph, InputError
from bayesmix._graph_files.treemix_tree import as_tree
from bayesmix._search.api import search_graphs, suggest_migrations
from bayesmix._search.explore import _ruggedness, improving_levels
from bayesmix._search.settings import Settings
from bayesmix._support.views import unwrap
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.graph import structure
from tests.support.graphs import matrix_data, random_graph
from tests.support.simulate import random_history, simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")

HISTORY = random_history(8, 2, seed=5)
TRUTH = HISTORY.graph


@pytest.fixture(scope="module")
def simulation():
    return simulate(HISTORY, seed=1, blocks=50, block_size=400)


@pytest.fixture(scope="module")
def data(simulation):
    return simulation.data()


def search(data, **options):
    return bayesmix.search(data, **{"root": "Out", "seed": 1, "effort": 0.5, "jobs": 1} | options)


def ends(fit):
    return {migration[:2] for migration in fit.graph.migrations}


@pytest.mark.parametrize("seed", range(8))
def test_exact_covariances_are_fitted_exactly(seed):
    data = matrix_data(random_graph(seed, 9, 2))
    best = search(data, migrations=2, effort=1).best
    assert best.log_likelihood == pytest.approx(unwrap(data).moments.log_normaliser, abs=0.01)


def test_one_run_gives_every_number_of_migrations_and_distinct_runners_up(data):
    found = search(data, migrations=2)
    assert [len(fit.graph.migrations) for fit in found.by_migrations] == [0, 1, 2]
    assert found.best is found.by_migrations[-1]
    assert found.best.log_likelihood >= bayesmix.fit(data, TRUTH).log_likelihood - 0.01
    assert len(found.candidates) > 3
    for a, b in zip(found.candidates, found.candidates[1:], strict=False):
        assert a.log_likelihood > b.log_likelihood or b.graph in unwrap(a).equivalents
    assert 1 <= found.starts_at_best <= found.starts


def test_a_tree_has_runners_up_too(data):
    assert len({fit.graph.clades for fit in search(data).candidates}) > 1


def test_the_result_depends_on_neither_jobs_nor_the_order_of_populations(simulation, data):
    backward = replace(
        simulation,
        populations=simulation.populations[::-1],
        counts=simulation.counts[:, ::-1],
        totals=simulation.totals[:, ::-1],
    )
    one, parallel = (search(data, migrations=3, jobs=jobs) for jobs in (1, 2))
    assert [fit.graph for fit in one.candidates] == [fit.graph for fit in parallel.candidates]
    other = search(backward.data(), migrations=3)
    assert ends(other.best) == ends(one.best)
    assert other.best.log_likelihood == pytest.approx(one.best.log_likelihood)


def test_a_drawn_seed_is_recorded(data):
    found = search(data, migrations=1, seed=None)
    assert search(data, migrations=1, seed=found.seed).best.graph == found.best.graph


def test_several_outgroups_stay_on_one_side_and_unadmixed(data):
    outgroup = ("Out", "P01", "P02")
    for fit in search(data, root=outgroup, migrations=2).candidates:
        graph = fit.graph
        assert outgroup in [
            structure(graph).below[edge.child] for edge in structure(graph).out[graph.root]
        ]
        assert not structure(graph).admixed_descendants & set(outgroup)


def test_no_outgroup_warns_and_still_fits(data):
    found = search(data, root=None, migrations=2)
    assert "midpoint" in found.warnings[0]
    assert found.best.log_likelihood >= bayesmix.fit(data, TRUTH).log_likelihood - 0.01


def test_migration_into_the_outgroup_only_when_allowed():
    inner = [("x", "a"), ("x", "b"), ("a", "A"), ("a", "B"), ("b", "C"), ("b", "d"), ("d", "D")]
    inner += [("d", "s"), ("s", "E"), ("r", "x"), ("r", "o"), ("o", "F"), ("m", "Out")]
    truth = Graph([*((*e, 0.02) for e in inner), ("o", "m", 0, 0.7), ("s", "m", 0, 0.3)])
    data, root = matrix_data(truth), ["F", "Out"]
    assert (
        "Out" not in structure(search(data, root=root, migrations=1).best.graph).admixed_descendants
    )
    allowed = search(data, root=root, migrations=1, admix_outgroup=True).best
    assert ends(allowed) == {(("E",), ("Out",))}


def test_unadmixed_populations(data):
    names = TRUTH.migrations[0].target
    for fit in search(data, migrations=2, unadmixed=names).candidates:
        assert not structure(fit.graph).admixed_descendants & set(names)


@pytest.mark.parametrize("required", [("P01", "P05"), ("Out", ["P02", "P07"])])
def test_a_required_migration_is_in_every_graph(data, required):
    found = search(data, migrations=3, required=[required])
    (wanted,) = unwrap(found).settings.required
    assert len(found.by_migrations[0].graph.migrations) == 1
    for fit in (*found.by_migrations, *found.candidates):
        below, into = structure(fit.graph).below, structure(fit.graph).into
        assert any(
            set(below[edge.parent]) - set(wanted.target) == set(wanted.source)
            for migration in fit.graph.migrations
            if migration.target == wanted.target
            for edge in into[migration.child]
        )


def test_a_start_with_polytomies_and_another_root(data):
    star = Graph(("hub", name) for name in data.populations)
    assert search(data, start=star).best.graph.clades == search(data).best.graph.clades


def test_a_start_sets_the_least_number_of_migrations(data):
    found = search(data, start=TRUTH, migrations=3)
    assert [len(fit.graph.migrations) for fit in found.by_migrations] == [2, 3]


def test_without_rearranging_the_start_is_kept(data):
    wrong = search(data).candidates[-1].graph
    found = search_graphs(unwrap(data), Settings("Out", wrong, rearrange=False), 1, 1)
    assert found.by_migrations[0].graph.clades == wrong.clades


@pytest.mark.parametrize("seed", range(4))
def test_graphs_for_treemix_can_be_held_by_its_files(seed):
    data = matrix_data(random_graph(seed, 8, 3), noise=1)
    found = search_graphs(unwrap(data), Settings("Out", effort=0.2, treemix_files=True), 3, seed)
    for fit in found.candidates:
        assert as_tree(fit.graph)


@pytest.mark.parametrize(("populations", "most"), [(2, 0), (3, 0), (4, 1)])
def test_when_fewer_migrations_can_be_fitted_it_says_how_many(populations, most):
    data = matrix_data(random_graph(1, populations, 0), noise=3)
    found = search(data, migrations=5)
    assert len(found.best.graph.migrations) == most
    assert found.warnings[0].startswith(f"Only {most} of the 5 migrations could be fitted: ")


def test_the_best_suggestion_is_the_edge_left_out(data):
    full = bayesmix.fit(data, TRUTH)
    lacking = bayesmix.fit(data, HISTORY.lacking_one_pulse()[0].graph)
    best, added = suggest_migrations(unwrap(lacking), 3)[0]
    assert best.log_likelihood >= full.log_likelihood - 0.01
    assert added in best.graph.migrations and added[:2] not in ends(lacking)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"root": "out"}, "Did you mean 'Out'.*'P08'"),
        ({"root": HISTORY.populations}, "every population"),
        ({"migrations": -1}, "whole number"),
        ({"migrations": "auto"}, "whole number"),
        ({"effort": 0}, "effort"),
        ({"unadmixed": ["X"]}, "unadmixed population 'X'"),
        ({"required": [("P01", "Out")]}, "--admix-outgroup"),
        ({"required": [("P01", "P01")]}, "own source"),
        ({"required": ("P01", "P02")}, "A required migration is"),
        ({"required": [("P01", ["P02", "P03"]), ("P01", ["P03", "P04"])]}, "overlap"),
        ({"start": TRUTH, "unadmixed": TRUTH.migrations[0].target}, "to stay unadmixed"),
        ({"start": Graph([("r", "A"), ("r", "B")])}, "does not match"),
    ],
)
def test_impossible_settings_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        search(data, **options)


def test_lipson_needs_an_edge_to_be_reoriented(shared_data):
    folder = shared_data / "lipson"
    data = bayesmix.read_data(folder / "f2.txt", f2_errors=folder / "f2se.txt")
    best = search(data, root="BakaDG", migrations=1, effort=0.1).best
    assert best.log_likelihood == pytest.approx(82.91, abs=0.005)
    assert ends(best) == {(("FrenchDG",), ("MixeDG",))}
    assert best.graph.migrations[0].weight == pytest.approx(0.24, abs=0.001)


@pytest.mark.parametrize(
    ("counts", "root", "block_size", "migrations", "best_known"),
    [
        ("arctic/counts.gz", "Yoruba", 1000, 3, 486.35),
        ("tuichub/complete37.gz", "alvordensis_Thousand_Creek_Gorge", 100, 0, 4620.42),
    ],
)
def test_real_data_reach_the_best_known(
    shared_data, counts, root, block_size, migrations, best_known
):
    data = bayesmix.read_data(shared_data / counts, block_size=block_size, correction="treemix")
    found = search(data, root=root, migrations=migrations, effort=1)
    assert found.best.log_likelihood >= best_known - 0.005


def test_the_run_off_comes_near_the_best_known_on_rugged_data(shared_data):
    """The starts alone mostly end 2 to 4 below it."""
    counts = shared_data / "stickleback/complete20.gz"
    data = bayesmix.read_data(counts, block_size=50, correction="treemix")
    assert search(data, root="LC_NA", migrations=5, effort=1).best.log_likelihood >= 1617.36 - 2


@pytest.mark.parametrize(
    ("losses", "share"),
    [((5, 5, 5, 5.1), 0.2), ((5, 5, 6, 6), 0.5), ((5, 5, 5, 90), 0.75), ((5, 7, 8, 9), 1)],
)
def test_the_run_off_is_shorter_where_the_starts_nearly_tie(losses, share):
    found = [{0: [ArrayGraph(None, None, None, loss)]} for loss in losses]
    assert _ruggedness(found, improving_levels(found)) == pytest.approx(share)
