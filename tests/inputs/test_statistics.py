import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmix
from bayesmix import InputError, data_from_counts
from bayesmix._blocks import reading
from bayesmix._blocks.api import _reduce
from bayesmix._blocks.options import ReadOptions
from bayesmix._genotypes.in_memory import open_arrays
from bayesmix._support.views import unwrap
from tests.support.genotypes import counts_text, load, plain_statistics, random_counts, saved

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")


def plain(counts, totals, labels, correction="per-snp"):
    seen = totals > 0
    totals = np.where(seen, totals, np.nan)
    p = counts / totals
    h = 2 * p * (1 - p) * totals / (totals - 1)
    noise = {
        "per-snp": p * (1 - p) / (totals - 1),
        "treemix": np.nanmean(h, 0) / (2 * np.nanmean(totals, 0)),
        "none": 0,
    }[correction]
    return plain_statistics(p, np.broadcast_to(noise, p.shape), seen, labels)


def by_size(snps, size):
    return np.where(np.arange(snps) < snps - snps % size, np.arange(snps) // size, -1)


def assert_statistics(data, expected):
    np.testing.assert_allclose(data.covariance, expected[0], rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(data.standard_errors, expected[1], rtol=1e-9)


@given(
    seed=st.integers(0, 999),
    n=st.integers(2, 5),
    size=st.sampled_from([1, 3, 50, 130]),
    missing=st.sampled_from([0, 0.002, 0.3]),
    correction=st.sampled_from(["per-snp", "treemix", "none"]),
    rows=st.sampled_from([7, 50, 1024]),
    most=st.sampled_from([16, 1000]),
)
def test_streamed_statistics_equal_the_plain_ones(seed, n, size, missing, correction, rows, most):
    counts, totals = random_counts(seed, 401, n, missing)
    source = open_arrays(counts, totals, "ABCDE"[:n], None, None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "_CELLS_AT_ONCE", 0)
        patch.setattr(reading, "_FEWEST_ROWS", rows)
        data = _reduce(source, ReadOptions(block_size=size, correction=correction, max_blocks=most))
    assert_statistics(data, plain(counts, totals, by_size(401, size), correction))
    assert (data.n_blocks, data.n_snps) == (401 // size, 401 - 401 % size)
    assert len(unwrap(data).moments.blocks) <= most


def test_complete_data_give_the_mean_of_centred_products():
    counts, totals = random_counts()
    centred = (counts / totals) @ (np.eye(4) - 1 / 4)
    data = data_from_counts(counts, totals, "ABCD", correction="none")
    np.testing.assert_allclose(data.covariance, centred.T @ centred / 300)


def test_the_order_of_populations_changes_nothing():
    counts, totals = random_counts(missing=0.2)
    forward = data_from_counts(counts, totals, "ABCD").standard_errors
    backward = data_from_counts(counts[:, ::-1], totals[:, ::-1], "DCBA").standard_errors
    np.testing.assert_allclose(backward.iloc[::-1, ::-1], forward)


@pytest.mark.parametrize(
    ("folder", "run", "size", "correction"),
    [
        ("arctic", "m0", 1000, "treemix"),
        ("human5", "m1-noss", 500, "none"),
        ("human5", "defaults", 1, "treemix"),
    ],
)
def test_treemix_files_are_matched_to_six_digits(shared_data, folder, run, size, correction):
    data = load(shared_data / folder / "counts.gz", block_size=size, correction=correction)
    assert len(unwrap(data).moments.blocks) <= 500
    for ours, suffix in ((data.covariance, "cov"), (data.standard_errors, "covse")):
        theirs = pd.read_csv(shared_data / folder / f"treemix/{run}.{suffix}.gz", sep=r"\s+")
        np.testing.assert_allclose(ours, theirs.loc[ours.index, ours.columns], rtol=5e-6)


@pytest.mark.parametrize("snps", [150, 1234, 70_001])
def test_default_blocks_use_every_snp(snps):
    counts, totals = random_counts(snps=snps)
    data = data_from_counts(counts, totals, "ABCD")
    sizes = unwrap(data).moments.blocks.counts[:, 0].astype(int)
    assert (data.n_snps, data.n_blocks) == (snps, min(snps, 200))
    assert sizes.max() <= 1.3 * sizes.min()
    assert_statistics(data, plain(counts, totals, np.repeat(np.arange(len(sizes)), sizes)))


def test_default_blocks_stay_within_long_chromosomes_and_pool_short_ones():
    lengths = [20_003, 301, *[7] * 900, 15_555, 9_000, *[3] * 10]
    chromosomes = np.repeat(np.arange(len(lengths)), lengths)
    counts, totals = random_counts(snps=len(chromosomes))
    data = data_from_counts(counts, totals, "ABCD", chromosomes=chromosomes)
    ends = np.cumsum(unwrap(data).moments.blocks.counts[:, 0])
    assert set(np.cumsum(lengths)[[0, 1, 901, 902, 903, -1]]) <= set(ends)
    assert 195 <= data.n_blocks <= 205


def test_blocks_by_length_are_windows_of_each_chromosome():
    counts, totals = random_counts(snps=40_000, missing=0.1)
    positions = np.tile(np.sort(np.random.default_rng(0).integers(1, 10**7, 20_000)), 2)
    chromosomes = np.repeat([1, 2], 20_000)
    sites = {"chromosomes": chromosomes, "block_length": "0.5 Mb"}
    data = data_from_counts(counts, totals, "ABCD", positions=positions, **sites)
    assert_statistics(data, plain(counts, totals, 100 * chromosomes + positions // 500_000))
    window = positions[(positions >= 500_000) & (positions < 10**6)]
    assert unwrap(data).block_locations[21] == f"2:{window.min():,}-{window.max():,}"
    with pytest.raises(InputError, match="out of order"):
        data_from_counts(counts, totals, "ABCD", positions=positions[::-1], **sites)


def test_corrections_remove_sampling_noise_also_with_single_alleles():
    rng = np.random.default_rng(0)
    p = rng.uniform(0, 1, (40_000, 1))
    totals = np.c_[rng.integers(1, 5, (40_000, 2)), np.ones((40_000, 2), int)]
    counts = rng.binomial(totals, p)
    counts[:, 3] *= 2
    totals[:, 3] *= 2
    data = data_from_counts(counts, totals, "ABCD", heterozygosities={"C": 1 / 3, "D": 1 / 3})
    assert (abs(data.covariance) < 4 * data.standard_errors).all(axis=None)
    assert data.warnings == ()
    uncorrected = data_from_counts(counts, totals, "ABCD")
    assert "seen in 'C', 'D': the data look pseudo-haploid" in uncorrected.warnings[0]


def test_a_given_heterozygosity_is_used_as_treemix_uses_it(tmp_path):
    counts, totals = random_counts()
    path = saved(tmp_path / "c", counts_text(counts, totals))
    data = load(path, correction="treemix", heterozygosities=saved(tmp_path / "h", "B 0.2\n"))
    assert data.samples.sampling_noise["B"] == pytest.approx(0.2 / 2 / totals[:, 1].mean())
    for line, message in (
        ("Z 0.2", "'Z' is not among"),
        ("B 2", "between 0 and 1"),
        ("B", "line 1"),
    ):
        with pytest.raises(InputError, match=message):
            load(path, heterozygosities=saved(tmp_path / "h", line))


def test_microsatellites_keep_their_decimals(tmp_path):
    rng = np.random.default_rng(0)
    means, variances = rng.uniform(100, 110, (60, 3)).round(3), rng.uniform(1, 9, (60, 3)).round(3)
    sizes = rng.integers(2, 20, (60, 3))
    cells = np.array(
        [f"{m},{v},{n}" for m, v, n in np.c_[means.ravel(), variances.ravel(), sizes.ravel()]]
    )
    cells[4], sizes[1, 1] = "NA,NA,0", 0
    lines = ["A B C", *map(" ".join, cells.reshape(60, 3)), ""]
    data = load(saved(tmp_path / "m", "\n".join(lines)), block_size=3)
    noise = np.broadcast_to((variances * (sizes > 0)).sum(0) / sizes.sum(0), means.shape)
    assert_statistics(data, plain_statistics(means, noise, sizes > 0, by_size(60, 3)))
    assert "60 microsatellites" in str(data)
    assert "20 blocks of 3 microsatellites; sample-size correction 'treemix'" in str(data)


def test_the_account_follows_the_choice_of_populations_and_snps(tmp_path):
    counts, totals = random_counts(missing=0.3)
    data = load(saved(tmp_path / "c", counts_text(counts, totals)), drop="B", max_missing=1 / 3)
    kept = (totals[:, [0, 2, 3]] == 0).sum(1) <= 1
    x, n = (array[kept & (totals[:, 2] > 0), 2] for array in (counts, totals))
    assert data.populations == ("A", "C", "D")
    assert unwrap(data).summary()["snps_skipped"] == {
        "missing in too many populations": (~kept).sum()
    }
    assert f"Read 300 SNPs from {tmp_path / 'c'} and kept {kept.sum()}; skipped" in str(data)
    assert tuple(data.samples.loc["C"])[:3] == pytest.approx(
        (n.mean(), 1 - len(n) / kept.sum(), np.mean(2 * x * (n - x) / n / (n - 1)))
    )


def test_copied_and_fixed_populations_leave_usable_errors():
    counts, totals = random_counts(n=2)
    counts = np.c_[counts, counts[:, 0], np.zeros(300, int)]
    data = data_from_counts(counts, totals[:, [0, 1, 0, 1]], "ABCD", correction="none")
    assert (data.standard_errors > 1e-5).all(axis=None)
    assert any("'A', 'C' each have the same frequencies" in text for text in data.warnings)


def test_a_population_at_the_mean_of_the_others_has_no_zero_error():
    counts = 2 * random_counts(n=2)[0]
    data = data_from_counts(np.c_[counts, counts.mean(1)], 60, "ABC", correction="none")
    assert (data.standard_errors > 1e-5).all(axis=None)


def test_data_that_give_no_errors_are_refused():
    counts, totals = random_counts()
    with pytest.raises(InputError, match="do not vary"):
        data_from_counts(0 * counts, totals, "ABCD")
    totals[:150, 1] = counts[:150, 1] = totals[150:, 3] = counts[150:, 3] = 0
    with pytest.raises(InputError, match="'B' and 'D' share no SNP"):
        data_from_counts(counts, totals, "ABCD")
    totals[:9, 1] = 2
    assert "'B' and 'D' share only 9" in "".join(data_from_counts(counts, totals, "ABCD").warnings)


@pytest.mark.parametrize("size", [1, 20])
def test_linkage_is_reported_and_its_absence_is_not(size):
    for seed in range(10):
        counts, totals = random_counts(seed, 4000)
        assert data_from_counts(counts, totals, "ABCD", block_size=size).warnings == ()
    linked = (np.repeat(array[:100], 40, axis=0) for array in (counts, totals))
    with pytest.warns(bayesmix.BayesmixWarning, match="too short for the linkage"):
        data_from_counts(*linked, "ABCD", block_size=size)


def test_few_blocks_are_reported():
    with pytest.warns(bayesmix.BayesmixWarning, match="only 3 blocks"):
        data_from_counts(*random_counts(), "ABCD", block_size=100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block_size": 200}, "too few blocks. 300 SNPs give 1"),
        ({"block_size": 0}, "block size must be"),
        ({"block_size": 5, "block_length": "1Mb"}, "not both"),
        ({"block_length": "5"}, "such as '500kb'"),
        ({"block_length": "5kb"}, "has no positions"),
        ({"correction": "ss"}, "'per-snp', 'treemix', 'none'"),
        ({"max_missing": 20}, "between 0 and 1"),
        ({"keep": "A,b"}, "Did you mean 'B'"),
        ({"keep": ["A", "B"], "drop": "B"}, "too few populations"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        load(saved(tmp_path / "c", counts_text(*random_counts())), **options)


@pytest.mark.parametrize("bad", [-1, 31, 0.5, np.nan])
def test_arrays_must_hold_counts(bad):
    counts = random_counts()[0].astype(float)
    counts[7, 2] = bad
    with pytest.raises(InputError, match="Row 7, population 'C'"):
        data_from_counts(counts, 30, "ABCD")


@pytest.mark.parametrize("most", [8, 1000])
def test_a_short_last_block_can_be_kept(tmp_path, most):
    counts, totals = random_counts()
    path = saved(tmp_path / "c", counts_text(counts, totals))
    data = load(path, block_size=7, short_block=True, max_blocks=most)
    assert_statistics(data, plain(counts, totals, np.arange(300) // 7))
