"""CPU time and memory of ``bayesmix trios``, on the tui chub and on 200 simulated populations.

    python -m tests.benchmarks.trios PATH_TO_DSUITE

The unit is the time of Dsuite's Dtrios for the tui chub's 7,140 trios. It fails if ours, with
f-branch and its figure, take more than a tenth of that, or if 1.3 million trios take more than 1.5
times that, or 1 GB. It also compares the results, and fails if a D differs within its six digits.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmix
from tests.checks.drifted import ALLELES, drifted_counts
from tests.support.commands import COMMAND
from tests.support.figures import random_graph, renamed
from tests.support.resources import SHARED_DATA
from tests.support.simulate import Simulation
from tests.support.timing import apart, measure

CHUB = SHARED_DATA / "tuichub"
POPULATIONS, SNPS = 200, 50_000


def chub_inputs(folder):
    """With names that Dsuite's Newick can hold."""

    def plain(name):
        return "Outgroup" if name.startswith("alvordensis") else re.sub(r"\W", "", name)

    rows = map(str.split, (CHUB / "clusters.txt").read_text().splitlines())
    (folder / "SETS.txt").write_text("".join(f"{a}_{b}\t{plain(c)}\n" for a, b, c in rows))
    graph = bayesmix.read_graph(CHUB / "best-m4.tsv")
    tree = bayesmix.to_newick(renamed(graph, map(plain, graph.populations)), extended=False)
    (folder / "tree.nwk").write_text(tree + "\n")
    return CHUB / "genotypes.vcf.gz", folder / "SETS.txt", folder / "tree.nwk"


def large_inputs(folder, gaps):
    tree = random_graph([f"S{k:03}" for k in range(POPULATIONS)], 0, seed=1)
    tree = bayesmix.Graph([("top", "Outgroup", 0.05), ("top", tree.root, 0.05), *tree.edges])
    counts = drifted_counts(tree, SNPS, seed=1)
    totals = ALLELES * (np.random.default_rng(1).random(counts.shape) >= gaps)
    bayesmix.write_graph(tree, folder / "large.nwk")
    simulation = Simulation(tree.populations, np.minimum(counts, totals), totals, 1)
    return simulation.write_counts(folder / "counts.gz"), "--graph", folder / "large.nwk"


def agrees(dsuite, folder, tree):
    theirs = pd.read_csv(folder / "theirs_tree.txt", sep="\t")
    both = pd.read_csv(folder / "ours/trios.tsv", sep="\t").merge(theirs, on=["P1", "P2", "P3"])
    same = np.isclose(both.D, both.Dstatistic, rtol=5.1e-6, atol=0).sum()
    print(f"D agrees in {same:,} of {len(theirs):,} trios")
    for ours, other in ("f4_ratio", "f4-ratio"), ("z", "Z-score"):
        print(ours, "over Dsuite's:", (both[ours] / both[other]).quantile([0.05, 0.5, 0.95]).values)
    with (folder / "theirs.tsv").open("w") as file:
        subprocess.run(
            [dsuite, "Fbranch", tree, folder / "theirs_tree.txt"], stdout=file, check=True
        )
    tables = [pd.read_csv(folder / x, sep="\t") for x in ("ours/f_branch.tsv", "theirs.tsv")]
    ours, other = (table.iloc[:, 2:].to_numpy() for table in tables)
    lit = (ours > 0) & (other > 0)
    print(f"f-branch lights {(ours > 0).sum()} cells, Dsuite {(other > 0).sum()}, both {lit.sum()}")
    print("f-branch over Dsuite's:", np.quantile(ours[lit] / other[lit], [0.05, 0.5, 0.95]))
    print("the same rows:", tables[0].iloc[:, :2].equals(tables[1].iloc[:, :2]))
    return same == len(theirs) and list(tables[0]) == list(tables[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dsuite")
    dsuite = parser.parse_args().dsuite
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        vcf, sets, tree = chub_inputs(folder)
        unit, _ = measure([dsuite, "Dtrios", "-c", "-t", tree, "-o", folder / "theirs", vcf, sets])
        print(f"Dsuite, tui chub: {unit:.1f} s")
        command = [*COMMAND, "trios", "--jobs", 1, "-o", folder / "ours"]
        for label, more in ("without a tree", []), ("with f-branch", ["--graph", tree]):
            runs = [measure([*command, vcf, "--populations", sets, *more]) for _ in range(3)]
            seconds, megabytes = sorted(runs)[1]
            print(f"tui chub, {label}: {seconds:.1f} s, {megabytes:.0f} MB")
        passed = agrees(dsuite, folder, tree) and seconds <= unit / 10
        for gaps in 0, 0.1:
            inputs = apart(large_inputs, folder, gaps)
            seconds, megabytes = measure([*command, *inputs])
            print(
                f"{POPULATIONS} populations, {gaps:.0%} gaps: {seconds:.1f} s, {megabytes:.0f} MB"
            )
            passed &= seconds <= 1.5 * unit and megabytes <= 1000
    sys.exit(not passed)


if __name__ == "__main__":
    main()
