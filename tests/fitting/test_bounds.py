import json

import numpy as np
import pytest

import bayesmix
from bayesmix import from_newick
from bayesmix._support.views import unwrap
from tests.support.commands import call
from tests.support.graphs import matrix_data
from tests.support.simulate import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")

SHAPE = from_newick("(Out,((A,#H1:::0.4),(B,(Hybrid)#H1:::0.6)));")


def hybrids(seed, weight):
    """The hybrids' frequencies are a mixture of those of the very populations that are sampled."""
    rng = np.random.default_rng(seed)
    root = rng.uniform(0.1, 0.9, 3000)
    out, a, b = rng.beta(4 * root, 4 * (1 - root), (3, len(root)))
    counts = rng.binomial(20, np.column_stack([out, a, b, weight * a + (1 - weight) * b]))
    return Simulation(("Out", "A", "B", "Hybrid"), counts, np.full_like(counts, 20), 50)


@pytest.mark.parametrize("weight", [0.25, 0.45])
def test_the_weight_of_hybrids_is_shown_with_an_error_that_covers(weight):
    fits = [bayesmix.fit(hybrids(seed, weight).data(), SHAPE) for seed in range(20)]
    rows = [fit.migrations.iloc[0] for fit in fits]
    assert all(row.identified and row.by_bounds for row in rows)
    assert np.median([row.jackknife_se for row in rows]) < 0.02
    estimates = [row.weight_ml if row.source == ("A",) else 1 - row.weight_ml for row in rows]
    errors = np.abs(np.array(estimates) - weight) / [row.jackknife_se for row in rows]
    assert (errors < 1.96).sum() >= 17
    assert all("branches of no length" in fit.warnings[0] for fit in fits)


@pytest.mark.parametrize(("tip", "narrow"), [(0.0005, True), (0.02, False)])
def test_the_range_of_equal_fits_is_that_of_theory(tip, narrow):
    """The weight times the drift from the fork down to the source is fixed, on either side."""
    w, stem = 0.3, 0.05
    text = f"(Out:.1,((A:{tip},#H1:0::{w}):{stem},(B:{tip},(Hybrid:.1)#H1:0::{1 - w}):{stem}):.1);"
    graph = from_newick(text)
    fit = bayesmix.fit(matrix_data(graph), graph)
    ridge, least = unwrap(fit).identifiability.ridges[0], stem / (stem + tip)
    assert (ridge.lowest, ridge.highest) == pytest.approx(
        (w * least, 1 - (1 - w) * least), abs=1e-3
    )
    assert fit.migrations.identified.item() == fit.migrations.by_bounds.item() == narrow
    assert narrow or "from 0.21 to 0.50" in fit.warnings[0]


def test_the_command_shows_the_weight_and_what_it_rests_on(tmp_path):
    counts = hybrids(1, 0.5).write_counts(tmp_path / "counts.gz")
    outcome = call("search", counts, "--root", "Out", "-m", 1, "--seed", 1, "-o", tmp_path / "out")
    (row,) = json.loads((tmp_path / "out/summary.json").read_text())["migrations"]
    assert row["identified"] and row["by_bounds"]
    assert row["weight_ml"] == pytest.approx(0.5, abs=0.03)
    assert f"{row['weight_ml']:.3f}" in outcome.stdout
    assert "rests on branches of no length" in outcome.stdout
