"""Are sure events true, and do they say all that the draws know?

    python -m tests.verification.events FOLDER [KIND ...]

The histories are those of graph_cases.py that have pulses, and FOLDER may be that of
graph_posterior.py. An event is true if one of its alternatives is a true migration. If a group has
three parents and none gave half, no data can say which is the main one, so each is a true donor.
The draws are sure of the largest count that more than 90% of them reach.

Over all histories it fails if: events above 0.9 are true less than 95% of the time; there are fewer
than 90% as many as the draws are sure of; their median set has more than 3 alternatives; or a band
is off by more than 0.1 and two errors.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmix
from tests.support.calibration import bands
from tests.verification.graph_cases import cases, features

KINDS = ("10", "25", "50", "species", "small", "networks")
LARGE = 0.05  # A smaller pulse is not counted among those to be found.


def true_ends(truth):
    ends = set(features(truth)["migrations"])
    for migration in truth.migrations:
        weights = [each.weight for each in truth.migrations if each.target == migration.target]
        if np.prod(1 - np.array(weights)) < 0.5:
            turned = [
                edge._replace(weight=1 - edge.weight) if edge.child == migration.child else edge
                for edge in truth.edges
            ]
            ends.update(features(bayesmix.Graph(turned))["migrations"])
    return ends


def scored(case):
    """A row for each event, and one for the history."""
    found, true = case.found, features(case.truth)["migrations"]
    events, claimed, ends = [], set(), true_ends(case.truth)
    for event in found.events.itertuples():
        held = ends & {(each["source"], each["target"]) for each in event.alternatives}
        claimed |= held if event.probability > 0.9 else set()
        first = event.recipients[0]
        shares = [true[x] for x in held & true.keys() if x[1] == first["populations"]]
        events.append(
            {
                "said": event.probability,
                "true": bool(held),
                "alternatives": len(event.alternatives),
                "one recipient": first["probability"] > 0.9,
                "right recipient": any(x[1] == first["populations"] for x in true),
                "covered": any(first["lower"] <= x <= first["upper"] for x in shares)
                if shares
                else np.nan,
            }
        )
    large = {x for x, weight in true.items() if weight >= LARGE}
    exact = found.migrations.query("probability > 0.9")
    clades = found.clades.query("probability > 0.9").populations
    return events, {
        "pulses": len(large),
        "claimed as events": len(claimed & large),
        "as migrations": len(large & {*zip(exact.source, exact.target, strict=True)}),
        "count is sure of": int((1 - found.migration_count.cumsum() > 0.9).sum()),
        "sure clades": len(clades),
        "true clades": sum(clade in case.truth.clades for clade in clades),
    }


def summary(events, histories):
    sure = events[events.said > 0.9]
    named = sure[sure["one recipient"]]
    return {
        "histories": len(histories),
        **histories.sum(numeric_only=True),
        "sure events": len(sure),
        "true": sure.true.sum(),
        "median set": sure.alternatives.median(),
        "with a sure recipient": len(named),
        "which is right": named["right recipient"].sum(),
        "% of their intervals cover": 100 * named.covered.astype(float).mean(),
    }


def main(folder, *kinds):
    warnings.simplefilter("ignore", bayesmix.BayesmixWarning)
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    events, histories = [], []
    for kind in kinds or KINDS:
        for rows, history in map(scored, cases(folder, kind)):
            events += [row | {"kind": kind, "set": len(histories)} for row in rows]
            histories.append(history | {"kind": kind})
    events, histories = pd.DataFrame(events), pd.DataFrame(histories)
    table = {
        kind: summary(events[events.kind == kind], part)
        for kind, part in histories.groupby("kind", sort=False)
    }
    whole, by_band = (
        summary(events, histories),
        bands(events[["set", "said", "true"]].to_numpy(float)),
    )
    print(pd.DataFrame(table | {"all": whole}).round().to_string(), by_band.round(3), sep="\n")
    passed = [
        whole["true"] >= 0.95 * whole["sure events"],
        whole["sure events"] >= 0.9 * whole["count is sure of"],
        whole["median set"] <= 3,
        (abs(by_band.true - by_band.said) <= 0.1 + 2 * by_band.error).all(),
    ]
    return 0 if all(passed) else f"FAILED: {passed}"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
