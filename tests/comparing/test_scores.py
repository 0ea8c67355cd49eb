import numpy as np
import pytest
from scipy import stats

import bayesmix
from bayesmix._compare.scores import Scorer, Scores
from bayesmix._fit.descent import maximise
from bayesmix._support.views import unwrap
from bayesmix._values.dataset import Dataset
from bayesmix._values.moments import Blocks, Moments, centre
from tests.support.two_pulses import HISTORY


def test_score_differences_are_those_of_the_gaussian_likelihood():
    """For independent Gaussian SNPs the exact likelihood is known, with its scale."""
    rng = np.random.default_rng(1)
    n, blocks, size = 6, 1500, 60
    factor = rng.normal(size=(n, n))
    snps = rng.normal(size=(blocks, size, n)) @ factor
    i, j = np.triu_indices(n, 1)
    sums = ((snps[..., i] - snps[..., j]) ** 2).sum(1)
    data = Dataset(tuple("ABCDEF"), Moments.from_blocks(Blocks(sums, np.full((blocks, 1), size))))
    true = factor.T @ factor
    step = 0.1 * np.outer(factor[0], factor[0])
    held_out = np.arange(1000)

    def exact(covariance):
        contrasts = np.eye(n)[1:] - np.eye(n)[0]
        law = stats.multivariate_normal(cov=contrasts @ covariance @ contrasts.T)
        return law.logpdf(snps[held_out] @ contrasts.T).sum()

    def score(covariance):
        return Scorer(data).fold(centre(covariance), held_out).sum()

    curvatures = [f(true + step) + f(true - step) - 2 * f(true) for f in (score, exact)]
    assert curvatures[0] == pytest.approx(curvatures[1], rel=0.15)  # The metric is regularised.


def test_leaving_one_out_equals_refitting_without_the_block(data):
    fit, scorer = unwrap(bayesmix.fit(data, HISTORY.graph)), Scorer(data)
    scores = scorer.leave_one_out(fit)
    for block in (0, 17, 59):
        rest = data.moments.resample(np.delete(np.arange(60), block))
        moments = Moments(rest.covariance, data.moments.standard_errors)
        predicted = fit.design.covariance(*maximise(fit.design, moments))
        assert scores[block] == pytest.approx(scorer.fold(predicted, [block])[0], abs=1e-3)


def test_differences_have_the_errors_of_a_paired_t_test():
    rng = np.random.default_rng(2)
    pointwise = 50 * rng.normal(size=100) + rng.normal([[0], [0.5]], 1, (2, 100))
    scores = Scores(pointwise)
    t = stats.ttest_rel(pointwise[1], pointwise[0]).statistic
    assert scores.best == 1
    assert scores.difference[0] / scores.difference_se[0] == pytest.approx(t)


@pytest.mark.parametrize(
    ("blocks", "difference", "error", "tied"),
    [(200, 19, 10, True), (200, 21, 10, False), (200, 3, 0.01, True), (6, 25, 10, True)],
)
def test_a_tie_allows_for_the_error_for_tiny_differences_and_for_few_blocks(
    blocks, difference, error, tied
):
    noise = np.resize([1.0, -1.0], blocks)
    behind = difference / blocks + noise * error / (noise.std(ddof=1) * np.sqrt(blocks))
    scores = Scores(np.array([0 * behind, -behind]))
    assert list(scores.tied(scores.rule(2, 4))) == [True, tied]


def test_a_weight_is_the_chance_of_being_ahead_when_the_noise_is_large():
    noise = np.resize([10.0, -10.0], 400)  # The difference is 200, with an error of 200.
    weights = Scores(np.array([0.5 + noise, 0 * noise])).weights()
    assert weights == pytest.approx(stats.norm.cdf([1, -1]), abs=0.02)
