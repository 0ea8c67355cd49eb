import json
from pathlib import Path

import numpy as np
import pytest

import bayesmix
from bayesmix import InputError
from bayesmix._blocks import stored
from bayesmix._support.views import unwrap
from tests.support.genotypes import counts_text, load, random_counts, saved

F2 = "A B C\nA 0 0.1 0.3\nB 0.1 0 0.2\nC 0.3 0.2 0\n"
ERRORS = "C B A\nC 0 0.03 0.02\nB 0.03 0 0.01\nA 0.02 0.01 0\n"


@pytest.fixture
def counts(tmp_path):
    return saved(tmp_path / "c", counts_text(*random_counts(snps=1500, missing=0.1), "ABCÑ"))


@pytest.mark.parametrize("size", [1, 30])
def test_a_stored_file_gives_back_everything(counts, tmp_path, size):
    data = load(counts, block_size=size, correction="treemix", max_missing=0.25)
    bayesmix.write_data(data, tmp_path / "any name")
    again = load(tmp_path / "any name", block_size=size)
    assert again.covariance.equals(data.covariance)
    assert again.standard_errors.equals(data.standard_errors)
    assert (unwrap(again).account, again.warnings, repr(again)) == (
        unwrap(data).account,
        data.warnings,
        repr(data),
    )
    assert json.dumps(unwrap(again).summary(), allow_nan=False) == json.dumps(
        unwrap(data).summary()
    )


def test_a_file_of_version_1_still_opens():
    """It holds the blocks of the counts below, in blocks of 10 SNPs without correction."""
    counts = np.arange(120).reshape(40, 3) ** 2 % 11
    data = load(Path(__file__).with_name("version1.npz"))
    centred = counts / 10 @ (np.eye(3) - 1 / 3)
    np.testing.assert_allclose(data.covariance, centred.T @ centred / 40)
    assert (data.populations, data.n_snps, data.n_blocks) == (("A", "B", "Ç"), 40, 4)
    assert list(data.samples.alleles) == [10, 10, 10]
    assert unwrap(data).summary()["correction"] == "none"
    with pytest.raises(InputError, match="--correction cannot be applied.*made with none"):
        load(Path(__file__).with_name("version1.npz"), correction="individuals")


def test_a_newer_version_is_refused(counts, tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stored, "FORMAT_VERSION", 4)
        bayesmix.write_data(load(counts), tmp_path / "s.npz")
    with pytest.raises(InputError, match="format version 4.*Upgrade"):
        load(tmp_path / "s.npz")


def test_only_the_populations_can_be_chosen_afterwards(counts, tmp_path):
    path = tmp_path / "s.npz"
    bayesmix.write_data(load(counts, block_size=30), path)
    subset, direct = load(path, drop="B"), load(counts, block_size=30, drop="B")
    for table in ("covariance", "standard_errors", "samples"):
        np.testing.assert_allclose(getattr(subset, table), getattr(direct, table))
    with pytest.raises(InputError, match="--block-size cannot be applied.*made with 30"):
        load(path, block_size=50)
    with pytest.raises(InputError, match="must be the only input"):
        load([path, counts])


@pytest.mark.parametrize(
    ("n", "options", "same"),
    [
        (4, {"block_size": 30}, True),
        (4, {}, True),
        (4, {"block_size": 1}, False),
        (4, {"max_missing": 0}, False),
        (100, {}, False),
    ],
)
def test_a_stored_subset_is_a_direct_read_or_says_that_it_is_not(tmp_path, n, options, same):
    names = [f"P{k}" for k in range(n)]
    text = counts_text(*random_counts(snps=1500, n=n, missing=0.1 * (n == 4)), names)
    counts, path = saved(tmp_path / "c", text), tmp_path / "s.npz"
    bayesmix.write_data(load(counts, **options), path)
    subset, direct = load(path, keep=names[:3]), load(counts, keep=names[:3], **options)
    assert np.allclose(subset.standard_errors, direct.standard_errors, 1e-9, 0) == same
    assert any("that of a direct read" in warning for warning in subset.warnings) != same


@pytest.mark.parametrize(
    "form",
    [
        F2,
        "Title\n" + F2.replace(" ", ";").replace(".", ","),
        F2.replace(".", ","),
        F2.replace(" ", ", "),
        "," + F2.replace(" ", ","),
        "pop\t" + F2.replace(" ", "\t"),
    ],
)
def test_a_matrix_of_f2_and_its_errors_are_matched_by_name(tmp_path, form):
    data = load(saved(tmp_path / "f2", form), f2_errors=saved(tmp_path / "se", ERRORS))
    w = data.covariance.to_numpy()
    assert w[0, 0] + w[2, 2] - 2 * w[0, 2] == pytest.approx(0.3)
    assert list(unwrap(data).moments.errors) == [0.01, 0.02, 0.03]
    assert data.n_blocks == 0
    assert "not calibrated" in data.warnings[0]


def test_a_perfect_fit_to_lipson_s_matrix_has_the_published_likelihood(shared_data):
    data = load(shared_data / "lipson/f2.txt", f2_errors=shared_data / "lipson/f2se.txt")
    assert unwrap(data).moments.log_normaliser == pytest.approx(82.91, abs=0.005)


@pytest.mark.parametrize(
    ("f2", "errors", "message"),
    [
        (F2.replace("C 0.3", "C 0.4"), ERRORS, "not symmetric. For 'A' and 'C'"),
        (F2.replace("B 0.1 0", "B 0.1 1"), ERRORS, "'B' with itself must be 0"),
        (F2.replace("0.2 0\n", "NA 0\n"), ERRORS, "line 4: expected a number"),
        (F2.replace("0.2 0\n", "0.2\n"), ERRORS, "line 4: expected a name and then"),
        (F2.replace("C 0.3 0.2 0\n", ""), ERRORS, "no row for 'C'"),
        (F2.replace("\nC", "\nc"), ERRORS, "line 4: the population 'c' is not spelled so"),
        (F2, ERRORS.replace("0.01", "0"), "'A' and 'B' is 0; it must be above 0"),
        (F2, ERRORS.replace("C", "D"), "only one has 'C', 'D'"),
    ],
)
def test_bad_matrices(tmp_path, f2, errors, message):
    with pytest.raises(InputError, match=message):
        load(saved(tmp_path / "f2", f2), f2_errors=saved(tmp_path / "se", errors))
