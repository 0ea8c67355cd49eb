"""How CPU time and peak memory grow from 10 to 200 populations, and at ten times the SNPs.

    python -m tests.benchmarks.growth

The steps are reading counts, one start of the search for two migrations, the posterior of the true
graph, and a fixed number of the chains' steps. Each runs in a fork of a process that has already
loaded everything, and that process's memory is part of each peak. The data are Gaussian drift on a
random graph. It fails if any ratio is above its limit in `LIMITS`.
"""

import gzip
import os
import pickle
import sys
import tempfile
import time
import warnings
from pathlib import Path

from bayesmix._support.process import ONE_THREAD, claim_process

# As in a command, so that no work goes to a helper or to threads. The imports must follow this.
claim_process()
os.environ.update(ONE_THREAD)
# ruff: noqa: E402
import numpy as np

import bayesmix
from bayesmix._fit.design import Design
from bayesmix._graph_posterior.chain import Task, run_round, start_at
from bayesmix._graph_posterior.jumps import NO_PATCHES
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.noise import Metric
from tests.support import graph_space as space
from tests.support.graphs import random_graph

SNPS, BLOCKS, ALLELES, MIGRATIONS, SWEEPS, AXES = 20_000, 100, 20, 2, 1000, 32
CASES = [(10, SNPS), (25, SNPS), (50, SNPS), (100, SNPS), (200, SNPS), (25, 10 * SNPS)]
# For a case over a smaller one: each step's most time, and any step's most memory. Four times the
# populations give 16 times the entries. A fit or a gradient passes over them for each parameter at
# worst (64), and a search needs more fits. Only reading sees the SNPs, and it holds few at a time.
LIMITS = {
    ((200, SNPS), (50, SNPS)): ({"read": 16, "search": 128, "posterior": 64, "chains": 16}, 6),
    ((25, 10 * SNPS), (25, SNPS)): ({"read": 12, "search": 2, "posterior": 2, "chains": 2}, 1.5),
}


def write_counts(graph, snps, path):
    """Drift is scaled so that frequencies seldom reach 0 or 1, however deep the graph is."""
    design, rng = Design.of(graph, graph.populations), np.random.default_rng(1)
    values, vectors = np.linalg.eigh(covariance := design.covariance(design.drift, design.weight))
    spread = vectors * np.sqrt(values.clip(0) * 0.015 / covariance.diagonal().max())
    cells = np.array([f"{k},{ALLELES - k}" for k in range(ALLELES + 1)], object)
    with gzip.open(path, "wt", 1) as file:
        print(*graph.populations, file=file)
        for _ in range(BLOCKS):
            drift = rng.normal(size=(snps // BLOCKS, len(spread))) @ spread.T
            frequencies = (rng.uniform(0.3, 0.7, (len(drift), 1)) + drift).clip(0, 1)
            file.writelines(" ".join(r) + "\n" for r in cells[rng.binomial(ALLELES, frequencies)])


def read(folder, graph, snps):
    data = bayesmix.read_data(folder / "counts.gz", block_size=snps // BLOCKS, jobs=1)
    (folder / "data").write_bytes(pickle.dumps(data))


def search(folder, graph, snps):
    data = pickle.loads((folder / "data").read_bytes())
    bayesmix.search(data, root="Out", migrations=MIGRATIONS, effort=0.25, seed=1, jobs=1)


def posterior(folder, graph, snps):
    fit = bayesmix.fit(pickle.loads((folder / "data").read_bytes()), graph)
    bayesmix.sample(fit, draws=200, chains=2, seed=1, jobs=1)


def chains(folder, graph, snps):
    names = ("Out", *(name for name in graph.populations if name != "Out"))
    design = Design.of(graph, names)
    covariance = design.covariance(design.drift, design.weight)
    transform = Metric.of_covariance(covariance).transform * (snps / 2) ** 0.25
    axes = np.random.default_rng(1).normal(size=(Metric(transform).entries, AXES))
    noise = np.linalg.qr(axes)[0].T, np.geomspace(0.3, 30, AXES)
    model = space.model_of(covariance, transform, 0.25, 10, noise=noise)
    run_round(model, NO_PATCHES, Task(start_at(model, ArrayGraph.of(graph, names)), 1, SWEEPS, 1))


def cost(step, *arguments):
    """CPU seconds and peak megabytes."""
    if not (child := os.fork()):
        try:
            step(*arguments)
        except Exception:
            sys.excepthook(*sys.exc_info())
            os._exit(1)
        os._exit(0)
    _, status, usage = os.wait4(child, 0)
    if status:
        sys.exit(f"{step.__name__} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def costs(populations, snps, measure):
    graph = random_graph(1, populations, MIGRATIONS)
    with tempfile.TemporaryDirectory() as folder:
        write_counts(graph, snps, Path(folder, "counts.gz"))
        steps = (read, search, posterior, chains)
        return {step.__name__: measure(step, Path(folder), graph, snps) for step in steps}


def main():
    warnings.simplefilter("ignore")
    costs(*CASES[0], lambda step, *arguments: step(*arguments))
    began, found, passed = time.process_time(), {}, True
    for case in CASES:
        found[case] = costs(*case, cost)
        cells = (f"{step} {s:.2f} s, {mb:.0f} MB" for step, (s, mb) in found[case].items())
        print("{} populations, {:,} SNPs:".format(*case), "; ".join(cells), flush=True)
    for (large, small), (times, memory) in LIMITS.items():
        for step, limit in times.items():
            ratios = np.divide(found[large][step], found[small][step])
            passed &= (within := bool((ratios <= [limit, memory]).all()))
            print(
                f"{step}, {large} over {small}: time {ratios[0]:.1f} (limit {limit}), memory "
                f"{ratios[1]:.2f} (limit {memory}){'' if within else ' FAILED'}"
            )
    steps = sum(seconds for each in found.values() for seconds, _ in each.values())
    print(f"In all, {steps + time.process_time() - began:.0f} s of CPU.")
    return 0 if passed else "FAILED"


if __name__ == "__main__":
    sys.exit(main())
