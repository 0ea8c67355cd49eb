"""Do the default settings converge on every real data set, and on 53 simulated populations?

    python -m tests.verification.convergence FOLDER [--seeds 1]

It fails if R-hat is above 1.01, the ESS below 400 or more than 0.1% of the draws diverge.
FOLDER gets the plot convergence.png.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import bayesmix
from bayesmix._support.views import unwrap
from tests.support.resources import SHARED_DATA

FISH_ROOT = "alvordensis_Thousand_Creek_Gorge"
# input: (outgroup, migrations or a graph, options; those that end in .txt are files beside it)
CASES = {
    "arctic/counts.gz": ("Yoruba", 3, {"block_size": 1000, "correction": "treemix"}),
    "lipson/f2.txt": ("BakaDG", 1, {"f2_errors": "f2se.txt"}),
    "human5/counts.gz": ("YRI", 1, {"block_size": 500}),
    "stickleback/complete20.gz": ("LC_NA", 5, {"block_size": 50, "correction": "treemix"}),
    "stickleback/counts20.gz": ("LC_NA", 3, {}),
    "stickleback/counts18.gz": ("DK_dk", 3, {}),
    "tuichub/complete37.gz": (FISH_ROOT, 4, {"block_size": 100, "correction": "treemix"}),
    "tuichub/genotypes.vcf.gz": (FISH_ROOT, 2, {"populations": "clusters.txt"}),
    "scrubjay/counts.gz": ("coerulescens", 2, {}),
    "bats/counts.treemix": ("diadema_PNG", 2, {}),
    "maerl/counts.gz": ("Fal", 2, {}),
    "hgdp-europe/genotypes.bed": ("Adygei", 2, {"populations": "clusters.txt"}),
    "sim53/counts.gz": ("Out", "best-m10.tsv", {"block_size": 500, "correction": "treemix"}),
}


def best_fit(name):
    (root, graph, options), path = CASES[name], SHARED_DATA / name
    files = {key: path.with_name(x) for key, x in options.items() if str(x).endswith(".txt")}
    data = bayesmix.read_data(path, **options | files)
    if isinstance(graph, str):
        return bayesmix.fit(data, bayesmix.read_graph(path.with_name(graph)))
    return bayesmix.search(data, root=root, migrations=graph, seed=1, jobs=1).best


def measured(name, seeds):
    fit = best_fit(name)
    for seed in range(1, seeds + 1):
        start = time.process_time()
        posterior = bayesmix.sample(fit, seed=seed, jobs=1)
        row = {"input": name, "m": len(fit.graph.migrations), "draws": len(unwrap(posterior).drift)}
        row |= posterior.diagnostics | {"seconds": time.process_time() - start}
        print(row, flush=True)
        yield row


def draw(table, path):
    figure = Figure(figsize=(9, 4), layout="constrained")
    targets = {"max_rhat": 1.01, "min_ess": 400, "divergent": 0.001}
    for ax, (name, target) in zip(figure.subplots(1, 3, sharey=True), targets.items(), strict=True):
        ax.plot(table[name], table["input"], "o")
        ax.axvline(target, color="0.3", lw=0.8)
        ax.set_xlabel(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bayesmix.BayesmixWarning)
    bayesmix.sample(bayesmix.fit(*bayesmix.example()))  # Imports and compiles.
    table = pd.DataFrame(row for name in CASES for row in measured(name, options.seeds))
    table["divergent"] = table["divergences"] / table["draws"]
    print(table.round(4).to_string(index=False))
    draw(table, options.folder / "convergence.png")
    met = (table["max_rhat"] <= 1.01) & (table["min_ess"] >= 400) & (table["divergent"] <= 0.001)
    return 0 if met.all() else f"Not converged: {sorted(set(table['input'][~met]))}"


if __name__ == "__main__":
    sys.exit(main())
