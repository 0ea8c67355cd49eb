"""Random graphs, and their covariance by a plain sum over paths."""

from itertools import product

import networkx as nx
import numpy as np
from hypothesis import strategies as st

from bayesmix._values.dataset import Dataset
from bayesmix._values.graph import Graph
from bayesmix._values.moments import Moments


def random_graph(seed, populations, migrations):
    """Any binary graph below the outgroup 'Out': edges may leave or join other migrations."""
    rng = np.random.default_rng(seed)
    dag = nx.DiGraph([("root", "Out"), ("root", "P0")])

    def pick():
        edges = [edge for edge in dag.edges if edge[1] != "Out"]
        return edges[rng.integers(len(edges))]

    def split(edge, name):
        dag.remove_edge(*edge)
        dag.add_edges_from([(edge[0], name), (name, edge[1])])

    for k in range(1, populations - 1):
        split(pick(), f"s{k}")
        dag.add_edge(f"s{k}", f"P{k}")
    for k in range(migrations):
        source, target = pick(), pick()
        while source == target or nx.has_path(dag, target[1], source[0]):
            source, target = pick(), pick()
        split(source, f"t{k}")
        split(target, f"h{k}")
        dag.add_edge(f"t{k}", f"h{k}")
    edges = []
    for child in dag:
        parents, w = list(dag.predecessors(child)), rng.uniform(0.15, 0.45)
        for parent, share in zip(parents, [1] if len(parents) == 1 else [1 - w, w], strict=False):
            edges.append((parent, child, rng.uniform(0.005, 0.03), share))
    return Graph(edges)


graphs = st.builds(random_graph, st.integers(0, 10**6), st.integers(4, 9), st.integers(0, 3))


def path_covariance(graph, populations):
    """The centred covariance: over all pairs of paths from the root, the drift that they share."""
    dag = graph.to_networkx()

    def paths(leaf):
        routes = nx.all_simple_edge_paths(dag, graph.root, leaf)
        return [(set(r), np.prod([dag.edges[e]["weight"] for e in r])) for r in routes]

    def shared(a, b):
        return sum(
            p * q * sum(dag.edges[edge]["drift"] for edge in x & y)
            for (x, p), (y, q) in product(a, b)
        )

    routes = [paths(name) for name in populations]
    centring = np.eye(len(routes)) - 1 / len(routes)
    return centring @ np.array([[shared(a, b) for b in routes] for a in routes]) @ centring


def matrix_data(graph, *, noise=0.0, seed=0, on_f2=False):
    """Data without blocks: the graph's covariance, with unequal errors and noise in their units."""
    rng, n = np.random.default_rng(seed), len(graph.populations)
    errors, wobble = rng.uniform(0.5e-4, 1.5e-4, (n, n)), rng.normal(0, noise * 1e-4, (n, n))
    centring = np.eye(n) - 1 / n
    covariance = path_covariance(graph, graph.populations)
    covariance += centring @ (wobble + wobble.T) @ centring
    return Dataset(graph.populations, Moments(covariance, errors + errors.T, on_f2=on_f2))
