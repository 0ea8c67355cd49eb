"""The simulated histories on which the posterior over graphs is checked. None is screened out.

- 10, 25, 50: that many populations, with 2, 4 and 8 pulses of 0.1 to 0.4. Of every five, one has a
  fifth of its cells missing, one has lost a donor's samples, and one has one individual for each
  population.
- trees: the same without pulses; a fifth have 25 populations, and the others 10.
- species-trees: 12 or 20 species. Of every five, one has short loci, one has those with population
  sizes that differ between branches, one is a single chromosome of 400 kb, and two have recurrent
  mutation at rates that differ between branches and between sites.
- species: 12 or 20 species with two pulses of 0.05 to 0.3; every other pair has unlike sizes.
- small: 15 populations with 3 pulses of 0.15 to 0.4 among 12 of 0.005 to 0.04.
- networks: 10 populations and two pulses, which either pass one after the other through a
  population that is then left unsampled, or give one population three parents of about a third.
- lattices: continuous migration among 9 populations, of three kinds.
- stretches: a tree of 10 populations, seen in some 12,000 SNPs of one stretch of 50 kb.
"""

import pickle
import time
from typing import NamedTuple

import numpy as np

import bayesmix
from bayesmix._fit.design import Design
from bayesmix._support.files import replacing
from bayesmix._values.graph import structure
from bayesmix._values.pruning import Pruning
from bayesmix._values.rooting import rooted_on
from tests.support import species
from tests.support.simulate import (
    OUTGROUP,
    Event,
    History,
    Simulation,
    random_history,
    simulate,
    with_pulse,
)
from tests.verification.paper_histories import Lattice, allele_counts, as_data

PULSES = {"10": 2, "25": 4, "50": 8}
COUNTS = {"10": 100, "25": 40, "50": 10, "trees": 30, "species-trees": 100, "species": 60}
COUNTS |= {"small": 20, "networks": 20, "lattices": 6, "stretches": 10}
EFFORTS = {"small": 0.5, "lattices": 0.1, "stretches": 0.1}  # if not 1
FIRST_SEEDS = dict.fromkeys(COUNTS, 32_000) | dict.fromkeys([*PULSES, "lattices"], 30_000)
BLEMISHES = ("missing", "ghost", "single", "plain", "plain")
LATTICES = (Lattice(), Lattice(rate=1.5e-4), Lattice(age=1000, rate=2e-3))


class Case(NamedTuple):
    """``best`` is the search's graph, and ``seconds`` the CPU time of ``found``."""

    seed: int
    truth: bayesmix.Graph | None
    best: bayesmix.Graph
    found: bayesmix.GraphPosterior
    seconds: float


def cases(folder, kind, seeds=None):
    """The folder keeps each simulation and posterior, to resume from and for other checks."""
    for seed in seeds or range(FIRST_SEEDS[kind], FIRST_SEEDS[kind] + COUNTS[kind]):
        if not (path := folder / f"{kind}-{seed}.pickle").exists():
            content = pickle.dumps(_analysed(kind, seed, folder))
            with replacing(path) as scratch:
                scratch.write_bytes(content)
        yield pickle.loads(path.read_bytes())


def features(graph):
    """Clades and recipients, and each migration's weight, by a plain reading of the definitions."""

    def recipient(node):
        """The group that gets most of an unsampled node's ancestry, and how much."""
        if structure(graph).below[node]:
            return 1, structure(graph).below[node]
        return max(
            (e.weight * recipient(e.child)[0], recipient(e.child)[1])
            for e in structure(graph).out[node]
        )

    weights = {}
    for migration in graph.migrations:
        node, (share, target) = migration.parent, recipient(migration.child)
        while not structure(graph).below[node]:
            share, node = (
                share * structure(graph).into[node][0].weight,
                structure(graph).into[node][0].parent,
            )
        ends = ((OUTGROUP,) if node == graph.root else structure(graph).below[node], target)
        weights[ends] = 1 - (1 - weights.get(ends, 0)) * (1 - share * migration.weight)
    return {"clades": set(graph.clades), "admixed": {t for _, t in weights}, "migrations": weights}


def simulated(kind, seed, folder):
    """The data, and the true graph if there is one."""
    rng = np.random.default_rng(seed)
    if kind in PULSES or kind == "trees":
        size = int(kind) if kind in PULSES else 10 if seed % 25 >= 5 else 25
        return _populations(size, PULSES.get(kind, 0), seed, folder)
    if kind == "lattices":
        lattice = LATTICES[seed % len(LATTICES)]
        return as_data(lattice, allele_counts(lattice, seed + 1000, folder), 5000), None
    if kind == "networks":
        history, hidden = _network(seed, rng)
        return _without(hidden, simulate(history, seed=seed, cache=folder), history)
    if kind == "small":
        history = random_history(14, seed=seed)
        for weight in (*rng.uniform(0.15, 0.4, 3), *rng.uniform(0.005, 0.04, 12)):
            history = with_any_pulse(history, round(weight, 3), rng)
        drawn = simulate(history, seed=seed, cache=folder)
    elif kind == "stretches":
        history = random_history(9, seed=seed)
        drawn = species.one_chromosome(
            history, seed=seed, length=50_000, size=10_000, haplotypes=20, mutation=4e-7
        )
    elif kind == "species-trees":
        history = species.species_history((12, 20)[seed % 2], seed=seed)
        recurrent = {"rates": 0.4, "recurrent": True}
        options = ({}, {"sizes": 0.5}, None, recurrent, recurrent | {"sizes": 0.5})[seed % 5]
        simulator = species.one_chromosome if options is None else species.short_loci
        drawn = simulator(history, seed=seed, **options or {})
    else:
        history = species.species_history((12, 20)[seed % 2], seed=seed)
        for weight in rng.uniform(0.05, 0.3, 2):
            history = with_any_pulse(history, round(weight, 2), rng)
        drawn = species.short_loci(history, seed=seed, sizes=0.5 * (seed % 4 > 1))
    return _without(None, drawn, history)


def _analysed(kind, seed, folder):
    """Where the best graph is scored, its search is told the true number of pulses."""
    data, truth = simulated(kind, seed, folder)
    pulses = len(truth.migrations) if kind in PULSES else 4 if truth is None else 2
    options = {} if kind in PULSES else {"effort": 0.25}
    root = "1" if truth is None else OUTGROUP
    search = bayesmix.search(data, root=root, migrations=pulses, **options, seed=seed, jobs=1)
    began = time.process_time()
    found = bayesmix.sample_graphs(search, effort=EFFORTS.get(kind, 1), jobs=1)
    return Case(seed, truth, search.best.graph, found, time.process_time() - began)


def _populations(n, pulses, seed, folder):
    blemish, hidden = BLEMISHES[seed % len(BLEMISHES)], None
    history = random_history(n - (blemish != "ghost"), pulses, seed=seed, max_error=np.inf)
    drawn = simulate(history, seed=seed, haplotypes=2 if blemish == "single" else 20, cache=folder)
    if blemish == "missing":
        seen = np.random.default_rng(seed).random(drawn.counts.shape) > 0.2
        drawn = Simulation(
            drawn.populations, drawn.counts * seen, drawn.totals * seen, drawn.block_size
        )
    if blemish == "ghost":
        donors = (event.other for event in history.events if event.share < 1)
        hidden = next(donors, drawn.populations[0])
    return _without(hidden, drawn, history)


def _without(hidden, drawn, history):
    kept = np.array(drawn.populations) != hidden
    names = tuple(name for name in drawn.populations if name != hidden)
    data = Simulation(names, drawn.counts[:, kept], drawn.totals[:, kept], drawn.block_size).data()
    return data, rooted_on(Pruning.of(history.graph, names).graph, [OUTGROUP])


def with_any_pulse(history, weight, rng):
    """One that a graph can hold: two parents may not come straight from one node."""
    while True:
        try:
            Design.of((longer := with_pulse(history, weight, rng)).graph, history.populations)
            return longer
        except bayesmix.InputError:
            continue


def _network(seed, rng):
    """The history, and the population to leave unsampled."""
    tree = random_history(9 + seed % 2, seed=seed)
    first, middle, last = rng.choice(tree.populations[:-1], 3, replace=False).tolist()
    if seed % 2:
        pulses = Event(200, last, middle, 0.4), Event(600, middle, first, 0.35)
    else:
        pulses = Event(200, middle, last, 0.35), Event(600, middle, first, 0.45)
    return History(tree.populations, (*pulses, *tree.events)), middle if seed % 2 else None
