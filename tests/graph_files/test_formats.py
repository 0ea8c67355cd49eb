"""Graphs through tables, Newick and DOT, in the forms that people save them in."""

import csv
import gzip

import newick
import numpy as np
import pytest
from hypothesis import given

from bayesmix import Graph, InputError, from_newick, read_graph, to_dot, to_newick, write_graph
from bayesmix._graph_files.fields import read_migrations
from tests.support.graphs import graphs, path_covariance

EDGES = [
    ("r", "Out", 0.5, 1),
    ("r", "x", 0.5, 1),
    ("x", "a", 0.25, 1),
    ("x", "b", 0.125, 1),
    ("a", "Sámi", 1, 1),
    ("b", "B", 2, 1),
    ("a", "Mix", 0, 0.75),
    ("b", "Mix", 0, 0.25),
]
ROWS = [("parent", "child", "drift", "weight"), *(tuple(map(str, edge)) for edge in EDGES)]
ODD_NAMES = ["=1+1", "'=x", "-1", "Andy's (old) pond", 'say "hi"', "a,b;c:d", "[x]", "#H1", "A#1"]
ODD_NAMES += ["007", "NA", "Sámi", "a_b", "a b", "back\\slash", "<b>&amp;", "parent", "n1"]


def table(rows=ROWS, separator="\t"):
    return "".join(separator.join(row) + "\n" for row in rows)


TABLE = table()


@pytest.fixture
def read(tmp_path):
    def read(content, reader=read_graph):
        path = tmp_path / "graph.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TABLE.encode("utf-8-sig")),
        table(separator=","),
        table(separator="   "),
        table(separator=";").replace(".", ","),
        table([[f'"{cell}"' for cell in row] for row in ROWS]),
        table([row[::-1] for row in ROWS]),
        table([(*row, "remark") for row in ROWS]),
        table([("", *ROWS[0]), *((str(k), *row) for k, row in enumerate(ROWS[1:]))]),
        table(ROWS[1:]),
        TABLE.replace("parent\tchild", "From\tTo"),
        TABLE.replace("á", "a\u0301"),
        "My graph\n\n# parent and child of each edge\n" + TABLE + "\t\t\n# end",
    ],
)
def test_a_table_gives_one_graph_however_it_was_saved(read, content):
    assert read(content) == Graph(EDGES)


def test_the_numeric_columns_may_be_left_out(read):
    assert read(table([row[:2] for row in ROWS])) == Graph(edge[:2] for edge in EDGES)
    weighted = read(table([(*row[:2], row[3]) for row in ROWS]))
    assert weighted == Graph((*edge[:2], None, edge[3]) for edge in EDGES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no graph"),
        (TABLE.replace("0.125", "1_0"), "line 5: the drift must be a number"),
        (TABLE.replace("0.125", "-1"), "line 5: .*drift -1"),
        (TABLE.replace("0.75", "0.5"), "into node 'Mix'.*add up to 0.75"),
        (TABLE.replace("weight", "wieght"), "line 1: unknown column 'wieght'"),
        (TABLE.replace("\tB", '\t"B'), "line 7: a quotation mark is not closed"),
        (TABLE + "b\n", "line 10: expected the cells"),
        (TABLE + "r\tOut\n", "line 10: .*also on line 2"),
        (TABLE + "B\tx\n", "cycle: .*'B'"),
        (TABLE + "y\tC\n", "one root.*'y'"),
        (table([*ROWS[1:], ROWS[0]]), "line 9: the header must come first"),
        ("r\tA\t1\nr\tB\t1\n", "line 1: expected the header"),
        ("parent\tchild\tformat_version\nr\tA\t2\n", "line 2: .*format version '2'.*Upgrade"),
        ("digraph g {\n a -> b }", "DOT cannot be read"),
        ("(A,\n(B,C);", "line 1, character 1: the bracket .* never closed"),
        ("(A,B));", "character 6: did not expect '\\)'"),
        ("(A,\n B:x);", "line 2, character 4: expected a number, found 'x'"),
        ("(A,,B);", "name is missing"),
        ("(A,(B,A));", "'A' is given twice"),
        ("(A,'B);", "character 4: this ' has no partner"),
        ("(A,B);\n(B,A);", "line 2.*one tree in each file"),
        ("(A,(B,#H1));", "#H1 must be given twice"),
        ("((A)#H1,((B)#H1,C));", "#H1 stands for two different nodes"),
        ("(A,((B,#H1),C)#H1);", "cycle"),
        ("(" * 5001, "limit of 5000"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(read, content, message):
    with pytest.raises(InputError, match=f"graph.txt.*{message}"):
        read(content)


def test_newick_is_read_to_its_depth_limit():
    text = "(" * 5000 + "A" + "".join(f",P{k})" for k in range(5000))
    assert len(from_newick(text).populations) == 5001


def test_newick_supports_comments_and_negative_lengths():
    graph = from_newick("[&R] ((A_1:-0.1,San Juan:2e-1)95:1[x],(C,D)95,E)root")
    assert graph.populations == ("A_1", "C", "D", "E", "San Juan")
    assert graph.clades == (("A_1", "San Juan"), ("C", "D"))
    drifts = {edge.child: edge.drift for edge in graph.edges}
    assert (drifts["A_1"], drifts["San Juan"], drifts["C"]) == (0, 0.2, None)


def test_a_tree_with_supports_reads_in_another_parser():
    text = to_newick(Graph(EDGES), extended=False, support={("Sámi", "Mix"): 0.87})
    lengths = {node.name: node.length for node in newick.loads(text)[0].walk() if node.name}
    assert lengths == {"Out": 0.5, "Sámi": 1, "Mix": 0, "0.87": 0.25, "B": 2.125}


@given(graphs)
def test_extended_newick_keeps_the_history(graph):
    back = from_newick(to_newick(graph))
    np.testing.assert_allclose(
        *(path_covariance(g, graph.populations) for g in (back, graph)), atol=1e-12
    )
    bare = Graph(edge[:2] for edge in graph.edges)
    ends = [[m[:2] for m in g.migrations] for g in (bare, from_newick(to_newick(bare)))]
    assert ends[0] == ends[1]


@given(graphs)
def test_a_table_keeps_every_digit(tmp_path_factory, graph):
    path = tmp_path_factory.getbasetemp() / "digits.tsv"
    write_graph(graph, path)
    assert read_graph(path) == graph


@pytest.mark.parametrize("suffix", [".tsv", ".nwk"])
def test_odd_names_come_back(tmp_path, suffix):
    write_graph(Graph(("#root", name) for name in ODD_NAMES), tmp_path / f"odd{suffix}")
    assert read_graph(tmp_path / f"odd{suffix}").populations == tuple(sorted(ODD_NAMES))


def test_a_table_is_plain_and_holds_no_formula(tmp_path):
    write_graph(Graph([("r", "=A"), ("r", "B", 0.5)]), tmp_path / "g.tsv")
    rows = list(csv.reader((tmp_path / "g.tsv").read_text().splitlines(), delimiter="\t"))
    assert rows == [list(ROWS[0]), ["r", "'=A", "NA", "1.0"], ["r", "B", "0.5", "1.0"]]


def test_dot_escapes_names_and_marks_admixture():
    text = to_dot(Graph([*EDGES, ("r", 'a"\\N&')]))
    assert r'label="a\"\\N&amp;"' in text
    assert text.count("->") == 9
    assert '[label="25%", style=dashed]' in text


def test_an_unknown_suffix_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="must end in one of .tsv"):
        write_graph(Graph(EDGES), tmp_path / "graph.xlsx")
    assert not list(tmp_path.iterdir())


def test_known_migrations(read):
    found = read("source target weight\n# note\nA,B C 0.25\n\nSan Juan\tA\n", read_migrations)
    assert found == ((("A", "B"), ("C",), 0.25), (("San Juan",), ("A",), None))


@pytest.mark.parametrize(
    ("line", "message"),
    [("A", "expected 'source"), ("A B 25", "between 0 and 1"), ("A b 0.1", "Did you mean 'B'")],
)
def test_faults_in_known_migrations(read, line, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        read(f"A B 0.1\n{line}\n", lambda path: read_migrations(path, ["A", "B"]))
