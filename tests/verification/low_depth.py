"""Are the statistics from reads unbiased, and what do they lose?

    python -m tests.verification.low_depth FOLDER [trees pulses lone precision real]

Reads of 6 populations of 6 diploids are simulated, and called by bcftools. One population is at
0.5x, one at 10x and the others between, with a spread of 40% among individuals. Each has its own
error rate, from 0.1% to 1%. Every other data set has mostly rare alleles. Each is read by AD, and
by PL alone. A z is the difference from the true genotypes' f2, over the standard error. It fails if

- trees (20, of 30,000 SNPs): any admixture passes 0.9, or under 95% of the z are within 2, or
  their mean is over 0.3 from zero;
- pulses (200 of 0.3, of 20,000 SNPs): on the true graph, the 95% intervals cover under 92% or over
  98%;
- lone (20 trees, where two populations are one individual at 1x): by AD, under 90% of the z are
  within 2; or by either, under 90% of the f4 that are truly 0 are within 2 errors of it;
- real (bats and scrub-jays, each 10 times with a random half of the populations thinned to 1.5x):
  under 95% of the f2, or of the f4, are within 2 errors of the full data's.

`precision` gives the errors at each depth over those from the true genotypes. FOLDER gets the
plot, and a cache of results.
"""

import json
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import bayesmix
from tests.support.blemishes import NAMES, pulse_graph, write_eigenstrat
from tests.support.genotypes import saved
from tests.support.reads import Sequenced, biallelic_rows, thinned, without_field
from tests.support.resources import SHARED_DATA

FIRST_SEED, PULSE = 7000, 0.3
FIELDS = ("AD", "PL")
DEPTHS = (0.5, 1, 2, 4, 10)
REAL = {"bats": "reads.vcf.gz", "scrubjay": "genotypes.vcf.gz"}
# The f4 of the sisters A and B with any two of these is 0.
OTHERS = ["Out", "C", "D", "E"]


def sequenced(seed, snps, pulse=0.0):
    rng = np.random.default_rng(seed)
    depths = rng.permutation([0.5, 10, *0.5 * 20 ** rng.random(4)])
    errors = 0.001 * 10 ** rng.random(6)
    return Sequenced.random(seed, snps, depths, errors, pulse=pulse, rare=seed % 2, uneven=0.4)


def called(study, folder):
    """The data by each field and by the calls, and the true f2 at the SNPs that were called."""
    path = study.called_by_bcftools(folder)
    paths = {"AD": path, "PL": without_field(path, "AD", folder / "pl.vcf")}
    found = {key: bayesmix.read_data(x, populations=study.mapping) for key, x in paths.items()}
    found["calls"] = bayesmix.read_data(path, populations=study.mapping, use="calls")
    return found, study.true_f2(biallelic_rows(path))


def z_of_f2(data, truth):
    f2 = bayesmix.f2(data)
    return list((f2.f2 - truth) / f2.standard_error)


def tree(seed, folder):
    found, truth = called(sequenced(seed, 30_000), folder)
    results = {f"z by {key}": z_of_f2(data, truth) for key, data in found.items()}
    for key in FIELDS:
        graphs = bayesmix.sample_graphs(found[key], root="Out", seed=seed, jobs=1)
        results[f"admixed by {key}"] = max([0.0, *graphs.admixed.probability])
    return results


def pulse(seed, folder):
    results = {}
    for key, data in called(sequenced(seed, 20_000, PULSE), folder)[0].items():
        fit = bayesmix.fit(data, pulse_graph())
        posterior = bayesmix.sample(fit, draws=500, chains=2, seed=seed, jobs=1)
        [weight], [edge] = posterior.migrations.itertuples(), fit.graph.migrations
        truth = PULSE if edge.parent == "c" else 1 - PULSE
        results[f"covered by {key}"] = bool(weight.lower <= truth <= weight.upper)
    return results


def lone(seed, folder):
    errors = 0.001 * 10 ** np.random.default_rng(seed).random(6)
    study = Sequenced.random(seed, 30_000, [10, 10, 1, 1, 10, 10], errors, [6, 6, 1, 1, 6, 6])
    found, truth = called(study, folder)
    results = {f"z by {key}": z_of_f2(data, truth) for key, data in found.items()}
    f4 = {key: bayesmix.f4(data, "A", "B", OTHERS, OTHERS) for key, data in found.items()}
    return results | {f"null f4 by {key}": list(table.z) for key, table in f4.items()}


def precision(seed, folder):
    results = {}
    for depth in DEPTHS:
        study = Sequenced.random(seed, 10_000, depth, 0.003)
        texts = {key: study.vcf_text(key) for key in FIELDS}
        genotypes = write_eigenstrat(folder, study.genotypes.reshape(-1, len(NAMES), 6))
        best = bayesmix.f2(bayesmix.read_data(genotypes)).standard_error
        for key, text in texts.items():
            data = bayesmix.read_data(saved(folder / "g.vcf", text), populations=study.mapping)
            results[f"{key} at {depth}x"] = (bayesmix.f2(data).standard_error / best).mean()
    return results


def real(seed, folder):
    results, rng = {}, np.random.default_rng(seed)
    for name, file in REAL.items():
        path, populations = SHARED_DATA / name / file, SHARED_DATA / name / "popmap.txt"
        full = bayesmix.read_data(path, populations=populations)
        chosen = rng.permutation(full.populations)[: (len(full.populations) + 1) // 2]
        pairs = (line.split() for line in populations.read_text().splitlines())
        text = thinned(path, [sample for sample, x in pairs if x in chosen], 1.5, rng)
        for use in ("reads", "calls"):
            data = bayesmix.read_data(saved(folder / "g", text), populations=populations, use=use)
            for key, statistic in (("f2", bayesmix.f2), ("f4", bayesmix.f4)):
                ours, theirs = statistic(data), statistic(full)
                z = (ours[key] - theirs[key]) / ours.standard_error
                results[f"{key} of {name} by {use}"] = list(z)
    return results


def judged(part, key, values):
    """A line about one measure, and whether it fails."""
    held = not key.endswith("calls")
    if key.startswith("admixed"):
        return f"{np.sum(values > 0.9)} pass 0.9; the most is {max(values):.2f}", max(values) > 0.9
    if key.startswith("covered"):
        return f"{values.sum()} of {len(values)}", held and not 0.92 <= values.mean() <= 0.98
    if part == "precision":
        return f"errors are {values.mean():.2f} times as large", False
    z = np.abs(values)
    text = f"{np.mean(z <= 1):.1%} within 1 error, {np.mean(z <= 2):.1%} within 2"
    failed = np.mean(z <= 2) < (0.9 if part == "lone" else 0.95)
    failed |= part == "trees" and abs(values.mean()) > 0.3
    held &= (part, key) != ("lone", "z by PL")
    return f"{text}; mean {values.mean():+.2f}, largest {z.max():.1f}", held and failed


PARTS = {
    "trees": (tree, 20),
    "pulses": (pulse, 200),
    "lone": (lone, 20),
    "precision": (precision, 3),
    "real": (real, 10),
}


def results(part, folder):
    """{measure: an array over the seeds}."""
    (run, count), rows = PARTS[part], []
    first = FIRST_SEED + 1000 * list(PARTS).index(part)
    for seed in range(first, first + count):
        if not (cache := folder / f"{part}-{seed}.json").exists():
            with TemporaryDirectory() as scratch:
                cache.write_text(json.dumps(run(seed, Path(scratch))))
        rows.append(json.loads(cache.read_text()))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def main():
    from matplotlib.figure import Figure

    folder, failed = Path(sys.argv[1]), False
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bayesmix.BayesmixWarning)
    figure = Figure(figsize=(9, 7), layout="constrained")
    ax = figure.subplots()
    for part in sys.argv[2:] or PARTS:
        for key, values in results(part, folder).items():
            text, fails = judged(part, key, values)
            print(f"{part}, {key}: {text}{' FAILS' * bool(fails)}", flush=True)
            failed |= fails
            if values.ndim > 1:
                ax.plot(
                    values.ravel(), [f"{part}, {key}"] * values.size, "|", color="C0", alpha=0.3
                )
    ax.axvspan(-2, 2, color="0.93")
    ax.set(xlabel="difference from the truth, in standard errors", xscale="symlog")
    figure.savefig(folder / "low_depth.png")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
