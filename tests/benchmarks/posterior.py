"""CPU time of compiling and sampling on sim53, beside the PyMC model of `build_model`.

    python -m tests.benchmarks.posterior

It fails unless the cold compile, the warm compile and the time per effective draw are each at
most half of that model's. Each measurement has its own process, and imports are not counted.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np

from tests.support.resources import SHARED_DATA

DRAWS, CHAINS = 1000, 4


def compiled(fit, name):
    """The short run compiles everything that `sample` needs. The long one includes its set-up."""
    import bayesmix

    options = {"model": bayesmix.build_model(fit)} if name == "PyMC" else {}
    bayesmix.sample(fit, **options, draws=20, chains=2, seed=1, jobs=1)
    return lambda: bayesmix.sample(fit, **options, draws=DRAWS, chains=CHAINS, seed=1, jobs=1).draws


def measure(name, state):
    """Runs in a process of its own, and prints its figures."""
    warnings.simplefilter("ignore")
    import arviz as az
    import nutpie  # noqa: F401
    import pymc  # noqa: F401

    import bayesmix
    from bayesmix._support.process import claim_process

    claim_process()  # so that no work goes to a helper, whose time would not be counted
    folder = SHARED_DATA / "sim53"
    data = bayesmix.read_data(folder / "counts.gz", block_size=500, correction="treemix")
    fit = bayesmix.fit(data, bayesmix.read_graph(folder / "truth.tsv"))
    start = cpu_time()
    sample = compiled(fit, name)
    figures = {f"{state} compile, s": cpu_time() - start}
    if state == "warm":
        start = cpu_time()
        draws = sample()
        seconds, sizes = cpu_time() - start, az.ess(draws, var_names=["weight", "drift"])
        least = np.nanmin([sizes["weight"].min(), sizes["drift"].min()])
        figures["per effective draw, ms"] = 1000 * seconds / float(least)
    print(json.dumps(figures))


def cpu_time():
    """With that of the C compiler, which PyTensor starts."""
    return time.process_time() + os.times().children_user + os.times().children_system


def main():
    figures = {"PyMC": {}, "ours": {}}
    for name, own in figures.items():
        with tempfile.TemporaryDirectory() as cache:
            places = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            for state in ("cold", "warm"):
                command = [sys.executable, "-m", __spec__.name, name, state]
                printed = subprocess.check_output(command, env=os.environ | places, text=True)
                own |= json.loads(printed.splitlines()[-1])
    ratios = {key: figures["ours"][key] / theirs for key, theirs in figures["PyMC"].items()}
    for key, ratio in ratios.items():
        print(f"{key}: PyMC {figures['PyMC'][key]:.2f}, ours {figures['ours'][key]:.2f}", end="")
        print(f", ratio {ratio:.3f}")
    return int(max(ratios.values()) > 0.5)


if __name__ == "__main__":
    sys.exit(measure(*sys.argv[1:]) if sys.argv[1:] else main())
