import numpy as np
import pytest

import bayesmix
from bayesmix._compare import choice
from bayesmix._compare.scores import Scores
from bayesmix._search.api import search_graphs
from bayesmix._search.settings import Settings
from bayesmix._support.views import unwrap
from tests.support.two_pulses import TREE, simulated

QUICK = {"root": "Out", "effort": 0.4, "seed": 1, "jobs": 1}


def test_a_tree_needs_no_migration():
    assert bayesmix.choose_migrations(simulated(TREE).data(), **QUICK).migrations == 0


def test_two_pulses_are_counted_and_the_range_grows_to_hold_them(data, monkeypatch):
    monkeypatch.setattr(choice, "_FIRST_BOUND", 1)
    result = bayesmix.choose_migrations(data, **QUICK)
    assert result.migrations == 2
    assert list(result.table.tied[:3]) == [False, False, True]
    assert result.table.index.max() > 2
    assert result.warnings == ()


@pytest.mark.parametrize(("needed", "bounds"), [(0, [3]), (5, [3, 6, 8]), (6, [3, 6, 12])])
def test_a_score_that_only_creeps_up_ends_the_range(data, monkeypatch, needed, bounds):
    tried = []

    def creeping(data, scorer, folds, found, numbers):
        tried.append(numbers[-1])
        m = np.array(numbers)[:, None]
        return Scores(np.tile(np.minimum(m, needed) + 1e-3 * m, 60))

    monkeypatch.setattr(choice, "_search_without", lambda *arguments: {})
    monkeypatch.setattr(choice, "_held_out", creeping)
    assert bayesmix.choose_migrations(data, max_migrations=24, **QUICK).migrations == needed
    assert tried == bounds


def test_a_choice_at_the_users_limit_is_flagged(data):
    with pytest.warns(bayesmix.BayesmixWarning, match="still rising at m = 1"):
        assert bayesmix.choose_migrations(data, max_migrations=1, **QUICK).migrations == 1


def test_required_migrations_set_the_least(data):
    result = bayesmix.choose_migrations(data, required=[("E", "A")], max_migrations=3, **QUICK)
    assert (list(result.table.index), result.migrations) == ([1, 2, 3], 2)


def test_no_search_sees_the_blocks_that_score_it_nor_another_folds_graphs(data, monkeypatch):
    resampled, extended, held_out = choice.resampled, choice.extended, []

    def recording(data, blocks, settings):
        held_out.append(sorted(set(range(60)) - set(blocks)))
        return resampled(data, blocks, settings)

    def checking(plan, levels):
        """Only a graph that was fitted to this fold's data has its loss there."""
        n = len(plan.populations)
        for best, *_ in levels.values():
            loss = plan.moments.log_normaliser - plan.moments.log_likelihood(best.covariance(n))
            assert loss == pytest.approx(best.loss, abs=0.01)
        return extended(plan, levels)

    monkeypatch.setattr(choice, "_FIRST_BOUND", 1)
    monkeypatch.setattr(choice, "resampled", recording)
    monkeypatch.setattr(choice, "extended", checking)
    with pytest.warns(bayesmix.BayesmixWarning, match="still rising"):
        bayesmix.choose_migrations(data, max_migrations=2, **QUICK)
    assert held_out == 2 * [list(range(start, start + 12)) for start in range(0, 60, 12)]


def test_the_search_can_begin_from_the_folds_graphs(data):
    graphs = unwrap(bayesmix.choose_migrations(data, max_migrations=3, **QUICK)).graphs
    found = search_graphs(unwrap(data), Settings("Out", effort=0.5), 2, 1, scouted=graphs)
    assert len(graphs) == 5 and found.starts_at_best == found.starts == 2
