"""The sample-size correction where alleles are not drawn one by one."""

import numpy as np
import pytest

import bayesmix
from bayesmix import InputError
from bayesmix._support.views import unwrap
from tests.support import blemishes
from tests.support.blemishes import NAMES, diploids, frequencies, study, write_eigenstrat
from tests.support.commands import call, printed
from tests.support.genotypes import converted, counts_text, load, saved

pytestmark = pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")


def errors_of_f2(data, true_f2):
    table = bayesmix.f2(data)
    return ((table.f2 - true_f2) / table.standard_error).to_numpy()


def test_the_noise_is_the_variance_of_the_individuals_mean(tmp_path):
    rng = np.random.default_rng(1)
    calls = diploids(rng, frequencies(rng, 400)[1], 4, 0.5)
    shares = calls / 2
    p, t = shares.mean(2), shares.var(2, ddof=1) / 4
    i, j = np.triu_indices(len(NAMES), 1)
    data = load(write_eigenstrat(tmp_path, calls))
    assert unwrap(data).summary()["correction"] == "individuals"
    expected = ((p[:, i] - p[:, j]) ** 2 - t[:, i] - t[:, j]).mean(0)
    np.testing.assert_allclose(bayesmix.f2(data).f2, expected)


@pytest.mark.parametrize("blemish", blemishes.BLEMISHES)
def test_a_blemished_tree_gives_its_f2_and_no_migration(blemish, tmp_path):
    tree = study(blemish, tmp_path, snps=10_000)
    data = load(tree.path, **tree.options)
    assert abs(errors_of_f2(data, tree.true_f2())).max() < 4
    choice = bayesmix.choose_migrations(data, root="Out", max_migrations=1, seed=1, jobs=1)
    assert choice.migrations == 0


@pytest.mark.parametrize("blemish", [blemishes.selfing, blemishes.paralogs])
def test_the_correction_for_random_mating_is_still_offered_and_errs_there(blemish, tmp_path):
    tree = study(blemish, tmp_path, snps=4000)
    assert abs(errors_of_f2(load(tree.path, correction="per-snp"), tree.true_f2())).max() > 6


@pytest.fixture
def mixed(tmp_path):
    """B has one diploid and four pseudo-haploid individuals, and is half A and half C."""
    rng = np.random.default_rng(2)
    p = frequencies(rng, 5000)[1]
    p[:, 2] = (p[:, 1] + p[:, 3]) / 2
    calls = diploids(rng, p, 5, (np.array(NAMES) == "B")[:, None] & (np.arange(5) > 0))
    return write_eigenstrat(tmp_path, calls), calls, -((p[:, 1] - p[:, 3]) ** 2).mean() / 4


def test_mixed_ploidy_leaves_f3_negative_by_every_route(mixed, tmp_path):
    path, _, true_f3 = mixed
    data = load(path)
    assert unwrap(data).summary()["pseudo_haploid_samples"] == {"B": 4}
    assert any("4 samples of 'B'" in warning for warning in data.warnings)
    call("convert", path, "-o", tmp_path / "c.gz")
    routes = [
        printed(call("threepop", "-i", x, "-k", 50), "B;A,C") for x in (path, tmp_path / "c.gz")
    ]
    for value, error, _ in (*routes, bayesmix.f3(data, "B", "A", "C").iloc[0, 3:]):
        assert abs(value - true_f3) < 3 * error < -true_f3


def test_convert_writes_one_allele_for_a_pseudo_haploid_sample(mixed, tmp_path):
    path, calls, _ = mixed
    counts = converted(path, tmp_path)
    reference = calls[:, 2, 0] + calls[:, 2, 1:].sum(1) // 2
    np.testing.assert_array_equal(counts["B"], np.column_stack([reference, 6 - reference]))
    assert (counts["A"].sum(1) == 10).all()


def test_convert_says_when_counts_lose_what_the_correction_needs(tmp_path):
    def warnings(blemish):
        return call(
            "convert", study(blemish, tmp_path, snps=3000).path, "-o", tmp_path / "c"
        ).stderr

    assert "in 'A', 'B', 'C' are far from what random mating" in warnings(blemishes.selfing)
    assert "Warning" not in warnings(blemishes.clean)


def test_a_heterozygote_at_the_very_end_makes_a_sample_diploid(tmp_path):
    rng = np.random.default_rng(3)
    calls = diploids(rng, frequencies(rng, 20_000)[1], 2, (np.array(NAMES) == "A")[:, None])
    calls[-1, 1, 0] = 1
    assert load(write_eigenstrat(tmp_path, calls)).summary()["pseudo_haploid_samples"] == {"A": 1}


def test_counts_written_twice_give_what_single_alleles_give():
    rng = np.random.default_rng(4)
    totals = rng.integers(0, 4, (3000, 6))
    counts = rng.binomial(totals, frequencies(rng, 3000)[1])
    twice = np.where(np.isin(NAMES, ["A", "C"]), 2, 1)
    once, doubled = (bayesmix.data_from_counts(counts * k, totals * k, NAMES) for k in (1, twice))
    assert doubled.covariance.equals(once.covariance)
    assert any("'A', 'C'" in x and "pseudo-haploid" in x for x in doubled.warnings)


@pytest.mark.parametrize("individuals", [1, 3])
def test_treemix_s_correction_takes_doubled_counts_as_written_and_says_so(individuals):
    rng = np.random.default_rng(4)
    totals, twice = np.array([20, individuals, 20, 20, 20, 20]), np.array([1, 2, 1, 1, 1, 1])
    counts = rng.binomial(totals, frequencies(rng, 1000)[1])
    data = bayesmix.data_from_counts(counts * twice, totals * twice, NAMES, correction="treemix")
    [warning] = data.warnings
    assert "'A'" in warning and "pseudo-haploid" in warning
    assert data.samples.alleles["A"] == 2 * individuals


@pytest.mark.parametrize("correction", ["per-snp", "treemix"])
def test_no_heterozygote_where_few_are_due_is_no_sign_of_pseudo_haploidy(correction):
    counts = np.zeros((200, 3), int)
    counts[::2, 1], counts[::3, 2], counts[5::40, 0] = 20, 2, 1
    data = bayesmix.data_from_counts(
        counts, [20, 20, 2], ["A", "B", "Single"], correction=correction
    )
    assert data.warnings == () and data.samples.alleles["Single"] == 2


def test_pool_sizes_correct_both_stages_of_sampling(tmp_path):
    rng = np.random.default_rng(5)
    p, sizes = frequencies(rng, 5000)[1], np.array([10, 20, 20, 40, 8, 100])
    p[:, 2] = (p[:, 1] + p[:, 3]) / 2
    depth = rng.poisson(60, p.shape)
    reads = rng.binomial(depth, rng.binomial(sizes, p) / sizes)
    path = saved(tmp_path / "reads", counts_text(reads, depth, NAMES))
    listed = saved(tmp_path / "sizes", "".join(map("{} {}\n".format, NAMES, sizes)))

    plain = call("threepop", "-i", path, "-k", 50)
    assert printed(plain, "B;A,C")[2] > 3 and "--pool-sizes" in plain.stderr
    pooled = call("threepop", "-i", path, "-k", 50, "--pool-sizes", listed)
    value, error, _ = printed(pooled, "B;A,C")
    assert abs(value + ((p[:, 1] - p[:, 3]) ** 2).mean() / 4) < 3 * error and not pooled.stderr

    data = load(path, pool_sizes=listed)
    assert bayesmix.f3(data, "B", "A", "C").f3[0] == pytest.approx(value, rel=1e-5)
    assert "pools of 8 to 100 chromosomes" in str(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool_sizes": {"A": 20}}, "no size for 'Out', 'B'"),
        ({"pool_sizes": dict.fromkeys(NAMES, 1)}, "whole number of 2 or more"),
        ({"correction": "individuals"}, "holds counts and no individuals"),
    ],
)
def test_a_correction_that_counts_cannot_have_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        load(study(blemishes.pools, tmp_path, snps=50).path, **options)
