"""False positives of the trios and of f-branch, on trees without gene flow.

    python -m tests.verification.trios [--histories N]

Each history is a random tree of 12 populations and an outgroup, simulated with msprime, with
linkage within blocks. It is analysed under its true tree in three ways. A way fails if more than
1.5% of all its trios have a p-value below 0.01, or if the histories with any adjusted p-value below
0.05 are more than 5% by a one-sided binomial test at 2.5%.
"""

import argparse
import sys
import warnings

import numpy as np
from scipy.stats import binomtest

import bayesmix
from bayesmix._support.views import unwrap
from tests.support.simulate import random_history, simulate

POPULATIONS, BLOCKS, BLOCK_SIZE, HAPLOTYPES = 12, 100, 100, 6


def ways(simulation, rng):
    yield "100 blocks", simulation.data()
    yield "20 blocks", simulation.data(block_size=5 * BLOCK_SIZE)
    seen = rng.random(simulation.counts.shape) < 0.4
    drawn = rng.random(seen.shape) < simulation.counts / HAPLOTYPES
    sparse = (1 * (drawn & seen), 1 * seen, simulation.populations)
    yield "one allele, 60% gaps", bayesmix.data_from_counts(*sparse, block_size=BLOCK_SIZE)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=100)
    count, found, passed = parser.parse_args().histories, {}, True
    warnings.simplefilter("ignore", bayesmix.BayesmixWarning)
    for seed in range(count):
        history = random_history(POPULATIONS, seed=seed)
        simulation = simulate(
            history, seed=seed, blocks=BLOCKS, block_size=BLOCK_SIZE, haplotypes=HAPLOTYPES
        )
        for way, data in ways(simulation, np.random.default_rng(seed)):
            result = bayesmix.trios(data, "Out", history.graph)
            table, branches = result.table, unwrap(result).branches
            found.setdefault(way, []).append(
                [
                    (table.p_value < 0.01).mean(),
                    (table.p_adjusted < 0.05).any(),
                    (branches.values > 0).any(),
                    branches.sure.any(),
                    table.p_value.isna().mean(),
                ]
            )
    for way, rows in found.items():
        single, adjusted, lit, dotted, untested = np.mean(rows, axis=0)
        print(
            f"{way}: {single:.2%} of trios below 0.01 ({untested:.2%} untested); histories with a "
            f"significant trio {adjusted:.0%}, a lit cell {lit:.0%}, a dotted cell {dotted:.0%}"
        )
        excess = binomtest(round(adjusted * count), count, 0.05, alternative="greater")
        passed &= single <= 0.015 and excess.pvalue >= 0.025
    sys.exit(not passed)


if __name__ == "__main__":
    main()
