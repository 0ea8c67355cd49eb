"""The likelihood and CPU time of `bayesmix search` at its default effort, beside others'.

    python -m tests.benchmarks.search [--treemix PROGRAM] [--earlier CHECKOUT] [--only NAME ...]

The rivals are TreeMix 1.13 and a checkout of commit 8186044, and each is timed in the same run. It
fails if a seed ends further below the best known ln L than its case allows, if a search takes 1 GB,
or if it is not as many times faster than the case's rival as the case asks. A number names a
simulated history with so many populations and five pulses.
"""

import argparse
import contextlib
import json
import os
import sys
import tempfile
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from tests.benchmarks.example import install
from tests.support.commands import COMMAND
from tests.support.resources import PROJECT, SHARED_DATA
from tests.support.simulate import random_history, simulate
from tests.support.timing import apart, measure


class Case(NamedTuple):
    counts: str
    root: str
    block_size: int
    migrations: int
    best_known: float
    margin: float = 0.01
    seeds: int = 5
    rival: str = "treemix"
    speed_up: float = 0


CHUB = "alvordensis_Thousand_Creek_Gorge"
CASES = {
    "arctic": Case("arctic/counts.gz", "Yoruba", 1000, 3, 486.35),
    "stickleback": Case("stickleback/complete20.gz", "LC_NA", 50, 5, 1617.36, 2, speed_up=6),
    "sim20": Case("sim20/counts.gz", "Out", 500, 5, 1481.44, 2, speed_up=10),
    "25": Case("", "Out", 500, 5, 2539.11, 2, speed_up=10),
    "tuichub-tree": Case("tuichub/complete37.gz", CHUB, 100, 0, 4620.42),
    "tuichub": Case("tuichub/complete37.gz", CHUB, 100, 4, 5050.66, speed_up=30),
    "sim53": Case("sim53/counts.gz", "Out", 500, 10, 9837.53, seeds=3, rival="earlier"),
    "sim82": Case("sim82/counts.gz", "Out", 500, 10, 22952.98, seeds=1, rival="earlier"),
    "100": Case("", "Out", 500, 5, 40679.10, 2, seeds=1, rival="earlier", speed_up=3),
}
MOST_MEGABYTES = 1000


def simulated(populations, path):
    history = random_history(populations - 1, 5, seed=1)
    blocks = 200 if populations < 100 else 100
    return simulate(history, seed=1, blocks=blocks).write_counts(path)


def by_bayesmix(case, seed, folder):
    """ln L, CPU seconds and peak megabytes, with the package that is installed in the folder."""
    command = [*COMMAND, "search", SHARED_DATA / case.counts, "--root", case.root, "-o", "out"]
    command += ["--block-size", case.block_size, "-m", case.migrations, "--correction", "treemix"]
    with contextlib.chdir(folder):  # python -m looks here first
        cost = measure([*command, "--seed", seed, "--jobs", 1])
        return json.loads(Path("out/summary.json").read_text())["log_likelihood"], *cost


def by_treemix(case, program, stem):
    command = [program, "-i", SHARED_DATA / case.counts, "-root", case.root, "-k", case.block_size]
    cost = measure([*command, "-m", case.migrations, "-global", "-seed", 1, "-o", stem])
    return float(Path(f"{stem}.llik").read_text().split()[-1]), *cost


def passes(name, arguments, scratch):
    case = CASES[name]
    if not case.counts:
        case = case._replace(counts=apart(simulated, int(name), scratch / "c.gz"))
    runs = [by_bayesmix(case, seed + 1, scratch / "now") for seed in range(case.seeds)]
    scores, times, sizes = zip(*runs, strict=True)
    line = f"{name}: ln L {' '.join(f'{s:.2f}' for s in scores)} (best known {case.best_known}), "
    line += f"{mean(times):.1f} s, {max(sizes):.0f} MB"
    good = min(scores) >= case.best_known - case.margin and max(sizes) < MOST_MEGABYTES
    if getattr(arguments, case.rival):
        if case.rival == "treemix":
            score, seconds, _ = by_treemix(case, arguments.treemix, scratch / "treemix")
        else:
            score, seconds, _ = by_bayesmix(case, 1, scratch / "earlier")
        line += f"; {case.rival}: {score:.2f}, {seconds:.0f} s, {seconds / mean(times):.1f} times"
        good &= seconds >= case.speed_up * mean(times)
    print(line, "" if good else "MISSED", flush=True)
    return good


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--treemix", type=Path)
    parser.add_argument("--earlier", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, default=CASES)
    arguments = parser.parse_args()
    os.environ.pop("NUMBA_CACHE_DIR", None)
    with tempfile.TemporaryDirectory() as folder:
        for name, checkout in {"now": PROJECT, "earlier": arguments.earlier}.items():
            if checkout:
                install(checkout, Path(folder, name))
                by_bayesmix(CASES["arctic"], 1, Path(folder, name))  # This compiles.
        results = [passes(name, arguments, Path(folder)) for name in arguments.only]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
