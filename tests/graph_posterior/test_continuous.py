"""Continuous migration, which enough pulses can imitate."""

import numpy as np
import pytest

from bayesmix._graph_posterior.cautions import rival_fits
from bayesmix._graph_posterior.continuous import continuous_fit
from bayesmix._graph_posterior.trace import RootedDraw
from bayesmix._values.claims import Admixture, Claims
from tests.support.graph_space import model_of, uneven_noise, whitening

N = 9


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


def seen(covariance, noise=None):
    return model_of(covariance, whitening(N, 200), 1, 1, noise=noise).likelihood


def draws(migrations):
    """They fit as a true graph does: by one unit of squared residual for each entry."""
    claims = Claims({}, (Admixture(1, 2, 4, 0.3, 0.3, 0.7, 0),) * migrations)
    return [RootedDraw(None, claims, -N * (N - 1) / 4, 1.0)] * 10


def test_the_rival_fits_a_lattice_and_not_a_fresh_mixture():
    assert seen(lattice()).total > 10_000
    assert continuous_fit(seen(lattice()))[0] < 0.5
    uneven = uneven_noise(N, 5, np.random.default_rng(1))[0]
    assert continuous_fit(seen(lattice(), uneven))[0] < 0.5
    assert continuous_fit(seen(fresh_mixture()))[0] > 100


@pytest.mark.parametrize(("covariance", "fits"), [(lattice, True), (fresh_mixture, False)])
def test_many_pulses_must_beat_the_rival(covariance, fits):
    assert rival_fits(draws(5), seen(covariance())) == fits
