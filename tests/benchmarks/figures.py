"""The CPU time of the example's figures and report, here and in another checkout.

    python -m tests.benchmarks.figures CHECKOUT [REPEATS]

Each repeat is a new process, so the time includes matplotlib's import. The two take turns.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support.resources import PROJECT

SCRIPT = """
import sys, time
from bayesmix import __main__
from bayesmix._analysis import steps

def timed(*arguments, **named):
    start = time.process_time()
    write_report(*arguments, **named)
    print(importing + time.process_time() - start, time.process_time(), file=sys.stderr)

__main__.gc.set_threshold(50_000)  # as in the commands
start = time.process_time()
from bayesmix._report import page
importing = time.process_time() - start
write_report, page.write_report = page.write_report, timed
sys.argv[1:] = "run --example -o results --seed 1 --jobs 1 --quiet".split()
__main__.main()
"""


def seconds(checkout):
    """Those of the figures and the report, and of the whole run up to their end."""
    environment = os.environ | {"PYTHONPATH": str(Path(checkout).resolve())}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", SCRIPT]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return [float(x) for x in re.search(rb"^([\d.]+) ([\d.]+)$", done.stderr, re.M).groups()]


def main(checkout, repeats=3):
    times = [[seconds(place) for place in (PROJECT, checkout)] for _ in range(int(repeats))]
    (here, whole), (there, theirs) = np.median(times, axis=0)
    print(f"Here {here:.2f} s of {whole:.1f}, and there {there:.2f} s of {theirs:.1f}.")
    print(f"The ratio is {here / there:.2f}.")


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
