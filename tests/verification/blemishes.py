"""Do the blemishes of ordinary data give false migrations?

    python -m tests.verification.blemishes FOLDER [--runs 20] [--snps 50000] [--only NAME ...]

Each blemish of tests/support/blemishes.py is simulated on trees, and on graphs with one pulse of
0.3. It fails if

- `-m auto` says 0 for under 90% of the trees;
- for some pair, the mean over the trees of (f2 - true f2) / error is more than 3.5 / sqrt(runs)
  from zero;
- on the true graph, under 80% of the 95% intervals of the weight cover it.

Clean data, complete and with harmless gaps, are simulated five times as often, with a fifth of the
SNPs. They fail if the errors of f2 are on average over 10% larger than with the correction
'per-snp', or if over 5% of the runs get a warning about the data or lose a SNP. FOLDER gets the
plot, and a cache of results.
"""

import argparse
import json
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import bayesmix
from bayesmix._checks.summary import negative_tips
from bayesmix._support.views import unwrap
from tests.support.blemishes import BLEMISHES, clean, harmless_gaps, pulse_graph, study

PULSE = 0.3


def blemished_run(blemish, folder, seed, snps):
    tree = study(blemish, folder, seed, snps)
    data = bayesmix.read_data(tree.path, **tree.options)
    f2 = bayesmix.f2(data)
    choice = bayesmix.choose_migrations(data, root="Out", seed=seed, jobs=1)
    mixed = study(blemish, folder, seed + 10_000, snps, PULSE)
    fit = bayesmix.fit(bayesmix.read_data(mixed.path, **mixed.options), pulse_graph())
    [weight] = bayesmix.sample(fit, chains=2, seed=seed, jobs=1).migrations.itertuples()
    return {
        "migrations": choice.migrations,
        "z": list((f2.f2 - tree.true_f2()) / f2.standard_error),
        "covered": bool(weight.lower <= PULSE <= weight.upper),
    }


def clean_run(kind, folder, seed, snps):
    snps //= 5
    path = study(kind, folder, seed, snps, PULSE).path
    data, before = (bayesmix.read_data(path, correction=name) for name in (None, "per-snp"))
    growth = bayesmix.f2(data).standard_error / bayesmix.f2(before).standard_error
    tips = negative_tips(unwrap(bayesmix.fit(data, pulse_graph())))
    return {"growth": growth.mean(), "warned": bool(data.warnings or tips or data.n_snps < snps)}


def results(run, kind, seeds, arguments):
    """{measure: an array over the seeds}."""
    rows = []
    for seed in seeds:
        cache = arguments.folder / f"{kind.__name__}-{arguments.snps}-{seed}.json"
        if not cache.exists():
            with TemporaryDirectory() as folder:
                cache.write_text(json.dumps(run(kind, Path(folder), seed, arguments.snps)))
        rows.append(json.loads(cache.read_text()))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def main():
    from matplotlib.figure import Figure

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--snps", type=int, default=50_000)
    parser.add_argument("--only", nargs="+")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bayesmix.BayesmixWarning)
    runs, failed = arguments.runs, False
    figure = Figure(figsize=(9, 4), layout="constrained")
    ax = figure.subplots()
    for kind in (*BLEMISHES, clean, harmless_gaps):
        name = kind.__name__
        if name not in (arguments.only or [name]):
            continue
        if kind in BLEMISHES:
            found = results(blemished_run, kind, range(1, runs + 1), arguments)
            trees, covered = (found["migrations"] == 0).sum(), found["covered"].sum()
            bias = found["z"].mean(0)
            text = f"m = 0 in {trees} and covered in {covered} of {runs}; "
            text += f"mean z of f2 {bias.mean():+.2f}, for the worst pair {abs(bias).max():.2f}"
            failed |= trees < 0.9 * runs or covered < 0.8 * runs or max(abs(bias)) > 3.5 / runs**0.5
            ax.plot([name] * len(bias), bias, "o", color="C0", alpha=0.4)
        else:
            found = results(clean_run, kind, range(1, 5 * runs + 1), arguments)
            growth, warned = found["growth"].mean() - 1, found["warned"].sum()
            text = f"errors grow by {growth:.1%}; warnings in {warned} of {5 * runs}"
            failed |= growth > 0.1 or warned > 0.05 * 5 * runs
        print(f"{name}: {text}", flush=True)
    ax.axhspan(-3.5 / runs**0.5, 3.5 / runs**0.5, color="0.93")
    ax.set(ylabel="each pair's mean error of f2, in standard errors")
    figure.savefig(arguments.folder / "blemishes.png")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
