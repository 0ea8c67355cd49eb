"""Histories of species, whose SNPs are mostly fixed differences, and counts simulated from them.

>>> history = species_history(12, [0.2], seed=1)
>>> data = short_loci(history, seed=1).data()

Short loci come from a coalescent written here, which is some fifty times quicker than msprime for
thousands of them. tests/graph_posterior/test_species.py holds it to msprime.
"""

import msprime
import numba
import numpy as np

from tests.support.simulate import OUTGROUP, Event, History, Simulation, with_pulse

SIZE = 50_000
SPLITS = (100_000, 1_000_000)  # generations ago
MUTATION = RECOMBINATION = 1e-8
HAPLOTYPES = 4
SITES = 60  # of a short locus


def species_history(count, weights=(), *, seed, splits=SPLITS):
    """``count`` species with the outgroup, and a pulse of each weight. None is screened out."""
    rng = np.random.default_rng([seed, count, len(weights)])
    names = tuple(f"S{k:02}" for k in range(1, count))
    lineages, events = list(names), []
    for time in np.sort(rng.integers(*splits, count - 2)).tolist():
        lineage = lineages.pop(rng.integers(len(lineages)))
        events.append(Event(time, lineage, lineages[rng.integers(len(lineages))], 1))
    events.append(Event(splits[1] * 3 // 2, OUTGROUP, lineages[0], 1))
    history = History((*names, OUTGROUP), tuple(events))
    for weight in weights:
        history = with_pulse(history, weight, rng)
    return history


def short_loci(history, *, seed, loci=8000, sizes=0.0, rates=0.0, recurrent=False):
    """Unlinked loci without recombination, in two diploids of each species.

    ``sizes`` and ``rates`` are the sd, between branches, of the logarithms of the population size
    and of the mutation rate. With ``recurrent`` a site can mutate again, among four bases, at a
    rate of its own (gamma, of shape 0.5); sites with three alleles are dropped.
    """
    rng, index = np.random.default_rng([seed, 1]), history.populations.index
    events = np.array([(t, index(a), index(b), share) for t, a, b, share in history.events], float)
    # One for each species, and one for the branch that begins at each event.
    size, rate = np.exp(
        rng.normal(0, [[sizes], [rates]], (2, len(history.populations) + len(events)))
    )
    counts = _loci(events, SIZE * size, MUTATION * rate, loci, recurrent, rng)
    return _simulation(history, counts)


def one_chromosome(
    history, *, seed, length=400_000, size=SIZE, haplotypes=HAPLOTYPES, mutation=MUTATION
):
    """One recombining stretch, from msprime."""
    trees = msprime.sim_ancestry(
        dict.fromkeys(history.populations, haplotypes // 2),
        demography=history.demography(size),
        sequence_length=length,
        recombination_rate=RECOMBINATION,
        random_seed=seed,
    )
    genotypes = msprime.sim_mutations(
        trees,
        mutation,
        model=msprime.BinaryMutationModel(),
        discrete_genome=False,
        random_seed=seed,
    ).genotype_matrix()
    return _simulation(
        history, genotypes.reshape(len(genotypes), -1, haplotypes).sum(2), haplotypes
    )


def _simulation(history, counts, haplotypes=HAPLOTYPES):
    return Simulation(history.populations, counts, np.full_like(counts, haplotypes), None)


@numba.njit
def _loci(events, size, rate, loci, recurrent, rng):
    n = len(size) - len(events)
    counts, found = np.zeros((loci * SITES, n), np.int64), 0
    for _ in range(loci):
        parent, length = _gene_tree(events, size, rate, rng)
        ends = np.cumsum(length)
        for _ in range(SITES if recurrent else rng.poisson(SITES * ends[-1])):
            hits = rng.poisson(rng.gamma(0.5, 2.0) * ends[-1]) if recurrent else 1
            if hits == 0:
                continue
            base = np.zeros(len(parent), np.int64)
            for _ in range(hits):
                base[np.searchsorted(ends, rng.random() * ends[-1])] += rng.integers(1, 4)
            for v in range(len(parent) - 2, -1, -1):
                base[v] = (base[v] + base[parent[v]]) % 4
            seen = 0  # a bit for each base
            for v in range(n * HAPLOTYPES):
                seen |= 1 << base[v]
            if seen in (3, 5, 6, 9, 10, 12):
                for v in range(n * HAPLOTYPES):
                    counts[found, v // HAPLOTYPES] += seen >> base[v] == 1
                found += 1
    return counts[:found].copy()


@numba.njit
def _gene_tree(events, size, rate, rng):
    """Each node's parent, which has a higher number, and the mutations to expect at one site."""
    n = len(size) - len(events)
    nodes, time, branch = n * HAPLOTYPES, 0.0, np.arange(n)
    parent, length = np.full(2 * nodes - 1, -1), np.zeros(2 * nodes - 1)
    within = [[p * HAPLOTYPES + k for k in range(HAPLOTYPES)] for p in range(n)]
    for e in range(len(events) + 1):
        until = events[e, 0] if e < len(events) else np.inf
        for p, alive in enumerate(within):
            now = time
            while now < until and len(alive) > (until == np.inf):
                pairs = len(alive) * (len(alive) - 1) / 2
                wait = rng.exponential(2 * size[branch[p]] / pairs) if pairs else np.inf
                for v in alive:
                    length[v] += min(wait, until - now) * rate[branch[p]]
                now += wait
                if now < until:
                    for _ in range(2):
                        parent[alive.pop(rng.integers(0, len(alive)))] = nodes
                    alive.append(nodes)
                    nodes += 1
        if e < len(events):
            time, source, other = until, int(events[e, 1]), int(events[e, 2])
            for k in range(len(within[source]) - 1, -1, -1):
                if rng.random() < events[e, 3]:
                    within[other].append(within[source].pop(k))
            if events[e, 3] == 1:
                branch[other] = n + e
    return parent, length
