import json
import pickle
import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import pytest
import xarray as xr

import bayesmix
from bayesmix import BayesmixWarning, Graph, InputError, Posterior
from bayesmix._fit.fitted import fit_graph
from bayesmix._posterior.draws import parameters, read_draws, write_draws
from bayesmix._posterior.summaries import has_two_modes
from bayesmix._support.views import unwrap
from tests.support.graphs import matrix_data, path_covariance, random_graph

TRUNK = [("r", "Out"), ("r", "x"), ("x", "y"), ("x", "z"), ("y", "A"), ("z", "B")]


def from_values(fit, drift, weight):
    """A posterior with these draws, of shapes that broadcast to (chain, draw, k)."""
    shape = np.broadcast_shapes(np.shape(drift)[:-1], np.shape(weight)[:-1])
    parts = [np.broadcast_to(x, (*shape, np.shape(x)[-1])) for x in (drift, weight)]
    tree = xr.DataTree.from_dict(
        {"posterior": parameters(unwrap(fit).design, np.concatenate(parts, -1))}
    )
    with warnings.catch_warnings(action="ignore"):
        return Posterior.from_draws(fit, tree)


def exact_fit(edges):
    graph = Graph(edge if len(edge) > 2 else (*edge, 0.01) for edge in edges)
    return fit_graph(matrix_data(graph), graph, restarts=False)


def test_the_file_opens_in_arviz_and_comes_back_whole(fit, posterior, tmp_path):
    posterior.save(path := tmp_path / "posterior.nc")
    stored = az.from_netcdf(path)
    assert type(stored) is type(posterior.draws)
    assert list(stored.posterior["migration"].values) == ["Forest -> Delta", "Island -> Lake"]
    assert stored.posterior["drift"].dims == ("chain", "draw", "branch")
    assert (stored.attrs["format_version"], stored.attrs["seed"]) == (1, "1")
    assert json.loads(stored.attrs["settings"])["likelihood"] == "calibrated"
    assert float(az.rhat(stored)["drift"].max()) <= posterior.diagnostics["max_rhat"]
    for back in (Posterior.from_draws(fit, path), pickle.loads(pickle.dumps(posterior))):
        assert back.migrations.equals(posterior.migrations)
        assert (back.seed, unwrap(back).priors) == (1, unwrap(posterior).priors)


def test_any_draws_read_back_as_from_xarrays_own_file(posterior, tmp_path):
    other = xr.Dataset(
        {"x": (("bare", "when"), [[np.nan, 1.5]], {"unit": "é"}), "none": ("empty", []), "one": 3},
        {"when": np.array(["2020-01-01", "2021-01-01"], "M8[ns]"), "tag": ("bare", ["Ñ"])},
        {"tuning_steps": 5},
    )
    groups, attributes = unwrap(posterior).groups | {"other": other}, unwrap(posterior).attributes
    write_draws(groups, attributes, tmp_path / "ours.nc")
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    tree.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    ours, theirs = (read_draws(tmp_path / name) for name in ("ours.nc", "theirs.nc"))
    xr.testing.assert_identical(ours, theirs)
    assert ours["sample_stats/diverging"].dtype == bool


def test_a_tree_with_odd_names_has_empty_tables_and_a_file(tmp_path):
    edges = [*TRUNK, ("y", "Ñu <b>/'x'"), ("z", "007")]
    with pytest.warns(BayesmixWarning, match="no genomic blocks"):
        posterior = bayesmix.sample(exact_fit(edges), seed=2**70)
    assert posterior.migrations.empty and posterior.ancestry.empty
    posterior.save(tmp_path / "tree.nc")
    stored = az.from_netcdf(tmp_path / "tree.nc").posterior
    assert stored["weight"].shape == (4, 1000, 0)
    assert stored["drift"].sel(branch=["Ñu <b>/'x'", "007"]).mean() == pytest.approx(0.01, abs=1e-4)


def test_unsuitable_draws_are_refused(fit, posterior, tmp_path):
    posterior.save(tmp_path / "good.nc")
    newer = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"format_version": 2})})
    newer.to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "good.nc").read_bytes()[:5000])
    fewer = replace(unwrap(fit.data), moments=unwrap(fit.data).moments.resample(np.arange(100)))
    cases = [
        (fit, tmp_path / "newer.nc", "format version 2"),
        (fit, tmp_path / "cut.nc", "damaged"),
        (fit, tmp_path / "absent.nc", "cannot be read"),
        (fit, {"weight": []}, "ArviZ data"),
        (exact_fit([*TRUNK, ("y", "C"), ("z", "D")]), posterior.draws, "another graph"),
        (fit_graph(unwrap(fewer), fit.graph), posterior.draws, "other data"),
    ]
    for other, draws, message in cases:
        with pytest.raises(InputError, match=message):
            Posterior.from_draws(other, draws)


def test_ancestry_is_the_weight_diluted_by_later_admixture():
    first = [("y", "h", 0, 0.8), ("z", "h", 0, 0.2), ("h", "s"), ("s", "C"), ("s", "t")]
    second = [("t", "E"), ("t", "D", 0.01, 0.6), ("o", "D", 0, 0.4)]
    fit = exact_fit([("r", "o"), ("o", "Out"), *TRUNK[1:], *first, *second])
    early, late = unwrap(fit).design.weight_labels
    weight = np.random.default_rng(1).uniform(0.1, 0.4, (2, 100, 2))
    table = from_values(fit, unwrap(fit).design.drift, weight).ancestry
    w, v = weight.reshape(-1, 2).T
    shares = {("C", early): w, ("D", early): w * (1 - v), ("D", late): v, ("E", early): w}
    assert list(table.index) == list(shares)
    for place, share in shares.items():
        found = table.loc[place, ["mean", "lower", "upper"]].tolist()
        assert found == pytest.approx([share.mean(), *np.quantile(share, [0.025, 0.975])])


def test_implied_f_statistics_equal_sums_over_paths():
    graph, rng = random_graph(4, 6, 2), np.random.default_rng(1)
    fit = fit_graph(matrix_data(graph), graph)
    design = unwrap(fit).design
    drift, weight = rng.uniform(0, 0.02, (2, 5, len(design.drift))), rng.uniform(size=(2, 5, 2))
    posterior = from_values(fit, drift, weight)
    drawn = map(design.graph_with, np.concatenate(drift), np.concatenate(weight))
    w = np.array([path_covariance(one, design.populations) for one in drawn])
    tables = {"abab": posterior.f2(), "abac": posterior.f3("P1"), "abcd": posterior.f4()}
    for quartet, table in tables.items():
        for _, row in table.iterrows():
            a, b, c, d = (design.populations.index(row[name]) for name in quartet)
            plain = w[:, a, c] - w[:, a, d] - w[:, b, c] + w[:, b, d]
            assert [row["mean"], row["sd"]] == pytest.approx([plain.mean(), plain.std(ddof=1)])


def test_a_migration_between_sisters_is_flagged_everywhere():
    sisters = [("z", "s"), ("s", "C"), ("z", "B", 0.01, 0.8), ("s", "B", 0, 0.2)]
    fit = exact_fit([*TRUNK[:5], ("y", "D"), *sisters])
    with pytest.warns(BayesmixWarning):
        posterior = bayesmix.sample(fit, draws=1000, seed=1)
    row = posterior.migrations.iloc[0]
    assert not row["identified"] and row["straddles_half"] and not row["two_modes"]
    assert not posterior.ancestry["identified"].any()
    assert posterior.drifts.loc[["A", "B"], "identified"].tolist() == [True, False]
    assert "do not determine" in posterior._repr_html_()


def test_weights_are_flagged_by_the_shape_of_their_draws(fit):
    rng = np.random.default_rng(1)
    split = rng.normal(rng.choice([0.1, 0.3], (4, 500), p=[0.85, 0.15]), 0.02)
    posterior = from_values(
        fit, unwrap(fit).design.drift, np.dstack([split, rng.beta(2, 2, (4, 500))])
    )
    flags = posterior.migrations[["identified", "two_modes", "straddles_half"]]
    assert flags.values.tolist() == [[True, True, False], [False, False, True]]
    text = " ".join(posterior.warnings)
    assert "'Forest -> Delta' has two modes" in text
    assert "little about the weight of 'Island -> Lake'" in text


@pytest.mark.parametrize("size", [200, 4000])
@pytest.mark.parametrize("shape", [(1, 1), (0.5, 8), (2, 30), (50, 50)])
def test_one_mode_is_not_taken_for_two(size, shape):
    assert not any(map(has_two_modes, np.random.default_rng(1).beta(*shape, (50, size))))


def test_a_narrow_prior_is_flagged_and_shows_in_power_scaling(fit, posterior):
    with pytest.warns(BayesmixWarning) as caught:
        narrow = bayesmix.sample(fit, weight_prior={"Island -> Lake": "Beta(150, 850)"}, seed=1)
    assert narrow.migrations["prior_dominated"].tolist() == [False, True]
    assert "reflects the prior" in str(caught[0].message)
    assert "conflicts with the data" in str(caught[1].message)
    table = narrow.sensitivity().loc["weight"]
    assert table["diagnosis"].tolist() == ["", "prior and data conflict"]
    assert (posterior.sensitivity()["prior"] < 0.05).all()
