"""On real data, do whole runs with other seeds agree, and do two halves of a genome?

    python -m tests.verification.graph_real_data FOLDER [seeds | halves] [NAME ...]

seeds: each data set is run at the default effort with two seeds, each with its own search. It fails
if two runs that both call themselves converged differ by more than 0.2 in any probability: twice
what their own chains may.

halves: the blocks are split at random into two halves, five times. Each half is run at an effort
of 0.1, whether it converges or not. It fails if, over all data sets, more than 5% of the claims
that one half puts above 0.9 are below 0.1 in the other. The clade of all but the outgroup is given,
and does not count. An event is contradicted if its alternatives together are below 0.1.

FOLDER keeps each result, so that a run resumes.
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import bayesmix
from bayesmix._support.views import unwrap
from tests.support.resources import SHARED_DATA
from tests.support.results import kept

EUROPE = {"populations": SHARED_DATA / "hgdp-europe/clusters.txt"}
# The file, how to read it, the outgroup, and the migrations of the search.
SETS = {
    "scrubjay": ("scrubjay/counts.gz", {}, "coerulescens", 2),
    "maerl": ("maerl/counts.gz", {}, "Fal", 2),
    "human5": ("human5/counts.gz", {"block_size": 500}, "YRI", 1),
    "hgdp-europe": ("hgdp-europe/genotypes.bed", EUROPE, "Adygei", 1),
    "bats": ("bats/counts.treemix", {}, "diadema_PNG", 2),
    "stickleback": ("stickleback/complete20.gz", {"block_size": 50}, "LC_NA", 4),
    "arctic": ("arctic/counts.gz", {"block_size": 1000}, "Yoruba", 3),
    "tuichub": (
        "tuichub/complete37.gz",
        {"block_size": 100},
        "alvordensis_Thousand_Creek_Gorge",
        4,
    ),
}
SPLITS = range(20, 25)


def read(name):
    path, options, root, migrations = SETS[name]
    return bayesmix.read_data(SHARED_DATA / path, **options), {
        "root": root,
        "migrations": migrations,
    }


def said(data, options, effort, seed):
    """Each claim's probability, by its name; and each sure event's alternatives."""
    search = bayesmix.search(data, **options, effort=0.25, seed=seed, jobs=1)
    began, found = time.process_time(), bayesmix.sample_graphs(search, effort=effort, jobs=1)
    given = (
        (1 << len(data.populations))
        - 1
        - sum(1 << sorted(data.populations).index(x) for x in unwrap(found).answers.outgroup)
    )
    claims = {
        f"{kind} {what}": np.mean(p) for (kind, what), p in unwrap(found).answers.by_chain.items()
    }
    claims.pop(f"clade {given}", None)
    events = [event for event in unwrap(found).answers.events if event.probability > 0.9]
    return {
        "claims": claims,
        "events": [[f"migration {ends}" for ends in event.alternatives] for event in events],
        "seconds": time.process_time() - began,
        "converged": found.converged,
        "count": found.migration_count.idxmax(),
        "findings": [f"{each.kind} ({each.severity})" for each in found.findings],
    }


def seeds_agree(name, folder):
    data, options = read(name)
    runs = [kept(folder / f"{name}-{seed}.json", said, data, options, 1, seed) for seed in (1, 2)]
    first, second = (run["claims"] for run in runs)
    apart = max(abs(first.get(x, 0) - second.get(x, 0)) for x in {*first, *second})
    facts = {
        key: [run[key] for run in runs] for key in ("seconds", "converged", "count", "findings")
    }
    print(
        f"{name}: runs differ by {apart:.2f}; sure events {[len(run['events']) for run in runs]}; "
        f"{facts}",
        flush=True,
    )
    return apart <= 0.2 or not all(facts["converged"])


def halves(name, folder):
    """How many claims of each kind one half is sure of, and how many the other half rules out."""
    (data, options), sure, contradicted = read(name), Counter(), Counter()
    for split in SPLITS:
        order, runs = np.random.default_rng(split).permutation(data.n_blocks), []
        for k, blocks in enumerate(np.array_split(order, 2)):
            half = replace(data, moments=unwrap(data).moments.resample(np.sort(blocks)), snps=None)
            runs.append(
                kept(folder / f"{name}-half-{split}-{k}.json", said, half, options, 0.1, split)
            )
        for first, second in (runs, runs[::-1]):
            claims = [[x] for x, p in first["claims"].items() if p > 0.9 and "count" not in x]
            for k, names in enumerate([*claims, *first["events"]]):
                kind = names[0].split()[0] if k < len(claims) else "event"
                sure[kind] += 1
                contradicted[kind] += sum(second["claims"].get(x, 0) for x in names) < 0.1
    print(f"{name}, halves: sure {dict(sure)}; contradicted {dict(contradicted)}", flush=True)
    return sure.total(), contradicted.total()


def main(folder, *chosen):
    warnings.simplefilter("ignore", bayesmix.BayesmixWarning)
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    names, passed = [name for name in SETS if name in chosen] or SETS, []
    if "seeds" not in chosen:
        sure, contradicted = np.sum([halves(name, folder) for name in names], 0)
        print(f"In all, {contradicted} of {sure} are contradicted")
        passed.append(contradicted <= 0.05 * sure)
    if "halves" not in chosen:
        passed += [seeds_agree(name, folder) for name in names]
    return 0 if all(passed) else "FAILED"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
