"""Quick data for which a graph is exactly true: frequencies drift along it, without linkage."""

import numpy as np

from bayesmix import Graph, data_from_counts
from bayesmix._values.graph import structure

ALLELES = 20


def drifted_counts(graph, snps, seed):
    """SNPs by ``graph.populations``. Each branch redraws a frequency from a Beta around it."""
    rng = np.random.default_rng(seed)
    frequency = {graph.root: rng.beta(0.5, 1.5, snps)}
    for node in structure(graph).nodes[1:]:
        frequency[node] = sum(
            edge.weight * _drifted(frequency[edge.parent], edge.drift, rng)
            for edge in structure(graph).into[node]
        )
    leaves = np.column_stack([frequency[name] for name in graph.populations])
    return rng.binomial(ALLELES, leaves.clip(0, 1))


def as_data(counts, graph, blocks):
    totals = np.full_like(counts, ALLELES)
    return data_from_counts(counts, totals, graph.populations, block_size=len(counts) // blocks)


def drifted_data(graph, *, seed, blocks=50, snps=10_000):
    return as_data(drifted_counts(graph, snps, seed), graph, blocks)


def without_migration(graph, migration):
    return Graph(
        edge[:3] if edge.child == migration.child else edge
        for edge in graph.edges
        if edge[:2] != (migration.parent, migration.child)
    )


def _drifted(frequency, drift, rng):
    if not drift:
        return frequency
    frequency = frequency.clip(1e-9, 1 - 1e-9)
    return rng.beta(frequency / drift, (1 - frequency) / drift)
