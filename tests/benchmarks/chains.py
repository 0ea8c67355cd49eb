"""The CPU time of whole runs of the chains over graphs.

    python -m tests.benchmarks.chains [--earlier CHECKOUT] [--seeds 3] [--only NAME ...]

- arctic: all of `bayesmix run -m auto`.
- tuichub: `sample_graphs`, after a search for four migrations.
- large: likewise on 100 simulated populations with 10 pulses, and on the 53 of the shared data.

The first two are set against one run of a checkout of commit 84cc4c9, and fail if their median over
the seeds takes a greater share of its time than `MOST_SHARES`. The last has one seed, and fails if
100 populations take over 20 times as long as 53, or 2 GB. Any fails if its chains do not converge.
"""

import argparse
import contextlib
import json
import os
import sys
import tempfile
from pathlib import Path
from statistics import median

from tests.benchmarks.example import install
from tests.support.commands import COMMAND
from tests.support.resources import PROJECT, SHARED_DATA
from tests.support.simulate import random_history, simulate
from tests.support.timing import apart, measure
from tests.verification.graph_real_data import SETS

MOST_SHARES = {"arctic": 1.0, "tuichub": 1 / 3}
MOST_GROWTH, MOST_MEGABYTES = 20, 2000
SAMPLE = """
import json, pathlib, sys, time, bayesmix
counts, size, root, migrations, seed = json.loads(sys.argv[1])
data = bayesmix.read_data(counts, block_size=size)
search = bayesmix.search(data, root=root, migrations=migrations, effort=0.25, seed=seed, jobs=1)
began, found = time.process_time(), bayesmix.sample_graphs(search, jobs=1)
pathlib.Path("found").write_text(json.dumps([time.process_time() - began, found.converged]))
"""


def sampled(counts, size, root, migrations, seed):
    """CPU seconds, whether the chains converged, and peak megabytes."""
    given = json.dumps([str(counts), size, root, migrations, seed])
    megabytes = measure([sys.executable, "-c", SAMPLE, given])[1]
    return *json.loads(Path("found").read_text()), megabytes


def real(name, seed):
    path, options, root, migrations = SETS[name]
    if name != "arctic":
        return sampled(SHARED_DATA / path, options["block_size"], root, migrations, seed)
    command = [*COMMAND, "run", SHARED_DATA / path, "--block-size", options["block_size"]]
    command += ["--root", root, "-m", "auto", "--seed", seed, "--jobs", 1, "-o", f"out{seed}"]
    seconds, megabytes = measure(command)
    summary = json.loads(Path(f"out{seed}/summary.json").read_text())
    return seconds, summary["graph_posterior"]["converged"], megabytes


def said(runs):
    return "; ".join(f"{s:.0f} s, {mb:.0f} MB{', NOT converged' * (not c)}" for s, c, mb in runs)


def real_passes(name, seeds, earlier):
    runs = [real(name, seed + 1) for seed in range(seeds)]
    print(f"{name}: {said(runs)}", flush=True)
    share = 0
    if earlier:
        with contextlib.chdir(earlier):
            before = real(name, 1)
        share = median(run[0] for run in runs) / before[0]
        print(f"{name}, earlier: {said([before])}; share {share:.2f}", flush=True)
    return share <= MOST_SHARES[name] and all(run[1] for run in runs)


def simulated(path):
    return simulate(random_history(99, 10, seed=1), seed=1).write_counts(path)


def large_passes():
    counts = apart(simulated, Path("100.gz").resolve())
    runs = [sampled(path, 500, "Out", 10, 1) for path in (SHARED_DATA / "sim53/counts.gz", counts)]
    growth = runs[1][0] / runs[0][0]
    print(f"53 and 100 populations: {said(runs)}; {growth:.1f} times", flush=True)
    return growth <= MOST_GROWTH and runs[1][2] < MOST_MEGABYTES and all(run[1] for run in runs)


def main():
    names, parser = [*MOST_SHARES, "large"], argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earlier", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    given = parser.parse_args()
    for name in ("NUMBA_CACHE_DIR", "PYTHONPATH"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as scratch:
        for name, checkout in {"now": PROJECT, "earlier": given.earlier}.items():
            if checkout:
                install(checkout, Path(scratch, name))
                with contextlib.chdir(Path(scratch, name)):  # Python looks here first.
                    measure([*COMMAND, "run", "--example", "-o", "compiled"])
        earlier = given.earlier and Path(scratch, "earlier")
        with contextlib.chdir(Path(scratch, "now")):
            passed = [
                large_passes() if name == "large" else real_passes(name, given.seeds, earlier)
                for name in given.only
            ]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
