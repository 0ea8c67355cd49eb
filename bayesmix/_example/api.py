"""The packaged example. tests/example/make_example.py simulates it."""

from dataclasses import replace
from pathlib import Path

from bayesmix._blocks.api import read_data
from bayesmix._graph_files.api import read_graph
from bayesmix._support.views import unwrap, wrap
from bayesmix._values.dataset import Data, Dataset
from bayesmix._values.graph import Graph

COUNTS = Path(__file__).with_name("counts.gz")
TRUTH = Path(__file__).with_name("truth.tsv")
OUTGROUP = "Out"
MIGRATIONS = 2


def example() -> tuple[Data, Graph]:
    """A small data set that was simulated with msprime, and its true graph.

    There are 8 populations of 10 diploid individuals, and 100,000 SNPs. The outgroup is 'Out'.
    Lake has 30% of its ancestry from Island, and Delta has 15% from Forest.

    Returns
    -------
    data : Data
    graph : Graph
        Its weights are exact. Its drifts are generations / 2N, which is not the data's scale.

    Examples
    --------
    >>> data, truth = bayesmix.example()
    >>> [(migration.label, migration.weight) for migration in truth.migrations]
    [('Forest -> Delta', 0.15), ('Island -> Lake', 0.3)]
    """
    return wrap(named_as_example(unwrap(read_data(COUNTS)))), read_graph(TRUTH)


def named_as_example(data: Dataset) -> Dataset:
    """The data with an account that says what they are, not where the package is installed."""
    account = data.account and replace(data.account, source="the simulated example")
    return replace(data, account=account)
