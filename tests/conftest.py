import gc
import os

import pytest
from hypothesis import settings

from tests.support.resources import SHARED_DATA, unavailable

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests run side by side, so more threads or workers in each only get in the way. A test of
# workers asks for them.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
gc.set_threshold(50_000)  # as in the commands
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data sets that sits beside the checkout."""
    if not SHARED_DATA.is_dir():
        unavailable("../shared/data is missing")
    return SHARED_DATA


@pytest.fixture
def short_chains(monkeypatch):
    """An eighth of the draws, for tests that do not look at the probabilities."""
    monkeypatch.setattr("bayesmix._graph_posterior.schedule.ROUND_DRAWS", 16)
    monkeypatch.setattr("bayesmix._graph_posterior.schedule.SCOUT_DRAWS", 5)
