"""Do `-m auto`, ties and bootstrap support get simulated histories right?

    python -m tests.verification.comparing FOLDER [--histories 40] [--jobs N]

It fails if a rate in `TARGETS` is missed. FOLDER keeps the simulations and each history's
results, so that a run can be resumed, and gets the plot comparing.png.
"""

import argparse
import sys
import warnings
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

import bayesmix
from bayesmix._search.api import search_blocks, suggest_migrations
from bayesmix._search.settings import Settings
from bayesmix._support.tasks import run_tasks
from bayesmix._support.views import unwrap, wrap
from tests.support.results import kept
from tests.support.simulate import OUTGROUP, random_history, simulate, with_pulse
from tests.verification.comparing_figure import draw

CLEAR = 30  # A migration is clear if the true graph loses this much composite ln L without it.
REPLICATES = 50
FIRST_SEED = 32_000
OPTM_RUNS, OPTM_MOST = 5, 5
TARGETS = {
    "trees: -m auto says 0": 0.9,
    "clear migrations: -m auto is right": 0.8,
    "true graph tied, among given graphs": 0.9,
    "true graph tied, among searched graphs": 0.9,
    "lacks a clear migration: rejected, among given graphs": 0.9,
    "lacks a clear migration: rejected, among searched graphs": 0.9,
    "support above 0.9: clade is true": 0.9,
    "support above 0.9: migration is true": 0.9,
}


def small_history(seed, migrations, **options):
    return random_history(8 + seed % 7, migrations, seed=seed, **options)


def worths(history, data):
    """What each migration adds to the composite ln L."""
    whole = bayesmix.fit(data, history.graph).log_likelihood
    rests = history.lacking_one_pulse()
    return [whole - bayesmix.fit(data, rest.graph).log_likelihood for rest in rests]


def second_difference_choice(data, seed):
    """OptM's statistic: |mean second difference of ln L| over the sd of ln L between runs.

    The runs differ by a bootstrap of the blocks, as OptM's manual advises.
    """
    rng = np.random.default_rng(seed)
    settings, runs = Settings(OUTGROUP, effort=0.4), []
    for _ in range(OPTM_RUNS):
        blocks = rng.integers(data.n_blocks, size=data.n_blocks)
        fits = search_blocks(unwrap(data), blocks, settings, OPTM_MOST, seed).by_migrations
        runs.append([fits[min(m, len(fits) - 1)].log_likelihood for m in range(OPTM_MOST + 1)])
    delta = np.abs(np.diff(np.mean(runs, 0), 2)) / np.std(runs, 0, ddof=1)[1:-1]
    return 1 + int(delta.argmax())


def choices(history, data, seed):
    return {
        "true": len(history.graph.migrations),
        "auto": bayesmix.choose_migrations(data, root=OUTGROUP, seed=seed, jobs=1).migrations,
        "optm": second_difference_choice(data, seed),
    }


def ties(history, data, found, seed):
    """The verdicts on the true graph and on those that lack a migration, in two fields of rivals.

    Given rivals have a needless migration at random. Searched ones are the search's candidates,
    and its best graph with the needless migration that fits these data best.
    """
    rng = np.random.default_rng(seed)
    lacking = {f"lacks {k}": rest.graph for k, rest in enumerate(history.lacking_one_pulse())}
    fields = {
        "given": [with_pulse(history, 0.05, rng).graph for _ in range(5)],
        "searched": [
            *found.candidates,
            *(wrap(fit) for fit, _ in suggest_migrations(unwrap(found.best), 1)),
        ],
    }
    result = {"worths": worths(history, data)}
    for field, rivals in fields.items():
        graphs = {"true": history.graph, **lacking, **dict(enumerate(rivals))}
        table = bayesmix.compare(data, graphs).table.loc[["true", *lacking]]
        result[field] = table[["tied", "difference", "difference_se"]].to_dict("records")
    return result


def supports(history, found):
    """Each feature's support and whether the true graph has it, by plain equality of names."""
    support = bayesmix.bootstrap(found, REPLICATES, jobs=1)
    true_weights = {(m.source, m.target): m.weight for m in history.graph.migrations}
    clades = [
        {"support": row.support, "true": row.populations in history.graph.clades}
        for row in support.clades.itertuples()
        if len(row.populations) < len(history.populations) - 1  # The outgroup forces the rest.
    ]
    migrations = []
    for row in support.migrations.itertuples():
        weight = true_weights.get((row.source, row.target))
        covered = weight and bool(row.bootstrap_lower <= weight <= row.bootstrap_upper)
        migrations.append({"support": row.support, "true": weight is not None, "covered": covered})
    return {"clades": clades, "migrations": migrations}


def tree_case(seed, data_of):
    history = small_history(seed, 0)
    return choices(history, data_of(history), seed)


def clear_case(seed, data_of):
    attempts, weakest = count(seed, 7000), 0
    while weakest < CLEAR:
        history = small_history(next(attempts), 2 + seed % 2, max_error=0.03)
        data = data_of(history)
        weakest = min(worths(history, data))
    return choices(history, data, seed) | {"weakest": weakest}


def mixed_case(seed, data_of):
    """Migrations of any strength, so that there are wrong graphs to be fooled by."""
    history = small_history(seed, 2 + seed % 2, weights=(0.05, 0.4), max_error=0.06)
    data = data_of(history)
    found = bayesmix.search(data, root=OUTGROUP, migrations=2 + seed % 2, seed=seed, jobs=1)
    return ties(history, data, found, seed) | supports(history, found)


def large_case(seed, data_of):
    history = random_history(24, 4, seed=seed)
    data = data_of(history)
    found = bayesmix.search(data, root=OUTGROUP, migrations=4, seed=seed, jobs=1)
    return ties(history, data, found, seed)


CASES = {"tree": tree_case, "clear": clear_case, "mixed": mixed_case, "large": large_case}


def result_of(folder, task):
    kind, seed = task
    warnings.simplefilter("ignore", bayesmix.BayesmixWarning)

    def data_of(history):
        return simulate(history, seed=seed, cache=folder / "counts").data()

    return kept(folder / f"{kind}-{seed}.json", CASES[kind], seed, data_of)


def outcomes(results):
    """For each line of the report, a list of successes and failures."""
    trees, clear, mixed, large = (results[kind] for kind in CASES)
    lines = {
        "trees: -m auto says 0": [r["auto"] == 0 for r in trees],
        "trees: second difference says 0": [r["optm"] == 0 for r in trees],
        "clear migrations: -m auto is right": [r["auto"] == r["true"] for r in clear],
        "clear migrations: -m auto says too many": [r["auto"] > r["true"] for r in clear],
        "clear migrations: second difference is right": [r["optm"] == r["true"] for r in clear],
    }
    for field in ("given", "searched"):
        lines[f"true graph tied, among {field} graphs"] = [
            r[field][0]["tied"] for r in mixed + large
        ]
        lines[f"lacks a clear migration: rejected, among {field} graphs"] = [
            not row["tied"]
            for r in mixed + large
            for row, worth in zip(r[field][1:], r["worths"], strict=True)
            if worth >= CLEAR
        ]
    for kind in ("clade", "migration"):
        features = [feature for r in mixed for feature in r[f"{kind}s"]]
        lines[f"support above 0.9: {kind} is true"] = [
            f["true"] for f in features if f["support"] > 0.9
        ]
    lines["true migration: bootstrap interval covers its weight"] = [
        f["covered"] for r in mixed for f in r["migrations"] if f["true"]
    ]
    return lines


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--histories", type=int, default=40, help="of each kind; half if large")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    tasks = [
        (kind, FIRST_SEED + 100 * number + k)
        for k in range(arguments.histories)
        for number, kind in enumerate(CASES)
        if kind != "large" or k % 2 == 0
    ]
    results = {kind: [] for kind in CASES}
    for k, result in run_tasks(partial(result_of, arguments.folder), tasks, jobs=arguments.jobs):
        results[tasks[k][0]].append(result)
    missed = False
    for line, successes in outcomes(results).items():
        rate, target = np.mean(successes), TARGETS.get(line)
        verdict = "" if target is None else f"{'ok' if rate >= target else 'MISSED'} ({target:.0%})"
        missed |= verdict.startswith("MISSED")
        print(f"{line:58} {sum(successes):4} of {len(successes):<4} {rate:5.0%}  {verdict}")
    draw(results, CLEAR, arguments.folder / "comparing.png")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
