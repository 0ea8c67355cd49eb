"""Graphs to and from TreeMix's files."""

import gzip

import numpy as np
import pytest
from hypothesis import assume, given

from bayesmix import Graph, InputError, from_newick, read_graph
from bayesmix._graph_files.treemix_tree import as_tree
from bayesmix._support.views import unwrap
from bayesmix._treemix.outputs import write_treemix_files
from tests.support import treemix_files as files
from tests.support.graphs import graphs, path_covariance

RECORDED = ["arctic/treemix/m0", "arctic/treemix/m3", "human5/treemix/m1-se"]
RECORDED += [f"scrubjay/published/m{m}" for m in (2, 3)]
TWO_INTO_ONE = "(O:1,(((M:1)#H1:0::0.8)#H2:0::0.7,((A:1,#H1:0::0.2):1,(B:1,#H2:0::0.3):1):1):1);"
BELOW_ADMIXTURE = "(O:1,(((M:1,#H2:0::0.1):1)#H1:0::0.8,((A:1,#H1:0::0.2):1,(B:1)#H2:0::0.9):1):1);"


def write(graph, stem):
    return write_treemix_files(files.unfitted(graph), stem)


@pytest.mark.parametrize("run", RECORDED)
def test_a_recorded_graph_gives_its_recorded_covariance(shared_data, tmp_path, run):
    stem = shared_data / run
    graph = read_graph(stem)
    assert read_graph(f"{stem}.treeout.gz") == graph
    expected = files.matrix(stem, "modelcov")
    np.testing.assert_allclose(path_covariance(graph, graph.populations), expected, atol=3e-7)

    assert write(graph, tmp_path / "ours") is None
    assert files.check_layout(tmp_path / "ours") == files.check_layout(stem)
    assert files.arrows(tmp_path / "ours").keys() == files.arrows(stem).keys()
    assert files.clades(tmp_path / "ours") == files.clades(stem)


@given(graphs)
def test_written_files_give_back_the_covariance(tmp_path_factory, graph):
    stem = tmp_path_factory.getbasetemp() / "random"
    assume(write(graph, stem) is None)
    expected = path_covariance(graph, graph.populations)
    assert files.check_layout(stem) == len(graph.migrations)
    np.testing.assert_allclose(files.covariance_of_edges(stem), expected, atol=1e-6)
    np.testing.assert_allclose(files.matrix(stem, "modelcov"), expected, atol=1e-6)
    back = read_graph(stem)
    np.testing.assert_allclose(path_covariance(back, graph.populations), expected, atol=1e-6)


def test_arrows_into_one_vertex_carry_their_shares_of_it(tmp_path):
    write(from_newick(TWO_INTO_ONE), tmp_path / "run")
    weights = {ends[0]: float(row[0]) for ends, row in files.arrows(tmp_path / "run").items()}
    assert weights == pytest.approx({("A",): 0.2, ("B",): 0.3 * 0.8})


def test_a_polytomy_is_written_as_splits_of_no_length(tmp_path):
    graph = from_newick("(A:1,B:2,C:3,(D:1,E:2,F:3):4);")
    write(graph, tmp_path / "run")
    files.check_layout(tmp_path / "run")
    expected = path_covariance(graph, graph.populations)
    np.testing.assert_allclose(files.covariance_of_edges(tmp_path / "run"), expected, atol=1e-12)


def test_a_graph_that_cannot_be_held_leaves_no_other_in_its_place(tmp_path):
    write(from_newick(TWO_INTO_ONE), tmp_path / "run")
    warning = write(from_newick(BELOW_ADMIXTURE), tmp_path / "run")
    assert "'M -> B' starts from the branch just below an admixture" in warning
    assert not list(tmp_path.iterdir())


def test_turning_makes_an_arrow_of_the_larger_share():
    fit = files.unfitted(from_newick(BELOW_ADMIXTURE))
    arrows = as_tree(fit.graph, turning=True).arrows
    assert sorted(arrow.weight(unwrap(fit).design.weight) for arrow in arrows) == pytest.approx(
        [0.2, 0.9]
    )


def test_only_names_that_the_files_cannot_hold_are_mapped(tmp_path):
    names = ["San Juan", "San_Juan", "NA", "Andy's_(pond)", "007", "=a b"]
    write(Graph(("r", name, 1) for name in names), tmp_path / "run")
    files.check_layout(tmp_path / "run")
    written = {"San_Juan_", "San_Juan", "NA_", "Andy's_(pond)", "007", "=a_b"}
    assert set(files.matrix(tmp_path / "run", "cov").index) == written
    assert read_graph(tmp_path / "run").populations == tuple(sorted(names))
    write(from_newick("(San_Juan_:1,B:1);"), tmp_path / "run")
    assert read_graph(tmp_path / "run").populations == ("B", "San_Juan_")


@pytest.mark.parametrize("kind", ["vertices", "edges"])
def test_a_lost_line_is_an_error(tmp_path, kind):
    write(from_newick(TWO_INTO_ONE), tmp_path / "run")
    whole = files.lines(tmp_path / "run", kind)
    for k in range(len(whole)):
        text = "\n".join(whole[:k] + whole[k + 1 :])
        (tmp_path / f"run.{kind}.gz").write_bytes(gzip.compress(text.encode()))
        with pytest.raises(InputError, match="run.edges.gz"):
            read_graph(tmp_path / "run")
