import pytest

import bayesmix
from tests.checks.drifted import drifted_data

# B has 0.3 from a relative of E, and F has 0.2 from the ancestor of C and D.
HISTORY = """(Out:0.2,
  (((A:0.1,((B:0.05)#H1:0::0.7):0.05):0.1,((C:0.05,D:0.05):0.1,#H2:0::0.2):0.1):0.1,
   ((E:0.02,#H1:0::0.3):0.2,(G:0.1,((F:0.05)#H2:0::0.8):0.05):0.1):0.1):0.1);"""


@pytest.fixture(scope="session")
def graph():
    return bayesmix.from_newick(HISTORY)


@pytest.fixture(scope="session")
def data(graph):
    return drifted_data(graph, seed=1, blocks=100, snps=30_000)
