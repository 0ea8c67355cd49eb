"""Do 95% intervals cover the true weights of simulated histories?

    python -m tests.verification.coverage FOLDER [--simulations FOLDER] [--jobs N] [--summarise]

Histories are unscreened, or screened so that every weight has a standard error under 0.04. Given
the true graph, it fails unless
- unscreened, 92% or more of the intervals cover at each size, and 92 to 98% of all those that are
  not flagged as undetermined;
- screened, 92 to 98% cover, and the posterior sd is 0.9 to 1.1 times the error of the estimates
  and 0.85 to 1.2 times their spread.
The other figures are only reported. FOLDER keeps each data set's results, so that a run can be
resumed, and gets the plot coverage.png.
"""

import argparse
import json
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmix._fit.fitted import fit_graph
from bayesmix._posterior.likelihood import FitLikelihood
from bayesmix._support.files import replacing
from bayesmix._support.tasks import run_tasks
from bayesmix._support.views import unwrap
from bayesmix._values.moments import Blocks, Moments
from tests.support.coverage import intervals, true_weights
from tests.support.simulate import random_history, simulate
from tests.verification.coverage_figure import draw

MIGRATIONS = {10: 3, 25: 5, 50: 8}
# The limit on a weight's error, the data sets from each history, and the histories of each size.
KINDS = {
    "screened": (0.04, 3, {10: 10, 25: 12, 50: 4}),
    "unscreened": (np.inf, 2, {10: 34, 25: 20, 50: 13}),
}
FIRST_SEED = 5000
FEW_BLOCKS = 10


def given(history, data, seed, likelihood="calibrated"):
    fit = fit_graph(unwrap(data), history.graph)
    rows = intervals(fit, true_weights(history, fit), seed, likelihood=likelihood)
    return [
        row | {"node": migration.child, "free_mean": mean, "free_sd": sd}
        for row, migration, mean, sd in zip(
            rows, fit.graph.migrations, *without_bounds(fit, likelihood), strict=True
        )
    ]


def without_bounds(fit, name):
    """The weights and their sd from the linearised likelihood alone, with lengths of any sign."""
    likelihood = FitLikelihood.of(unwrap(fit), name)
    gradient, curvature = likelihood.quadratic(likelihood.centre)
    covariance = np.linalg.pinv(curvature, hermitian=True)
    mean, variance = likelihood.centre + covariance @ gradient, covariance.diagonal()
    return likelihood.split(mean)[1], np.sqrt(np.abs(likelihood.split(variance)[1]))


def few_blocks(history, data, seed):
    """The same SNPs in so few blocks that there are several parameters to each."""
    blocks = unwrap(data).moments.blocks
    merged = (x.reshape(FEW_BLOCKS, -1, x.shape[1]).sum(1) for x in (blocks.sums, blocks.counts))
    return given(history, replace(unwrap(data), moments=Moments.from_blocks(Blocks(*merged))), seed)


def run_one(folder, simulations, task):
    kind, size, number, replicate = task
    parts = {"calibrated": given}
    if kind == "unscreened" and replicate == 0:
        parts["composite"] = partial(given, likelihood="composite")
    if kind == "screened" and size < max(MIGRATIONS) and replicate < 2:
        parts["few blocks"] = few_blocks
    paths = {name: folder / name / f"{size}-{kind}-{number}-{replicate}.json" for name in parts}
    waiting = [name for name, path in paths.items() if not path.exists()]
    if not waiting:
        return
    history = random_history(size - 1, MIGRATIONS[size], seed=number, max_error=KINDS[kind][0])
    data = simulate(history, seed=replicate, cache=simulations).data()
    for name in waiting:
        rows = parts[name](history, data, 100 * number + replicate)
        place = {"kind": kind, "part": name, "size": size, "history": number}
        with replacing(paths[name]) as scratch:
            scratch.write_text(json.dumps([place | row for row in rows]))


def interval_figures(rows):
    ends = rows[["lower", "upper"]].sub(rows["mean"], axis=0)

    def coverage(width):
        return (rows["truth"] - rows["mean"]).between(*(width * ends).T.to_numpy()).mean()

    z = scaled_errors(rows, "mean", "sd")
    return {
        "intervals": len(rows),
        "flagged": 1 - rows["identified"].astype(bool).mean(),
        "coverage": coverage(1),
        "if 5% narrower": coverage(0.95),
        "sd / error": 1 / np.sqrt((z.obj**2).mean()),
        "sd / spread": 1 / spread(z),
        "without bounds": 1 / spread(scaled_errors(rows, "free_mean", "free_sd")),
    }


def scaled_errors(rows, mean, sd):
    """Errors in units of each weight's own sd, grouped by weight."""
    # The fit's migration may be the history's other edge, so each is turned to the smaller share.
    error = (rows[mean] - rows["truth"]) * np.where(rows["truth"] > 0.5, -1, 1)
    same = [rows["size"], rows["history"], rows["node"]]
    return (error / np.sqrt((rows[sd] ** 2).groupby(same).transform("mean"))).groupby(same)


def spread(errors):
    """The sd of one weight's estimates over data sets, which leaves out what they share."""
    freedom = (errors.count() - 1).clip(lower=0)
    return np.sqrt((errors.var() * freedom).sum() / freedom.sum()) if freedom.any() else np.nan


def tabulate(rows):
    both = pd.concat([rows.assign(row=rows["size"]), rows.assign(row="all")], ignore_index=True)
    groups = both.groupby(["kind", "part", "row"])
    return pd.DataFrame.from_dict(
        {key: interval_figures(group) for key, group in groups}, orient="index"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--simulations", type=Path, help="where to keep them; FOLDER by default")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--summarise", action="store_true", help="report what is there so far")
    options = parser.parse_args()
    tasks = [
        (kind, size, FIRST_SEED + number, replicate)
        for kind, (_, replicates, sizes) in KINDS.items()
        for size, histories in sizes.items()
        for number in range(histories)
        for replicate in range(replicates)
    ]
    work = partial(run_one, options.folder, options.simulations or options.folder / "simulations")
    list(run_tasks(work, [] if options.summarise else tasks, jobs=options.jobs))

    paths = sorted(options.folder.glob("*/[0-9]*.json"))
    weights = pd.DataFrame(row for path in paths for row in json.loads(path.read_text()))
    unflagged = weights.query("part == 'calibrated' and identified").assign(part="not flagged")
    table = tabulate(pd.concat([weights, unflagged], ignore_index=True))
    # Without its bounds, a weight that the data leave open has no estimate at all.
    table.loc["unscreened", "without bounds"] = np.nan
    print(table.round(3).to_string())
    wide, screened = table.loc["unscreened"], table.loc["screened", "calibrated", "all"]
    by_size = wide.drop(index="all", level=1)
    draw(weights.query("kind == 'unscreened'"), by_size, options.folder / "coverage.png")
    rules = {
        "unscreened coverage": by_size.loc["calibrated", "coverage"].min() >= 0.92,
        "unflagged coverage": 0.92 <= wide.loc[("not flagged", "all"), "coverage"] <= 0.98,
        "screened coverage": 0.92 <= screened["coverage"] <= 0.98,
        "sd / error": 0.9 <= screened["sd / error"] <= 1.1,
        "sd / spread": 0.85 <= screened["sd / spread"] <= 1.2,
    }
    missed = [name for name, met in rules.items() if not met]
    return f"Missed: {', '.join(missed)}." if missed else 0


if __name__ == "__main__":
    sys.exit(main())
