"""Do the probabilities over graphs hold on coalescent histories?

    python -m tests.verification.graph_posterior FOLDER [KIND ...]

graph_cases.py describes the kinds. FOLDER keeps each result, so a run resumes, and gets the plot.
"The best graph" is the search's, which is told the true number of migrations. It fails:

- 10, 25 and 50 together: if claims above 0.9 are true less than 90% of the time; a band is off by
  more than 0.1 and two errors; the Brier score of migrations is above 0.6 of the best graph's; or
  the intervals of true migrations above 0.1 cover less than 92% or more than 98%.
- species: if claims above 0.9 are true less than 95% of the time; the most
  probable count is too high in more than 10%; or the intervals' cover is not 92 to 98%.
- small: if claims above 0.9 are true less than 95% of the time.
- trees: if a migration passes 0.9 in more than 2%.
- species-trees: if P(no migration) is above 0.5 in less than 95%, or any admixture passes 0.9 in
  more than 2%.
- stretches: if more than one in ten lacks the warning about linkage.
- lattices: if a migration passes 0.9 in any without the warning about continuous migration.
- any kind of pulses: if more than 5% get that warning.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bayesmix
from tests.support.calibration import bands
from tests.verification.graph_cases import COUNTS, PULSES, cases, features

KINDS = ("clades", "admixed", "migrations")
POOLS = {"populations": PULSES, "species": ("species",), "small": ("small",)}


def facts_of(case):
    found = case.found
    facts = {
        "seconds": case.seconds,
        "converged": found.converged,
        "none": found.migration_count[0],
        "surest": max(found.migrations.probability, default=0),
        "surest admixed": max(found.admixed.probability, default=0),
        "findings": {f"{each.kind} ({each.severity})" for each in found.findings},
    }
    if case.truth is None:
        return facts
    true, best = features(case.truth), features(case.best)
    for kind in KINDS:
        table = getattr(found, kind)
        keys = (
            zip(table.source, table.target, strict=True)
            if kind == "migrations"
            else table.populations
        )
        said = dict(zip(keys, table.itertuples(), strict=True))
        free = [key for key in {*said, *true[kind]} if len(key) < len(case.best.populations) - 1]
        facts[kind] = [(said[k].probability if k in said else 0, k in true[kind]) for k in free]
        facts[f"best {kind}"] = len({*true[kind]} ^ {*best[kind]})
    facts["too many"] = found.migration_count.idxmax() > len(case.truth.migrations)
    facts["covered"] = [
        bool(row.lower <= true["migrations"][ends] <= row.upper)
        for ends, row in said.items()
        if ends in true["migrations"] and row.probability > 0.1
    ]
    return facts


def describe(label, histories):
    seconds = [each["seconds"] for each in histories]
    print(
        f"\n{label}: {len(histories)} histories, {sum(each['converged'] for each in histories)} "
        f"converged; CPU median {np.median(seconds):.0f} s, most {max(seconds):.0f} s, in all "
        f"{sum(seconds):.0f} s; findings "
        f"{dict(Counter(x for each in histories for x in each['findings']))}"
    )


def claims_pass(label, histories, ax=None):
    describe(label, histories)
    covered = [x for each in histories for x in each["covered"]]
    too_many = sum(each["too many"] for each in histories)
    print(f"{sum(covered)} of {len(covered)} intervals cover; too many migrations in {too_many}")
    passed, sure = [label == "small" or 0.92 <= np.mean(covered) <= 0.98], []
    for kind in KINDS:
        rows = [(k, *row) for k, each in enumerate(histories) for row in each[kind]]
        brier, table = sum((said - true) ** 2 for _, said, true in rows), bands(rows)
        best = sum(each[f"best {kind}"] for each in histories)
        sure += (own := [true for _, said, true in rows if said > 0.9])
        print(f"{kind}: {sum(own)} of {len(own)} above 0.9 are true; Brier {brier:.1f}", end="")
        print(f", {brier / best:.2f} of the best graph's" * (label in (*PULSES, "populations")))
        if ax:
            print(table.round(3).to_string())
            ax.errorbar(table.said, table.true, 2 * table.error, marker="o", label=kind)
        if label == "populations":
            in_band = (abs(table.true - table.said) <= 0.1 + 2 * table.error).all()
            passed += [np.mean(own) >= 0.9, in_band, kind != "migrations" or brier <= 0.6 * best]
    if label != "populations":
        passed += [np.mean(sure) >= 0.95, too_many <= 0.1 * len(histories)]
    return all(passed) and _share(histories, "continuous migration (serious)") <= 0.05


def absence_passes(kind, histories):
    """For histories without pulses."""
    describe(kind, histories)
    sure = [each for each in histories if each["surest"] > 0.9]
    none = np.mean([each["none"] > 0.5 for each in histories])
    admixed = np.mean([each["surest admixed"] > 0.9 for each in histories])
    print(
        f"P(none) > 0.5 in {none:.0%}; above 0.9: admixed in {admixed:.0%}, a migration in "
        f"{len(sure)}"
    )
    if kind == "stretches":
        return _share(histories, "linkage (serious)") >= 0.9
    if kind == "lattices":
        return not sure or _share(sure, "continuous migration (serious)") == 1
    if kind == "trees":
        return len(sure) <= 0.02 * len(histories)
    return none >= 0.95 and admixed <= 0.02


def _share(histories, finding):
    return np.mean([finding in each["findings"] for each in histories])


def main(folder, *kinds):
    warnings.simplefilter("ignore", bayesmix.BayesmixWarning)
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    kinds, passed = kinds or [kind for kind in COUNTS if kind != "networks"], {}
    found = {kind: [facts_of(case) for case in cases(folder, kind)] for kind in kinds}
    for kind in filter(found.get, PULSES):
        claims_pass(kind, found[kind])
    figure = Figure((9, 4), layout="constrained")
    axes = dict(zip(("populations", "species"), figure.subplots(1, 2, sharey=True), strict=True))
    for label, pool in POOLS.items():
        if histories := [each for kind in pool for each in found.pop(kind, ())]:
            passed[label] = claims_pass(label, histories, axes.get(label))
    passed |= {kind: absence_passes(kind, histories) for kind, histories in found.items()}
    for label, ax in axes.items():
        ax.axline((0, 0), slope=1, color="black", linestyle=":")
        ax.set(title=label.capitalize(), xlabel="Probability", ylim=(-0.02, 1.02))
    axes["populations"].set_ylabel("Share that is true")
    if "populations" in passed:
        axes["populations"].legend()
    figure.savefig(folder / "calibration.png", dpi=90)
    return 0 if all(passed.values()) else f"FAILED: {passed}"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
