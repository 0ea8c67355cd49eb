"""Events beside f-branch, on simulated radiations.

    python -m tests.verification.radiations FOLDER

Each of 10 histories has 20 species that split 50,000 to 400,000 generations ago, with Ne 50,000,
five pulses of 0.05 to 0.3, and 8,000 short loci. None is screened out. f-branch is given the true
tree of main edges, and the events are not. They are sampled at a quarter of the default effort.

An event above 0.9 finds a pulse that is among its alternatives, and is false if there is none.
f-branch finds a pulse if the cell of its recipient and one of its donor's populations is lit, or
that of its donor and a recipient. Other lit cells are echoes, or false. Each is counted
at Dsuite's threshold, and for the cells that allow for the number of trios. The error of a weight
is that of the first recipient's share, or of the largest such cell, over the pulses that both find.

It fails if more than 10% of the events are false.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmix
from bayesmix._support.views import unwrap
from tests.support import species
from tests.support.results import kept
from tests.support.simulate import OUTGROUP
from tests.verification.graph_cases import features, with_any_pulse

HISTORIES, FIRST_SEED = 10, 40_000


def compared(seed):
    history, rng = (
        species.species_history(20, seed=seed, splits=(50_000, 400_000)),
        np.random.default_rng(seed),
    )
    for weight in rng.uniform(0.05, 0.3, 5):
        history = with_any_pulse(history, round(weight, 2), rng)
    data, pulses = (
        species.short_loci(history, seed=seed).data(),
        features(history.graph)["migrations"],
    )
    search = bayesmix.search(data, root=OUTGROUP, migrations=4, effort=0.25, seed=seed, jobs=1)
    events = bayesmix.sample_graphs(search, effort=0.25, jobs=1).events.query("probability > 0.9")
    shares, false = {}, 0
    for event in events.itertuples():
        held = pulses.keys() & {(each["source"], each["target"]) for each in event.alternatives}
        shares |= dict.fromkeys(held, event.recipients[0]["mean"])
        false += not held
    branches = unwrap(bayesmix.trios(data, OUTGROUP, history.graph)).branches
    tree, own = branches.tree, {ends: np.zeros_like(branches.sure) for ends in pulses}
    for (source, target), cells in own.items():
        for row, branch in enumerate(tree.branches):
            below = tuple(sorted(tree.descendants(branch)))
            cells[row] = np.isin(
                tree.populations, source if below == target else target if below == source else ()
            )
    counts = {
        "pulses": len(pulses),
        "events": len(events),
        "found by events": len(shares),
        "false events": false,
    }
    for name, lit in (("lit", branches.values > 0), ("adjusted", branches.sure)):
        counts[f"{name} cells"] = lit.sum()
        counts[f"found by {name} cells"] = sum((cells & lit).any() for cells in own.values())
        counts[f"other {name} cells"] = (lit & ~np.any([*own.values()], 0)).sum()
    errors = [
        (share - pulses[ends], branches.values[cells].max() - pulses[ends])
        for ends, share in shares.items()
        if (cells := own[ends] & (branches.values > 0)).any()
    ]
    return counts, errors


def main(folder):
    warnings.simplefilter("ignore", bayesmix.BayesmixWarning)
    seeds = range(FIRST_SEED, FIRST_SEED + HISTORIES)
    results = [kept(Path(folder, f"radiation-{seed}.json"), compared, seed) for seed in seeds]
    counts = pd.DataFrame([counts for counts, _ in results]).sum()
    errors = pd.DataFrame(
        [row for _, rows in results for row in rows], columns=["events", "f-branch"]
    )
    print(counts.to_string(), f"Errors of {len(errors)} weights:", sep="\n")
    print(
        pd.DataFrame({"mean": errors.mean(), "root mean square": (errors**2).mean() ** 0.5}).round(
            3
        )
    )
    return 0 if counts["false events"] <= 0.1 * counts["events"] else "FAILED"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
