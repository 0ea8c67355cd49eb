"""Is a population that was left out of the true graph put back as well as the truth places it?

    python -m tests.verification.placing FOLDER [--histories 40]

Each history has 12 populations and 3 pulses of 10 to 40%. Three populations drawn at random, the
outgroup among those eligible, are left out one at a time, and then all three together. The rest
of the graph stays fixed. It fails if fewer than 95% of the single cases reach the refitted true
graph's ln L, whether or not the true number of migrations is given. FOLDER gets the plot.
"""

import argparse
import sys
from functools import reduce
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bayesmix._compare.placements import search_placing
from bayesmix._fit.fitted import fit_graph
from bayesmix._search.settings import Settings
from bayesmix._support.views import unwrap
from bayesmix._values.graph import Graph, standard_form
from bayesmix._values.pruning import without_leaf
from tests.support.simulate import OUTGROUP, random_history, simulate

POPULATIONS, MIGRATIONS, LEFT_OUT, TARGET = 12, 3, 3, 0.95


def cases(seed, cache):
    """For each case: its kind, the gain over the truth, and the migrations lost and put back."""
    history = random_history(POPULATIONS - 1, MIGRATIONS, seed=seed)
    data = simulate(history, seed=seed, blocks=100, cache=cache).data()
    truth = fit_graph(unwrap(data), history.graph).log_likelihood
    names = np.random.default_rng(seed).choice(history.populations, LEFT_OUT, replace=False)
    for group in (*names[:, None].tolist(), names.tolist()):
        rest = standard_form(reduce(without_leaf, group, history.graph))
        settings = Settings(OUTGROUP, Graph(edge[:2] for edge in rest.edges), rearrange=False)
        for migrations in (MIGRATIONS, None):
            best = search_placing(unwrap(data), settings, migrations, seed).best
            lost, back = (
                m - len(rest.migrations) for m in (MIGRATIONS, len(best.graph.migrations))
            )
            yield (len(group), migrations), best.log_likelihood - truth, lost, back


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--histories", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=100)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    results, failed = {}, False
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.histories):
        for kind, *values in cases(seed, arguments.folder):
            results.setdefault(kind, []).append(values)

    ax = Figure(layout="constrained").subplots()
    for (size, migrations), rows in results.items():
        gain, lost, back = np.array(rows).T
        reached, label = gain > -0.01, f"{size} left out, {'with' if migrations else 'no'} -m"
        print(
            f"{label}: {reached.sum()} of {len(gain)} reached the true graph's ln L; "
            f"{reached[lost > 0].sum()} of the {(lost > 0).sum()} that had lost a migration; "
            f"{(back > lost).sum()} gained a needless one."
        )
        failed |= size == 1 and reached.mean() < TARGET
        ax.plot(np.linspace(0, 1, len(gain)), np.sort(gain), ".", label=label)
    ax.set(xlabel="Cases, sorted", ylabel="ln L less the true graph's", yscale="symlog")
    ax.legend()
    ax.figure.savefig(arguments.folder / "placing.png")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
