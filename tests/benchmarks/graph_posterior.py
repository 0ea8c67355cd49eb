"""The cost of one step of the chain over graphs, against the plain chain and with a learnt noise.

    python -m tests.benchmarks.graph_posterior

Each case starts from the true graph of a simulated history with two pulses. It fails unless the
compiled chain takes under a tenth of the plain one's time, and at most twice its own with 32 axes.
"""

import sys
import time
from functools import partial

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._graph_posterior.chain import Task, run_round, start_at
from bayesmix._graph_posterior.jumps import NO_PATCHES
from bayesmix._graph_posterior.schedule import SWEEP
from bayesmix._values.arrays import ArrayGraph
from bayesmix._values.noise import Metric
from tests.support import graph_space as space
from tests.support import plain_chain
from tests.support.simulate import OUTGROUP, random_history

SWEEPS, PLAIN_STEPS, AXES = 1000, 300, 32
SHARPNESS = 45  # that of 4,000 independent SNPs


def microseconds(work, steps):
    began = time.process_time()
    work()
    return 1e6 * (time.process_time() - began) / steps


def costs(n):
    history = random_history(n - 1, 2, seed=1)
    names, rng = (OUTGROUP, *history.populations[:-1]), np.random.default_rng(1)
    design, state = Design.of(history.graph, names), ArrayGraph.of(history.graph, names)
    covariance = design.covariance(design.drift, design.weight)
    transform = Metric.of_covariance(covariance).transform * SHARPNESS**0.5
    noise, precision = space.uneven_noise(n, AXES, rng)
    found = {}
    for name, own in (("compiled", None), (f"with {AXES} axes", noise)):
        model = space.model_of(covariance, transform, 0.25, 10, noise=own)
        chain = run_round(model, NO_PATCHES, Task(start_at(model, state), 1, 10, 1)).chain
        task = Task(chain, 1, SWEEPS, 2)
        found[name] = microseconds(partial(run_round, model, NO_PATCHES, task), SWEEPS * SWEEP)
    plain = plain_chain.Posterior(covariance, transform, precision, space.MEAN_DRIFT, 0.25, 10)
    steps = plain_chain.sample(plain, space.edges_of(chain.nodes), PLAIN_STEPS, rng)
    return found | {"plain": microseconds(lambda: list(steps), PLAIN_STEPS)}


def main():
    passed = []
    for n in (10, 25, 50):
        found = costs(n)
        print(f"{n} populations, µs a step:", {name: round(x, 1) for name, x in found.items()})
        compiled, with_axes, plain = found.values()
        passed += [compiled < plain / 10, with_axes <= 2 * compiled]
    return 0 if all(passed) else "FAILED"


if __name__ == "__main__":
    sys.exit(main())
