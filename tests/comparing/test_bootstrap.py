import json
from dataclasses import replace

import pytest

import bayesmix
from bayesmix import InputError
from bayesmix._compare import bootstrap as module
from bayesmix._compare.bootstrap import bootstrap_search, resumed_seed
from bayesmix._search.settings import Settings
from bayesmix._support.views import unwrap
from tests.support.two_pulses import HISTORY, TREE, simulated


@pytest.fixture(scope="module")
def support(found):
    return bayesmix.bootstrap(found, 40, jobs=1)


@pytest.fixture
def store(found, support, tmp_path):
    kept = module.Store(path := tmp_path / "bootstrap.jsonl", found, found.seed, asked=2)
    for number in range(2):
        kept.add(number, support.graphs[number])
    return path


@pytest.fixture
def searched(monkeypatch):
    """The numbers of the replicates that are searched. Number 3 is interrupted the first time."""
    numbers, replicate = [], module._replicate

    def recording(*arguments):
        numbers.append(arguments[-1])
        if numbers[-1] == 3 and numbers.count(3) == 1:
            raise KeyboardInterrupt
        return replicate(*arguments)

    monkeypatch.setattr(module, "_replicate", recording)
    return numbers


def test_strong_features_are_supported_and_intervals_agree_with_the_jackknife(found, support):
    table = support.migrations
    assert list(table.index) == ["E -> A", "F -> C"]
    assert table.support.min() > 0.8
    assert support.clades.support.min() > 0.8
    assert all(table.bootstrap_lower < [0.3, 0.25])
    assert all(table.bootstrap_upper > [0.3, 0.25])
    widths = (table.bootstrap_upper - table.bootstrap_lower) / found.best.migrations.jackknife_se
    # A normal interval spans 3.9 errors, and doubt about the graph can only widen it.
    assert 2.5 < widths.min() < 5.5


def test_replicates_do_not_start_from_the_users_graph(found, support):
    given = Settings("Out", start=TREE.graph, effort=0.4, rearrange=False)
    assert bootstrap_search(replace(found, settings=given), 2, jobs=1).graphs == support.graphs[:2]


def test_local_workers_give_the_same_graphs(found, support):
    assert bootstrap_search(found, 4, jobs=2).graphs == support.graphs[:4]


def test_an_interrupted_run_resumes_where_it_stopped(found, support, searched, tmp_path):
    path = tmp_path / "bootstrap.jsonl"
    with pytest.raises(KeyboardInterrupt):
        bootstrap_search(found, 5, store=path, jobs=1)
    with path.open("a") as file:
        file.write('{"replicate": 3, "edges": [["n1", ')  # A kill in the middle of a write.
    with pytest.warns(bayesmix.BayesmixWarning, match="only 5 bootstrap replicates"):
        resumed = bayesmix.bootstrap(replace(found, seed=99), 5, store=path, jobs=1)
    assert resumed.graphs == support.graphs[:5]
    assert bootstrap_search(found, 4, store=path, jobs=1).graphs == support.graphs[:4]
    assert searched == [0, 1, 2, 3, 3, 4]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda: {"data": unwrap(simulated(HISTORY, seed=2).data())}, "other data"),
        (lambda: {"data": unwrap(simulated(HISTORY).data(block_size=250))}, "other data"),
        (lambda: {"data": unwrap(simulated(HISTORY).data(correction="treemix"))}, "other data"),
        (lambda: {"settings": Settings("A", effort=0.4)}, "another outgroup"),
        (lambda: {"settings": Settings("Out")}, r"another effort \(0.4, not 1.0\)"),
        (lambda: {"migrations": 1}, r"another number of migrations \(2, not 1\)"),
        (lambda: {"seed": 2}, r"another seed \(1, not 2\)"),
    ],
)
def test_another_run_is_refused_before_its_search(found, store, change, fault):
    same = {
        "data": found.best.data,
        "settings": found.settings,
        "migrations": 2,
        "seed": None,
    }
    assert resumed_seed(store, **same) == 1
    with pytest.raises(InputError, match=fault):
        resumed_seed(store, **same | change())


def test_a_refusal_leaves_the_replicates_as_they_were(found, store):
    before = store.read_bytes()
    with pytest.raises(InputError, match="another number of migrations"):
        bootstrap_search(replace(found, candidates=found.by_migrations[:1]), 3, store=store)
    assert store.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda lines: ["my notes"], "not a file of bootstrap replicates"),
        (lambda lines: [lines[0], "{]", lines[2]], "line 2: this replicate is damaged"),
        (lambda lines: [json.dumps(json.loads(lines[0]) | {"format_version": 2})], "a newer"),
    ],
)
def test_a_foreign_damaged_or_newer_file_is_refused_and_kept(found, store, damage, message):
    text = "\n".join(damage(store.read_text().splitlines())) + "\n"
    store.write_text(text)
    with pytest.raises(InputError, match=message):
        bootstrap_search(found, 2, store=store)
    assert store.read_text() == text


@pytest.mark.parametrize("replicates", [0, -1, 2.5])
def test_the_number_of_replicates_is_checked(found, replicates):
    with pytest.raises(InputError, match="number of replicates"):
        bayesmix.bootstrap(found, replicates)
