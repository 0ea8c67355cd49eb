"""The graph files of ADMIXTOOLS 2, qpGraph and SNaQ, and TreeMix's treeout file on its own."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from bayesmix import BayesmixWarning, Graph, InputError, from_newick, read_graph, write_graph
from bayesmix._example.api import COUNTS, TRUTH
from bayesmix._fit.fitted import fit_graph
from bayesmix._graph_files.api import load_graph
from bayesmix._treemix.outputs import write_treemix_files
from tests.support.commands import call
from tests.support.graphs import graphs, matrix_data, path_covariance
from tests.support.treemix_files import unfitted

pytestmark = pytest.mark.filterwarnings("error::bayesmix.BayesmixWarning")

FITTED = [
    ("R", "Out", "edge", "0.02"),
    ("R", "n", "edge", "0.02"),
    ("n", "a", "edge", "0.01"),
    ("n", "b", "edge", "5e-3"),
    ("a", "A", "edge", "0.03"),
    ("b", "B", "edge", "-1e-9"),
    ("a", "m", "admix", "0.75"),
    ("b", "m", "admix", "0.25"),
    ("m", "X", "edge", "0.002"),
]
HEADER = ("from", "to", "type", "weight")
GRAPH = Graph(
    [("R", "Out", 0.02), ("R", "n", 0.02), ("n", "a", 0.01), ("n", "b", 0.005), ("a", "A", 0.03)]
    + [("b", "B", 0), ("a", "m", 0, 0.75), ("b", "m", 0, 0.25), ("m", "X", 0.002)]
)
BARE = Graph(edge[:2] for edge in GRAPH.edges)
PAIRS = [row[:2] for row in FITTED]
TYPED = """## The population comes first, and then its vertex.
root R
label Out O
label A A
label B\tleaf
label X X
edge e1 R O 0.02
edge e2 R n 0.02   # a remark
edge e3 n a 0.01
edge e4 n b 0.005
edge e5 a A 0.03
edge e6 b leaf 0
admix m a b 75 25
edge e7 m X 0.002
"""
WRITTEN = (
    "".join(f"vertex {name} 0\n" for name in ("R", "O", "n", "a", "b", "A", "leaf", "m", "X"))
    + "label O Out\nlabel A A\nlabel leaf B\nlabel X X\n"
    + TYPED[TYPED.index("edge") :].replace("edge", "ledge").replace("75 25", "0.750 0.250")
)
# The present qpGraph writes the vertex first too, but no vertex lines.
PRESENT = "root  R\n" + WRITTEN[WRITTEN.index("label") :].replace("ledge", "edge")
SUFFIXES = [".admixtools.tsv", ".qpgraph"]


def as_r_saves(header, rows, separator=" ", numbered=True, quote='"', corner=False):
    """write.table, or with a comma and a corner write.csv."""

    def line(cells):
        texts = (
            c if c == "NA" or c[-1:].isdigit() and c[0] != "V" else quote + c + quote for c in cells
        )
        return separator.join(texts) + "\n"

    numbers = [f"{quote}{k + 1}{quote}{separator}" * numbered for k in range(len(rows))]
    top = line([""] * corner + list(header)) if header else ""
    return top + "".join(number + line(row) for number, row in zip(numbers, rows, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(text, name="graph.txt"):
        (tmp_path / name).write_text(text)
        return read_graph(tmp_path / name)

    return read


WAYS = [
    {},
    {"quote": ""},
    {"separator": "\t"},
    {"separator": "\t", "numbered": False, "quote": ""},
    {"numbered": False},
    {"separator": ",", "corner": True},
    {"separator": ",", "numbered": False},
]


@pytest.mark.parametrize("way", WAYS)
def test_admixtools_tables_however_r_saved_them(read, way):
    ranges = [(*row, "NA", "NA") if row[2] == "edge" else (*row, "0.1", "0.9") for row in FITTED]
    for header in (HEADER, ()):
        assert read(as_r_saves(header, FITTED, **way)) == GRAPH
        assert read(as_r_saves(header and (*header, "low", "high"), ranges, **way)) == GRAPH
    untyped = [(*row[:2], row[3]) for row in FITTED]
    assert read(as_r_saves(("from", "to", "weight"), untyped, **way)) == GRAPH
    for header in (HEADER[:2], ("V1", "V2"), ()):
        assert read(as_r_saves(header, PAIRS, **way)) == BARE


def test_nodes_may_be_called_what_headers_and_keywords_are(read):
    assert read("V1 V2\nV1 A\n").populations == ("A", "V2")
    assert read("root edge\nroot Out\nedge A\nedge B\n").populations == ("A", "B", "Out")
    assert read("1 2\n1 3\n").populations == ("2", "3")


def test_the_recorded_tables_of_admixtools(shared_data):
    folder = shared_data / "hgdp-europe/admixtools2"
    first, second = map(read_graph, sorted(folder.glob("qpgraph-edges*")))
    assert [e[:2] for e in first.edges] == [e[:2] for e in second.edges]
    np.testing.assert_allclose(*([e[2:] for e in g.edges] for g in (first, second)), rtol=1e-13)
    assert first.migrations[0][1:3] == (("French",), pytest.approx(0.3526286))
    assert first.edges[0].drift == pytest.approx(0.00137316)


def test_bounds_and_locks_are_said_to_be_ignored(read):
    bounds = [(*row, "0.2", "NA") if row == ("b", "m") else (*row, "NA", "NA") for row in PAIRS]
    with pytest.warns(BayesmixWarning, match=r"graph.txt: the bounds .* ignored \(on 'b -> m'\)"):
        assert read(as_r_saves(("from", "to", "lower", "upper"), bounds)) == BARE
    for name, text in [
        ("m", TYPED + "lock m\n"),
        ("e3", TYPED + "edgelock e3 0.02\n"),
        ("m", WRITTEN.replace("0.250", "0.250 lock")),
        ("e6", WRITTEN.replace("leaf 0\nadmix", "leaf 0 zero\nadmix")),
    ]:
        with pytest.warns(BayesmixWarning, match=f"txt: the locks or bounds on '{name}' are ign"):
            assert read(text) == GRAPH
    with pytest.warns(BayesmixWarning, match="'e6' are ignored"):
        assert read(WRITTEN.replace("leaf 0\nadmix", "leaf zero\nadmix")).clades == GRAPH.clades


def test_the_commands_pass_on_what_is_ignored(tmp_path):
    path = tmp_path / "locked.qpgraph"
    write_graph(read_graph(TRUTH), path)
    path.write_text(path.read_text() + "lock somewhere\n")
    commands = {
        "summary": ("search", COUNTS, "--graph", path),
        "comparison": ("compare", COUNTS, path),
    }
    for record, command in commands.items():
        assert "'somewhere' are ignored" in call(*command, "-o", tmp_path / "out").stderr
        stored = json.loads((tmp_path / "out" / f"{record}.json").read_text())
        assert any("'somewhere' are ignored" in text for text in stored["warnings"])
    for suffix in SUFFIXES:
        assert read_graph(tmp_path / f"out/graph{suffix}") == read_graph(tmp_path / "out/graph.tsv")


@pytest.mark.parametrize(
    "text",
    [
        TYPED,
        WRITTEN,
        PRESENT,
        *(TYPED.replace("75 25", weights) for weights in ("75% 25%", "0,75 0,25")),
        *(text.replace("label A A", "label A A 12") for text in (TYPED, WRITTEN, PRESENT)),
    ],
)
def test_every_style_of_qpgraph_file(read, text):
    assert read(text) == GRAPH


@pytest.mark.parametrize("label", ["label A tip", "label tip A"])
def test_a_label_goes_on_the_leaf_where_both_its_names_are_vertices(read, label):
    graph = read(f"root R\n{label}\nedge a R A 1\nedge b R O 1\nedge c A tip 1\nedge d A B 1\n")
    assert graph.populations == ("A", "B", "O") and graph.clades == (("A", "B"),)


def test_a_written_file_keeps_to_what_qpgraph_can_read(tmp_path):
    """It aborts on a parent that starts with no letter, and reads 127 bytes of a line."""
    names = {"a": "7", "b": "_b", "n": "é", "m": "m" * 100, "A": "A" * 110, "B": "12"}
    graph = Graph(
        (names.get(e.parent, e.parent), names.get(e.child, e.child), e.drift / 3e9, e.weight)
        for e in GRAPH.edges
    )
    write_graph(graph, tmp_path / "g.qp")
    lines = (tmp_path / "g.qp").read_bytes().splitlines()
    assert max(map(len, lines)) <= 127
    [mixture] = [line.split() for line in lines if line.startswith(b"admix")]
    assert all(name[:1].isalpha() for name in mixture[1:4])
    back = read_graph(tmp_path / "g.qp")
    assert back.migrations[0][:3] == graph.migrations[0][:3]
    np.testing.assert_allclose(
        *(path_covariance(g, graph.populations) for g in (back, graph)), rtol=1e-12
    )


def test_a_qpgraph_population_may_be_an_ancestor_or_share_a_vertexs_name(read):
    graph = read("root R\nlabel Out R\nlabel R x\nlabel B y\nedge a R x 1\nedge b R y 2\n")
    assert {edge.child: edge.drift for edge in graph.edges} == {"Out": 0, "R": 1, "B": 2}


def test_a_qpgraph_mixture_of_three_keeps_its_shares(read):
    graph = read("root R\nedge a R a\nedge b R b\nedge c R c\nadmix X a b c 50 30 20\n")
    first, second = sorted(graph.migrations, key=lambda migration: migration.parent)
    assert second.weight == pytest.approx(0.2)
    assert first.weight * (1 - second.weight) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            as_r_saves(HEADER, FITTED[:7] + FITTED[8:]),
            "line 8: 'm' has 1 parent.*no row is missing",
        ),
        (as_r_saves(HEADER, FITTED).replace("0.75", "75"), "line 8: .*between 0 and 1"),
        ("from to\nR A 0.1\nR B 0.2\n", "line 2: expected the cells"),
        ("from,to,weight\nR,A,1\nR,B,1\nR,C,0.7\n", "into node 'C'.*add up to 0.7"),
        (TYPED.replace("75 25", "75"), "line 13: each parent of 'm' needs a weight"),
        (TYPED.replace("edge e3", "egde e3"), "line 9: .*not with 'egde'"),
        (TYPED.replace("edge e3 n a 0.01", "edge n a"), "line 9: expected a line such as"),
        (TYPED.replace("root R", "root n"), "line 2: the edges have the root 'R'"),
        (TYPED[: TYPED.index("edge e7")], "line 6: no edge reaches 'X'"),
        (PRESENT[: PRESENT.index("edge e7")], "line 5: no edge reaches 'X'"),
        (TYPED.replace("label A A", "label A A many"), "line 4: expected a line such as"),
        (TYPED + "label A X\n", "line 15: the population 'A' is given twice"),
        ("(A:1,(B:1,C:1):1);\n0.1 NA NA NA A:1 D:1\n", "line 2: .*no branch above 'D:1'"),
        ("(A:1,(B:1,C:1):1);\n0.1 NA NA NA A:1 B:1\n0.1 NA", "line 3: expected a migration"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(read, text, message):
    with pytest.raises(InputError, match=f"graph.txt.*{message}"):
        read(text)


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(graph=graphs, known=st.sampled_from([(2, 3), (3,), ()]), extra=st.integers(0, 3))
def test_every_written_graph_reads_back_the_same(tmp_path_factory, suffix, graph, known, extra):
    inner = graph.edges[-1].parent
    edges = [*graph.edges, *((inner, f"E{k}", 0.5, 1) for k in range(extra))]
    edges += [("root", "Mix", 0.0, 0.5), (inner, "Mix", 0.25, 0.5)] * (
        extra == 1 and inner != "root"
    )
    graph = Graph([x if k < 2 or k in known else None for k, x in enumerate(e)] for e in edges)
    write_graph(graph, path := tmp_path_factory.getbasetemp() / f"back{suffix}")
    back = read_graph(path)
    assert back == graph and back.migrations == graph.migrations


def test_a_written_table_has_the_shape_that_admixtools_takes(tmp_path):
    graph = from_newick("(O:1,(A:1,B:2,C:3,M#H1:4::0.75):1,#H1:0::0.25);")
    write_graph(graph, tmp_path / "g.admixtools.tsv")
    header, *rows = (
        r.split("\t") for r in (tmp_path / "g.admixtools.tsv").read_text().splitlines()
    )
    parents, children = [row[0] for row in rows], [row[1] for row in rows]
    assert header == list(HEADER) and max(map(parents.count, parents)) == 2
    assert all(children.count(name) == 1 for name in graph.populations)
    edges = [(a, b, *((x, 1) if kind == "edge" else (0, x))) for a, b, kind, x in rows]
    np.testing.assert_allclose(
        *(path_covariance(g, graph.populations) for g in (Graph(edges), graph)), atol=1e-12
    )


def test_a_name_that_qpgraph_cannot_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="g.qp: .*'San Juan'"):
        write_graph(Graph([("r", "San Juan"), ("r", "B")]), tmp_path / "g.qp")
    with pytest.raises(InputError, match="longer than 110 bytes"):
        write_graph(Graph([("r", "é" * 56), ("r", "B")]), tmp_path / "g.qp")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "after", [" -Ploglik = 1.5\n Dendroscope: (it's;\n", ", with -loglik 1.5 (best)\n(A,B);"]
)
def test_snaqs_first_network_is_read_without_its_lengths(read, after):
    with pytest.warns(BayesmixWarning, match="first network.*coalescent units.*--root"):
        graph = read("(O,(A,(X)#H5:::0.7):1.0,(B,#H5:::0.3):1.0);" + after)
    assert graph.migrations[0][:3] == (("B",), ("X",), 0.3)
    assert {edge.drift for edge in graph.edges} == {None}


def arrows(graph):
    return {m[:2]: pytest.approx(m.weight, abs=1e-5) for m in graph.migrations}


@pytest.mark.parametrize(
    "run", ["arctic/treemix/m3-se", "human5/treemix/m1-noss", "scrubjay/published/m2"]
)
def test_a_recorded_treeout_gives_its_runs_graph(shared_data, tmp_path, run):
    shutil.copy(shared_data / f"{run}.treeout.gz", tmp_path / "run.treeout.gz")
    lone, whole = read_graph(tmp_path / "run"), read_graph(shared_data / run)
    assert lone.clades == whole.clades
    assert {m[:2]: m.weight for m in lone.migrations} == arrows(whole)


@given(graphs)
def test_a_lone_treeout_can_fit_what_the_whole_graph_does(tmp_path_factory, graph):
    folder = tmp_path_factory.getbasetemp()
    assume(write_treemix_files(unfitted(graph), folder / "whole") is None)
    lone, warnings = load_graph(shutil.copy(folder / "whole.treeout.gz", folder / "renamed.gz"))
    assume(not warnings)
    data = matrix_data(graph)
    best = fit_graph(data, graph).log_likelihood
    assert fit_graph(data, lone).log_likelihood == pytest.approx(best, abs=0.01)


def test_a_treeout_says_when_it_leaves_the_order_of_two_sources_open(read):
    text = "(O:1,(A:1,(B:1,C:1):1):1);\n0.1 NA NA NA A:1 B:1\n0.2 0.2 0.01 <1e-308 A:1 C:1\n"
    with pytest.warns(BayesmixWarning, match="2 migrations leave the branch above A"):
        assert [m.label for m in read(text).migrations] == ["A -> B", "A -> C"]
