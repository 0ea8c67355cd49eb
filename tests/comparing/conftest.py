import pytest

from bayesmix._search.api import search_graphs
from bayesmix._search.settings import Settings
from bayesmix._support.views import unwrap
from tests.support.two_pulses import HISTORY, simulated


@pytest.fixture(scope="session")
def data():
    return unwrap(simulated(HISTORY).data())


@pytest.fixture(scope="session")
def found(data):
    return search_graphs(data, Settings("Out", effort=0.4), 2, seed=1)


@pytest.fixture(scope="session")
def counts_file(tmp_path_factory):
    return simulated(HISTORY).write_counts(tmp_path_factory.mktemp("counts") / "counts.gz")
