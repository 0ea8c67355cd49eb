"""How often the checks of individuals name a fault, and how often they warn of none.

    python -m tests.verification.individuals [--replicates 20] [--seed 200] [--part PART]

Six populations lie on a tree, with FST between sisters as given. A faulty data set has one wrong
label, one first-generation hybrid and one duplicate. The first two come from the sister population,
which is the hardest. A fault is named if its individual gets any finding; in brackets is how often
that was the right word.

The `grid` has 20,000 SNPs, and `limits` has other places where the power ends. It fails if, over
the grid, under 95% of the wrong labels or duplicates are named or over 5% of the clean sets get a
warning; or if over 5% of the clean sets of `kinds` do. Hybrids are held to 95% only from an FST of
0.05: at 0.02 many are missed in small populations, and the grid prints how many. `events` fails if
over 5% of old pulses are put down to a few individuals, or under 95% of lone migrants are.
"""

import argparse
import sys
from collections import Counter
from itertools import product

import numpy as np

from bayesmix._individuals.carriers import carriers
from bayesmix._individuals.survey import findings_of
from tests.support.individuals import Cohort

FAULTS = {"A_0": "mislabelled", "D_0": "hybrid", "C_0": "duplicate"}
SNPS = 20_000


def linked(cohort):
    cohort.calls = cohort.calls[:, : cohort.calls.shape[1] // 4].repeat(4, 1)


KINDS = {
    "calls": lambda cohort: cohort,
    "gaps of up to 60%": lambda cohort: cohort.with_gaps(0.6),
    "pseudo-haploid, with such gaps": lambda cohort: cohort.inbreed(cohort.names).with_gaps(0.6),
    "every other one pseudo-haploid": lambda cohort: cohort.inbreed(cohort.names[::2]),
    "each SNP four times over": linked,
}


def cell(seeds, snps, size, fst, kind="calls"):
    counts = Counter(sets=len(seeds))
    for seed in seeds:
        cohort = Cohort.random([seed, snps, size, round(1000 * fst), len(kind)], snps, size, fst)
        calls = cohort.calls.copy()
        KINDS[kind](cohort)
        counts["warned"] += any(findings_of(cohort.survey()))
        cohort.calls = calls
        KINDS[kind](cohort.child("A_0", "B", "B").child("D_0", "D", "E").copy("C_0", "C_1"))
        found = cohort.found()
        for name, word in FAULTS.items():
            counts[word] += name in found
            counts[f"as {word}"] += word in found.get(name, "")
        counts["others"] += bool(found.keys() - {*FAULTS, "C_1"})
    show(f"{snps:,} SNPs, {size} each, FST {fst}, {kind}", counts)
    return counts


def show(title, counts):
    named = ", ".join(f"{word} {counts[word]} ({counts[f'as {word}']})" for word in FAULTS.values())
    print(
        f"{title}: of {counts['sets']}, {named}; others named in {counts['others']}; "
        f"clean sets warned {counts['warned']}",
        flush=True,
    )


def grid(seeds):
    cells = {x: cell(seeds, SNPS, *x) for x in product((3, 5, 10, 20), (0.02, 0.05, 0.2))}
    total = sum(cells.values(), Counter())
    apart = sum((counts for (_, fst), counts in cells.items() if fst >= 0.05), Counter())
    show("All", total)
    named = [total[word] / total["sets"] for word in ("mislabelled", "duplicate")]
    named.append(apart["hybrid"] / apart["sets"])
    return min(named) >= 0.95 and total["warned"] <= 0.05 * total["sets"]


def kinds(seeds):
    total = sum((cell(seeds, SNPS, 6, 0.05, kind) for kind in list(KINDS)[1:]), Counter())
    return total["warned"] <= 0.05 * total["sets"]


def limits(seeds):
    for each in (5 * SNPS, 3, 0.02), (5000, 5, 0.02), (5000, 5, 0.05), (1000, 5, 0.2):
        cell(seeds, *each)
    for each in (SNPS, 10, 0.01), (SNPS, 2, 0.05):
        cell(seeds, *each)
    return True


def events(seeds):
    old, recent = Counter(), Counter()
    for seed, size, fst in product(seeds, (4, 10), (0.02, 0.1)):
        key = [seed, size, round(1000 * fst)]
        survey = Cohort.random(key, SNPS, size, fst, pulse=1 / size).survey()
        old[carriers(survey, ["C"], ("A",), 1 / size).verdict] += 1
        survey = Cohort.random(key, SNPS, size, fst).child("A_0", "C", "C").survey()
        recent[carriers(survey, ["C"], ("A",), 1 / size).verdict] += 1
    print(f"Old pulses: {dict(old)}. One migrant, of the same share: {dict(recent)}")
    return old["few"] <= 0.05 * old.total() and recent["few"] >= 0.95 * recent.total()


def main():
    parts = {part.__name__: part for part in (grid, kinds, limits, events)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--seed", type=int, default=200)
    parser.add_argument("--part", choices=parts, action="append")
    options = parser.parse_args()
    seeds = (options.seed + np.arange(options.replicates)).tolist()
    return all([parts[name](seeds) for name in options.part or parts])  # noqa: C419


if __name__ == "__main__":
    sys.exit(not main())
