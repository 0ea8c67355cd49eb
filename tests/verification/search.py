"""Does the default search reach the likelihood of the true graph on fresh simulated histories?

    python -m tests.verification.search FOLDER [--histories 60]

Each history has 25 populations and 4 pulses of 5 to 50%, which need not be easy to detect. It
fails if fewer than 95% of searches reach the refitted true graph. FOLDER gets the plot.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bayesmix._fit.fitted import fit_graph
from bayesmix._search.api import search_graphs
from bayesmix._search.settings import Settings
from bayesmix._support.views import unwrap
from tests.support.simulate import OUTGROUP, random_history, simulate

POPULATIONS, MIGRATIONS, TARGET = 25, 4, 0.95


def gain_over_truth(seed):
    history = random_history(
        POPULATIONS - 1, MIGRATIONS, seed=seed, weights=(0.05, 0.5), max_error=0.2
    )
    data = simulate(history, seed=seed, blocks=100).data()
    found = search_graphs(unwrap(data), Settings(OUTGROUP), MIGRATIONS, seed)
    return found.best.log_likelihood - fit_graph(unwrap(data), history.graph).log_likelihood


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--histories", type=int, default=60)
    arguments = parser.parse_args()
    gains = np.array([gain_over_truth(seed) for seed in range(arguments.histories)])
    reached = gains > -0.01
    print(f"{reached.sum()} of {len(gains)} searches reached the true graph's ln L.")
    print(f"Gain over it: least {gains.min():.2f}, median {np.median(gains):.1f}.")

    ax = Figure(layout="constrained").subplots()
    ax.plot(np.sort(gains), "o")
    ax.axhline(0, color="black")
    ax.set(xlabel="History, sorted", ylabel="ln L of the graph found, less the true graph's")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    ax.figure.savefig(arguments.folder / "search.png")
    return int(reached.mean() < TARGET)


if __name__ == "__main__":
    sys.exit(main())
