"""Plain, strict readers of TreeMix's files, which share no code with the package's own."""

import gzip
from pathlib import Path

import newick
import numpy as np
import pandas as pd

from bayesmix._fit.design import Design
from bayesmix._fit.fitted import FittedGraph
from tests.support.graphs import matrix_data


def unfitted(graph):
    """A fit that has the graph's own values, for writing."""
    return FittedGraph(matrix_data(graph), Design.of(graph, graph.populations))


def lines(stem, kind):
    with gzip.open(f"{stem}.{kind}.gz", "rt", encoding="utf-8") as file:
        return file.read().splitlines()


def matrix(stem, kind):
    """With rows and columns sorted by name."""
    header, *rows = lines(stem, kind)
    cells = [row.split(" ") for row in rows]
    names = [row[0] for row in cells]
    assert names == header.split()
    frame = pd.DataFrame([list(map(float, row[1:])) for row in cells], names, names)
    return frame.loc[sorted(names), sorted(names)]


def likelihoods(stem):
    """(migrations, ln L) of the two lines, from the fields that OptM takes."""
    rows = [line.split(" ") for line in Path(f"{stem}.llik").read_text().splitlines()]
    assert [row[:3] + row[4:6] + row[7:] for row in rows] == [
        [word, "ln(likelihood)", "with", "migration", "events:", ""]
        for word in ("Starting", "Exiting")
    ]
    return [(int(row[3]), float(row[6])) for row in rows]


def tips(text):
    return tuple(sorted(leaf.unquoted_name for leaf in newick.loads(text)[0].get_leaves()))


def trees(stem):
    return [newick.loads(line)[0] for line in lines(stem, "treeout") if line.endswith(";")]


def clades(stem):
    return {tips(node.newick) for node in trees(stem)[0].walk()}


def arrows(stem):
    """The four numeric fields of each migration, as text, by its source and target."""
    rows = [line.split(" ") for line in lines(stem, "treeout") if not line.endswith(";")]
    assert all(len(row) == 6 for row in rows)
    return {(tips(row[4]), tips(row[5])): row[:4] for row in rows}


def covariance_of_edges(stem):
    """Each edge adds its length times the products of the shares of ancestry through it."""
    names = {row[0]: row[1] for row in map(str.split, lines(stem, "vertices")) if row[4] == "TIP"}
    order = sorted(names, key=names.get)
    edges = [(r[0], r[1], float(r[2]), float(r[3])) for r in map(str.split, lines(stem, "edges"))]

    def through(vertex):
        below = (weight * through(child) for top, child, _, weight in edges if top == vertex)
        return sum(below, np.array([float(tip == vertex) for tip in order]))

    shares = [(length, weight * through(child)) for _, child, length, weight in edges]
    return sum(length * np.outer(a - a.mean(), a - a.mean()) for length, a in shares)


def check_layout(stem, *, noss=False):
    """Assert all that TreeMix's consumers rely on, and return the number of migrations."""
    vertices = {row[0]: row for row in (line.split(" ") for line in lines(stem, "vertices"))}
    edges = [line.split(" ") for line in lines(stem, "edges")]
    assert {len(row) for row in vertices.values()} == {11}
    assert {len(row) for row in edges} == {6 if noss else 7}
    assert len(trees(stem)) == 1 + noss
    [root] = [row for row in vertices.values() if row[2] == "ROOT"]
    assert root[5] == root[0]

    points = {key for key, row in vertices.items() if row[3] == "MIG"}
    above = {row[1]: row[0] for row in edges if row[4] == "NOT_MIG"}
    assert set(above) == set(vertices) - {root[0]}
    for key, parent in above.items():
        while parent in points:
            assert key in points or vertices[parent][6] == key
            parent = above[parent]
        assert vertices[key][5] == parent
    for key, row in vertices.items():
        if key not in points and row[4] == "NOT_TIP":
            for child, count in (row[6:8], row[8:10]):
                assert vertices[child][5] == key
                assert len(tips(vertices[child][10])) == int(count)

    migrations = [row for row in edges if row[4] == "MIG"]
    assert sorted(row[0] for row in migrations) == sorted(points)
    assert not points & {row[1] for row in migrations}
    assert all(0 <= float(row[5]) <= 1 for row in edges)
    weights = [line.split()[0] for line in lines(stem, "treeout")[1 + noss :]]
    assert sorted(weights) == sorted(row[3] for row in migrations)
    assert likelihoods(stem)[1][0] == len(migrations)
    names = tuple(sorted(row[1] for row in vertices.values() if row[4] == "TIP"))
    assert tips(root[10]) == names
    assert all(tuple(matrix(stem, kind).index) == names for kind in ("cov", "covse", "modelcov"))
    return len(migrations)
