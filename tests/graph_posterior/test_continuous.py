"""Continuous migration, which enough pulses can imitate."""

import numpy as np
import pytest

from bayesmix._graph_posterior.cautions import misfit
from bayesmix._graph_posterior.continuous import continuous_fit
from bayesmix._graph_posterior.model import likelihood_of
from bayesmix._graph_posterior.sampler import Sample
from bayesmix._values.claims import Admixture, Claims
from tests.support.graph_space import whitening

N = 9
PASSED = {"p_value": 0.5}


def lattice(steps=4000):
    """The covariance of 3 by 3 populations of unequal sizes, one generation at a time."""
    row, column = np.divmod(np.arange(N), 3)
    drift = np.linspace(0.5, 2, N) / steps
    moves = drift[:, None] * (abs(row[:, None] - row) + abs(column[:, None] - column) == 1)
    moves += np.diag(1 - moves.sum(1))
    covariance = np.zeros((N, N))
    for _ in range(steps):
        covariance = moves @ covariance @ moves.T + np.diag(drift)
    return covariance


def fresh_mixture():
    """The last population is half the first and half the second, and has barely drifted since."""
    ancestry = np.eye(N)
    ancestry[:2, -1], ancestry[-1, -1] = 0.5, 0.1
    return ancestry.T @ ancestry


def seen(covariance):
    return likelihood_of(covariance, whitening(N, 200))


def draws(migrations):
    """They fit as a true graph does: by one unit of squared residual for each entry."""
    claims = Claims(frozenset(), (Admixture(1, 2, 4, 0.3),) * migrations)
    return [Sample(None, claims, -N * (N - 1) / 4, 1.0)] * 10


def test_the_rival_fits_a_lattice_and_not_a_fresh_mixture():
    assert seen(lattice()).total > 10_000
    assert continuous_fit(seen(lattice()))[0] < 0.5
    assert continuous_fit(seen(fresh_mixture()))[0] > 100


@pytest.mark.parametrize(
    ("covariance", "migrations", "warned"),
    [(lattice, 5, True), (lattice, 2, False), (fresh_mixture, 5, False)],
)
def test_many_pulses_must_beat_the_rival(covariance, migrations, warned):
    evidence = misfit(draws(migrations), seen(covariance()), PASSED)
    assert ("continuous migration" in evidence) == bool(evidence) == warned


def test_other_evidence_of_misfit_is_named():
    likelihood, noisy = seen(fresh_mixture()), [draws(1)[0]._replace(noise_factor=2.0)]
    assert "2.0 times" in misfit(noisy, likelihood, PASSED)
    assert "p = 0.001" in misfit(draws(1), likelihood, {"p_value": 0.001})
