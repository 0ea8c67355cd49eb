"""The compiled loops that add up calls and depths, against plain sums."""

import numpy as np
import pytest

from bayesmix._genotypes.adding import DEEP, add_small_calls, count_depths
from bayesmix._genotypes.variants import add_calls


@pytest.mark.parametrize(("ploidy", "size"), [(1, 3), (2, 8191), (10, 327)])
@pytest.mark.parametrize("share", [0, 0.5])
def test_calls_are_added_as_by_the_plain_sums_up_to_the_largest_that_fit(ploidy, size, share):
    rng = np.random.default_rng(0)
    called = rng.integers(0, ploidy + 1, (70, size + 9), np.uint8)
    called[0] = ploidy
    reference = rng.binomial(called, 0.5).astype(np.uint8)
    samples, ends = rng.permutation(size + 9)[2:], np.array([1, size + 1, size + 7])
    haploid = rng.random(len(samples)) < share
    x, n = (cells[:, samples].astype(int) for cells in (reference, called))
    both = (
        add_calls(x, n, haploid, ends),
        add_small_calls(reference, called, samples, haploid, ends),
    )
    once = haploid & (x * (n - x) == 0)
    x, n = np.where(once, x > 0, x), np.where(once, n > 0, n)
    expected = np.add.reduceat([x, n, x * (n - x), n * (n - 1)], [0, *ends[:-1]], axis=2)
    for sums, surprises in both:
        np.testing.assert_array_equal(sums, expected)
        assert np.any(surprises) == (haploid & ~once).any()


@pytest.mark.parametrize(("ploidy", "size"), [(11, 1), (2, 16_384), (10, 365)])
def test_calls_that_would_overflow_are_left_to_the_plain_sums(ploidy, size):
    called = np.full((1, size), ploidy, np.uint8)
    assert add_small_calls(called, called, np.arange(size), called[0] < 0, [size]) is None


def test_depths_are_counted_as_in_a_histogram():
    rng = np.random.default_rng(0)
    depths, called = rng.integers(-1, 30, (50, 7), np.int16), rng.integers(0, 3, (50, 7), np.uint8)
    found = count_depths(depths, called, np.array([5, 0, 6, 1, 3]), np.array([2, 5]))
    for counts, columns in zip(found, ([5, 0], [6, 1, 3]), strict=True):
        own, has_call = depths[:, columns], called[:, columns] > 0
        for row, cells in zip(counts, (own[~has_call], own[has_call]), strict=True):
            assert row[:-2].tolist() == [np.sum(cells.clip(-1, DEEP) == k) for k in range(DEEP + 1)]
            assert row[-1] == np.sum(cells < 0)
        assert counts[:, -2].sum() == own.clip(0).sum()
