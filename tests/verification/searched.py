"""How far do intervals and Wald tests hold for migrations that were chosen by the data?

    python -m tests.verification.searched FOLDER

Each history is simulated once. It is unscreened, or screened so that every weight has a standard
error under 0.04. No rate is promised for a searched graph, so those are only reported. It fails if
the Wald test of a false migration that was chosen beforehand gives p < 0.05 more than 10% of the
time. FOLDER keeps the simulations and each result, so that a run can be resumed.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmix._compare.features import Features
from bayesmix._fit.fitted import fit_graph
from bayesmix._search.api import search_graphs, suggest_migrations
from bayesmix._search.settings import Settings
from bayesmix._support.errors import InputError
from bayesmix._support.views import unwrap
from tests.support.coverage import intervals
from tests.support.results import kept
from tests.support.simulate import OUTGROUP, random_history, simulate, with_pulse

SIZES = {10: (3, 20), 25: (5, 10)}  # For each size, the pulses and the histories of each kind.
KINDS = {"unscreened": np.inf, "screened": 0.04}
FIRST_SEED = 33_000
FIXED_EDGES = 6


def searched(history, data, seed):
    """The best graph at the true m. A migration that the history lacks has no true weight."""
    truth = history.graph.migrations
    fit = search_graphs(unwrap(data), Settings(OUTGROUP), len(truth), seed).best
    weights = np.full(len(fit.graph.migrations), np.nan)
    for k, match in Features.of(fit.graph).matches(Features.of(history.graph)).items():
        weight = truth[match.position].weight
        weights[k] = 1 - weight if match.flipped else weight
    return intervals(fit, weights, seed)


def fixed_edge(history, data, seed):
    """Wald tests of false migrations that were chosen without a look at the data."""
    rng, tests = np.random.default_rng(seed), []
    while len(tests) < FIXED_EDGES:
        larger = with_pulse(history, 0.02, rng)
        (head,) = (f"a{k}" for k, event in enumerate(larger.events) if event not in history.events)
        try:
            fit = fit_graph(unwrap(data), larger.graph, restarts=False)
        except InputError:  # both parents are one node
            continue
        places = [k for k, edge in enumerate(fit.graph.migrations) if edge.child == head]
        tests += [{"p_value": unwrap(fit).jackknife.p_value[k]} for k in places]
    return tests


def searched_edge(history, data, seed):
    """The Wald test of the false migration that helps the true graph most."""
    best = suggest_migrations(fit_graph(unwrap(data), history.graph), 1)
    return [
        {"p_value": unwrap(f).jackknife.p_value[f.graph.migrations.index(edge)]} for f, edge in best
    ]


def simulated(kind, size, seed, folder):
    history = random_history(size - 1, SIZES[size][0], seed=seed, max_error=KINDS[kind])
    return history, simulate(history, seed=seed, cache=folder / "simulations").data()


def analysed(kind, size, seed, folder):
    history, data = simulated(kind, size, seed, folder)
    return [
        {"kind": kind, "part": part.__name__} | row
        for part in (searched, fixed_edge, searched_edge)
        for row in part(history, data, seed)
    ]


def interval_figures(rows):
    true = rows.dropna(subset="truth")
    covers = true["truth"].between(true["lower"], true["upper"])
    unflagged = true["identified"].astype(bool)
    return {
        "migrations": len(rows),
        "true": len(true),
        "cover": covers.sum(),
        "true and unflagged": unflagged.sum(),
        "of those, cover": covers[unflagged].sum(),
        "false and unflagged": rows["identified"].astype(bool).sum() - unflagged.sum(),
    }


def wald_figures(rows):
    tested = rows["p_value"].dropna()
    rates = {f"p < {level}": (tested < level).sum() for level in (0.05, 0.01)}
    return {"edges": len(rows), "with a p-value": len(tested), **rates}


def main(folder):
    folder, rows = Path(folder), []
    for number, kind in enumerate(KINDS):
        for size, (_, histories) in SIZES.items():
            for seed in range(first := FIRST_SEED + 100 * number, first + histories):
                path = folder / f"{kind}-{size}-{seed}.json"
                rows += kept(path, analysed, kind, size, seed, folder)
    parts = dict(list(pd.DataFrame(rows).groupby("part")))
    for name, part in parts.items():
        figures = interval_figures if name == "searched" else wald_figures
        table = pd.DataFrame({kind: figures(group) for kind, group in part.groupby("kind")})
        print(f"{name}\n{table}\n")
    return 0 if (parts["fixed_edge"]["p_value"].dropna() < 0.05).mean() <= 0.1 else "FAILED"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
