"""Time and memory of the checks of individuals.

    python -m tests.benchmarks.individuals [--sites 1000000] [--individuals 5000] [--part PART]

`time` reads BGZF VCFs of 200 samples with and without the checks and their PCA, and fails if those
add over 25% to the CPU time. Times are the least of --repeats, without the start of Python.
`memory` runs `bayesmix samples` on PLINK files with 2% of gaps, and fails if it takes 2 GB, or if
ten times the SNPs take 10% more.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from bayesmix._analysis.samples import check_samples
from tests.benchmarks.genotypes import LAYOUTS, POPULATIONS, SAMPLES, random_calls, write_vcf
from tests.benchmarks.low_depth import least_seconds
from tests.support.commands import COMMAND
from tests.support.genotypes import load, packed, saved
from tests.support.timing import apart, measure

MOST_ADDED, MOST_MEGABYTES, MOST_GROWTH = 0.25, 2000, 1.1
PIECE, SNPS, GROUPS = 4000, 32_000, 50


def compare_times(folder, sites, keys, repeats):
    path = apart(write_vcf, folder / "calls.vcf.gz", sites, keys)
    options = {"populations": {f"s{k}": f"P{k % POPULATIONS}" for k in range(SAMPLES)}, "jobs": 1}

    def checked():
        return check_samples(load(path, individuals=True, **options)).summary()

    plain, both = least_seconds([lambda: load(path, **options), checked], repeats)
    print(
        f"{keys}, {sites:,} sites: {plain:.2f} s, with checks {both:.2f} s, {both / plain - 1:+.0%}"
    )
    return both <= (1 + MOST_ADDED) * plain


def write_bed(path, individuals, snps):
    """One piece of random SNPs, repeated."""
    rng = np.random.default_rng(1)
    calls = random_calls(rng, PIECE, individuals, GROUPS)
    calls[rng.random(calls.shape) < 0.02] = -1
    people = (f"P{k % GROUPS} s{k} 0 0 0 -9\n" for k in range(individuals))
    saved(path.with_suffix(".fam"), "".join(people))
    saved(path.with_suffix(".bim"), "".join(f"1 rs{k} 0 {k + 1} G A\n" for k in range(snps)))
    rows = packed(np.array([3, 2, 0, 1])[calls], [1, 4, 16, 64])
    with path.open("wb") as file:
        file.writelines([b"\x6c\x1b\x01", *[rows] * (snps // PIECE)])
    return path


def compare_memory(folder, individuals):
    peaks = []
    for snps in SNPS, 10 * SNPS:
        path = apart(write_bed, folder / "calls.bed", individuals, snps)
        seconds, peak = measure([*COMMAND, "samples", path, "--jobs", 1, "-o", folder / "out"])
        print(f"{individuals:,} individuals, {snps:,} SNPs: {seconds:.1f} s, {peak:.0f} MB")
        peaks.append(peak)
    return max(peaks) < MOST_MEGABYTES and peaks[1] < MOST_GROWTH * peaks[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1_000_000)
    parser.add_argument("--individuals", type=int, default=5000)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--part", choices=["memory", "time"])
    given, met = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        if given.part != "time":
            met.append(compare_memory(Path(scratch), given.individuals))
        if given.part != "memory":
            met += [compare_times(Path(scratch), given.sites, x, given.repeats) for x in LAYOUTS]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
