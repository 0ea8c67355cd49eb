"""Any damage to a graph file gives a result or a clear error that names the file."""

import gzip
import random

import pytest

from bayesmix import InputError, from_newick, read_graph, to_newick, write_graph
from bayesmix._graph_files.fields import read_migrations
from bayesmix._treemix.outputs import write_treemix_files
from tests.support.graphs import random_graph
from tests.support.treemix_files import unfitted

PIECES = [bytes([byte]) for byte in b"()[],:;'\"#\t\n\r -.e09\0\xff"] + [
    b"",
    b"#H1",
    b"1e999",
    b"NA",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    write_graph(random_graph(1, 5, 2), folder / "graph.tsv")
    write_graph(random_graph(1, 5, 2), folder / "graph.nwk")
    write_graph(random_graph(1, 5, 2), folder / "graph.qpgraph")
    write_graph(random_graph(1, 5, 2), folder / "graph.admixtools.tsv")
    (folder / "snaq.out").write_text("(O,(A,(B)#H5:::0.7):1.0,(C,#H5:::0.3)); -Ploglik = 1.5\n")
    (folder / "known.txt").write_text("A B 0.1\nA,B\tC\t0.25\n")
    graph = from_newick("(O:1,((A:1,#H1:0::0.2):1,((B b:1)#H1:0::0.8,C:1):1):1);")
    assert write_treemix_files(unfitted(graph), folder / "run") is None
    (folder / "lone.treeout.gz").write_bytes((folder / "run.treeout.gz").read_bytes())
    return folder


@pytest.mark.parametrize(
    "name",
    ["graph.tsv", "graph.nwk", "known.txt", "run.vertices.gz", "run.edges.gz", "run.names.tsv"]
    + ["graph.qpgraph", "graph.admixtools.tsv", "snaq.out", "lone.treeout.gz"],
)
@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_a_result_or_a_clear_error(folder, name):
    path, rng = folder / name, random.Random(name)
    whole = path.read_bytes()
    try:
        for _ in range(150):
            content = gzip.decompress(whole) if name.endswith(".gz") else whole
            for _ in range(rng.randint(1, 4)):
                at, removed = rng.randint(0, len(content)), rng.choice([0, 1, 1, 7, 60, 10**6])
                content = content[:at] + rng.choice(PIECES) + content[at + removed :]
            path.write_bytes(content)
            read_or_refuse(folder, name)
    finally:
        path.write_bytes(whole)


def read_or_refuse(folder, name):
    try:
        if name == "known.txt":
            assert read_migrations(folder / name)
        else:
            graph = read_graph(folder / ("run" if name.startswith("run") else name))
            assert to_newick(graph).endswith(";")
    except InputError as error:
        assert str(error).startswith(str(folder / name.partition(".")[0]))


@pytest.mark.parametrize(
    ("start", "part", "end", "unit"),
    [
        ("(", "p{},", "q);", "nodes"),
        ("parent child\n", "r p{}\n", "", "lines"),
        ("root r\n", "edge e r p{}\n", "", "lines"),
    ],
)
def test_a_huge_graph_is_refused_before_it_is_built(tmp_path, start, part, end, unit):
    (tmp_path / "huge").write_text(start + "".join(map(part.format, range(100_001))) + end)
    with pytest.raises(InputError, match=f"huge.* more than the limit of 100,000 {unit}"):
        read_graph(tmp_path / "huge")
