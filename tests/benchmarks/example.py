"""CPU time of ``bayesmix run --example``, first and later runs, against an earlier checkout.

    python -m tests.benchmarks.example EARLIER_CHECKOUT [ROUNDS]

Each has its own copy of the package, byte-compiled as by an installation, and they take turns. It
fails if the first run takes over three quarters of the time of commit 84cc4c9's.
"""

import compileall
import contextlib
import os
import shutil
import statistics
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from tests.support.resources import PROJECT
from tests.support.timing import measure

LIMIT = 0.75
COMMAND = [sys.executable, "-m", "bayesmix", "run", "--example", "--jobs", 1]


def install(checkout, folder):
    package = folder / "bayesmix"
    shutil.copytree(checkout / "bayesmix", package, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(package, quiet=1)


def main(earlier, rounds=1):
    checkouts, seconds = {"earlier": Path(earlier).resolve(), "now": PROJECT}, defaultdict(list)
    for name in ("NUMBA_CACHE_DIR", "PYTHONPATH"):
        os.environ.pop(name, None)
    for _ in range(int(rounds)):
        with tempfile.TemporaryDirectory() as scratch:
            for case, checkout in checkouts.items():
                install(checkout, Path(scratch, case))
            for seed, kind in enumerate(["first", "later"]):
                for case in checkouts:
                    with contextlib.chdir(Path(scratch, case)):  # python -m looks here first
                        command = [*COMMAND, "-o", f"out{seed}", "--seed", seed]
                        seconds[kind, case].append(measure(command)[0])
    ratios = {}
    for kind in ("first", "later"):
        before, now = (statistics.median(seconds[kind, case]) for case in checkouts)
        ratios[kind] = now / before
        print(f"{kind} run: {now:.1f} s, earlier {before:.1f} s, ratio {ratios[kind]:.2f}")
    return int(ratios["first"] > LIMIT)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
