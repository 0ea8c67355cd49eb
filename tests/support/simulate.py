"""Random population histories with a known graph, and allele counts simulated from them.

>>> history = random_history(10, 2, seed=1)
>>> data = simulate(history, seed=1).data()  # another seed gives a replicate data set
"""

import gzip
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msprime
import numpy as np

from bayesmix._fit.design import Design
from bayesmix._support.errors import InputError
from bayesmix._support.files import replacing
from bayesmix._values.graph import Graph

OUTGROUP = "Out"
POPULATION_SIZE = 10_000
GENERATIONS_BETWEEN_SPLITS = (200, 800)
HAPLOTYPES = 20
EFFECTIVE_SNPS = 4000
# A region is 5 kb of a human-like genome: 4 N r L = 2 and 4 N mu L = 5.
REGION_RECOMBINATION = 5e-5
REGION_MUTATION = 1.25e-4


class Event(NamedTuple):
    """Back in time, this share of ``lineage`` moves into ``other``. A share of 1 is a split."""

    time: float
    lineage: str
    other: str
    share: float


@dataclass(frozen=True)
class History:
    """Splits and pulses, latest first, and their true graph.

    The graph's weights are exact. Its drifts are t / 2N, which is not the data's scale.
    """

    populations: tuple[str, ...]
    events: tuple[Event, ...]

    @property
    def graph(self):
        top = {name: (name, 0) for name in self.populations}
        edges = []

        def join(parent, time, lineage):
            child, since = top[lineage]
            edges.append((parent, child, (time - since) / (2 * POPULATION_SIZE)))
            top[lineage] = parent, time

        for k, (time, lineage, other, share) in enumerate(self.events):
            join(f"n{k}", time, other)
            join(f"n{k}" if share == 1 else f"a{k}", time, lineage)
            if share < 1:
                edges.append((f"n{k}", f"a{k}", 0, share))
        return Graph(edges)

    def lacking_one_pulse(self):
        """For each pulse, the history without it."""
        pulses = [event for event in self.events if event.share < 1]
        rests = (tuple(event for event in self.events if event != pulse) for pulse in pulses)
        return [History(self.populations, events) for events in rests]

    def demography(self, size=POPULATION_SIZE):
        if any(event.time <= 0 for event in self.events):
            raise ValueError("Events must be at times above 0, or msprime may never finish.")
        demography = msprime.Demography()
        for name in self.populations:
            demography.add_population(name=name, initial_size=size)
        for time, lineage, other, share in self.events:
            demography.add_mass_migration(time, source=lineage, dest=other, proportion=share)
        return demography


@dataclass(frozen=True, eq=False)
class Simulation:
    """``counts`` and ``totals`` are (SNPs, populations). No linkage crosses a block's edge."""

    populations: tuple[str, ...]
    counts: np.ndarray
    totals: np.ndarray
    block_size: int

    def data(self, **options):
        """The `Data`; options go to `data_from_counts`."""
        from bayesmix._blocks.api import data_from_counts

        options.setdefault("block_size", self.block_size)
        return data_from_counts(self.counts, self.totals, self.populations, **options)

    def write_counts(self, path):
        """Write TreeMix's counts format, gzipped if the name ends in .gz, and return the path."""
        cells = np.stack([self.counts, self.totals - self.counts], -1).reshape(len(self.counts), -1)
        row = " ".join(["%d,%d"] * len(self.populations)) + "\n"
        text = " ".join(self.populations) + "\n" + row * len(cells) % tuple(cells.ravel().tolist())
        raw = text.encode()
        Path(path).write_bytes(gzip.compress(raw, 1, mtime=0) if str(path).endswith(".gz") else raw)
        return path


def random_history(populations, migrations=0, *, seed, weights=(0.1, 0.4), max_error=0.04):
    """A history of ``populations`` named P01, P02, ... and the outgroup, which no pulse touches.

    Pulses go into tips or ancestors. One is drawn again if it would leave any weight with a
    standard error above roughly ``max_error`` in a data set of the default size.
    """
    rng = np.random.default_rng([seed, populations, migrations])
    names = tuple(f"P{k + 1:02}" for k in range(populations))
    for _ in range(100):
        history = History((*names, OUTGROUP), _random_splits(names, rng))
        for _ in range(30 * migrations):
            if len(history.events) < populations + migrations:
                proposal = with_pulse(history, round(rng.uniform(*weights), 2), rng)
                if _weight_errors(proposal).max() < max_error:
                    history = proposal
        if len(history.events) == populations + migrations:
            return history
    raise ValueError(f"{populations} populations need a larger max_error or fewer migrations.")


def simulate(history, *, seed, blocks=200, block_size=500, haplotypes=HAPLOTYPES, cache=None):
    """Counts of ``blocks * block_size`` SNPs from independent recombining regions.

    Each block is filled from its own regions (about ten at the default size), so SNPs are
    linked within blocks and blocks are independent. ``cache`` is a folder for the results.
    """
    arguments = (history, seed, blocks, block_size, haplotypes)
    if cache is None:
        counts = _counts(*arguments)
    else:
        model = (POPULATION_SIZE, REGION_RECOMBINATION, REGION_MUTATION)
        path = Path(cache) / f"{hashlib.sha256(repr((arguments, model)).encode()).hexdigest()}.npz"
        if not path.exists():
            with replacing(path) as scratch:
                np.savez_compressed(scratch, counts=_counts(*arguments).astype(np.int16))
        with np.load(path) as stored:
            counts = stored["counts"].astype(np.int64)
    return Simulation(history.populations, counts, np.full_like(counts, haplotypes), block_size)


def _random_splits(names, rng):
    lineages, events, time = list(names), [], GENERATIONS_BETWEEN_SPLITS[1]
    pace = min(1, 20 / len(names))  # Keeps large histories shallow enough to share their SNPs.
    while len(lineages) > 1:
        time += int(pace * rng.integers(*GENERATIONS_BETWEEN_SPLITS))
        lineage = lineages.pop(rng.integers(len(lineages)))
        events.append(Event(time, lineage, lineages[rng.integers(len(lineages))], 1))
    return (*events, Event(time + GENERATIONS_BETWEEN_SPLITS[1], OUTGROUP, lineages[0], 1))


def with_pulse(history, weight, rng):
    """The history with one more pulse, between two lineages and at a time drawn at random."""
    ends = {event.lineage: event.time for event in history.events if event.share == 1}
    time = int(rng.integers(1, sorted(ends.values())[-2]))
    alive = [name for name in history.populations[:-1] if ends.get(name, np.inf) > time]
    target, source = (alive[k] for k in rng.choice(len(alive), 2, replace=False))
    events = sorted([*history.events, Event(time, target, source, weight)], key=lambda e: e.time)
    return History(history.populations, tuple(events))


def _weight_errors(history):
    """Standard errors from the information in Gaussian frequencies, with drift t / 2N."""
    try:
        design = Design.of(history.graph, history.populations)
    except InputError:
        return np.array([np.inf])
    n = len(history.populations)
    values, vectors = np.linalg.eigh(
        design.covariance(design.drift, design.weight) + (np.eye(n) - 1 / n) / HAPLOTYPES
    )
    whiten = vectors[:, 1:] / np.sqrt(values[1:])
    slopes = whiten.T @ design.slopes(design.drift, design.weight) @ whiten
    slopes = slopes.reshape(len(slopes), -1)
    information = EFFECTIVE_SNPS / 2 * slopes @ slopes.T + 1e-3 * np.eye(len(slopes))
    return np.sqrt(np.diag(np.linalg.inv(information))[len(design.branches) :])


def _counts(history, seed, blocks, block_size, haplotypes):
    regions = _regions(history, seed, haplotypes)
    filled = []
    for _ in range(blocks):
        missing = block_size
        while missing:
            filled.append(next(regions)[:missing])
            missing -= len(filled[-1])
    return np.concatenate(filled)


def _regions(history, seed, haplotypes):
    """The counts of one independent region after another, without end."""
    # The history is part of the seed, so that two histories never share random numbers.
    rng = np.random.default_rng([seed, *(event.time for event in history.events)])
    model = msprime.BinaryMutationModel()
    samples = [msprime.SampleSet(haplotypes, name, ploidy=1) for name in history.populations]
    while True:
        for trees in msprime.sim_ancestry(
            samples,
            demography=history.demography(),
            sequence_length=1,
            discrete_genome=False,
            recombination_rate=REGION_RECOMBINATION,
            num_replicates=10_000,
            record_provenance=False,
            random_seed=rng.integers(1, 2**32),
        ):
            genotypes = msprime.sim_mutations(
                trees,
                REGION_MUTATION,
                model=model,
                discrete_genome=False,
                record_provenance=False,
                random_seed=rng.integers(1, 2**32),
            ).genotype_matrix()
            yield genotypes.reshape(len(genotypes), len(samples), haplotypes).sum(2)
