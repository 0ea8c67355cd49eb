import pickle

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from bayesmix._fit.active_set import Quadratic, solve_bounded
from bayesmix._fit.primitives import Bundle, dot, mix
from bayesmix._support.compiling import compiled


def mixed_within(bundle, start):
    rows = bundle.inner.rows
    mix(rows[0, 1], 2.0, rows[1, 0], -1.0, bundle.x, start, bundle.stop)
    return dot(rows[1], rows[0])


KERNEL = compiled(mixed_within, cache=False)


@pytest.mark.parametrize(("start", "stop"), [(0, 11), (0, 8), (3, 10), (2, 4), (5, 5)])
def test_loops_equal_numpy_within_their_range_also_in_a_copy_of_a_bundle(start, stop):
    rng = np.random.default_rng(stop)
    rows, x = rng.normal(size=(2, 2, 11)), rng.normal(size=11)
    expected = rows.copy()
    expected[0, 1, start:stop] = (2 * rows[1, 0] - x)[start:stop]
    bundle = Bundle(inner=Bundle(rows=rows), x=x, stop=stop)
    KERNEL(bundle, stop)  # An empty range, after which the bundle knows its addresses.
    copy = pickle.loads(pickle.dumps(bundle))
    assert KERNEL(copy, start) == pytest.approx((expected[0] * expected[1]).sum())
    np.testing.assert_allclose(copy.inner.rows, expected)
    assert (start == stop) == np.allclose(rows, expected)


@pytest.mark.parametrize("count", [1, 3, 4, 9, 30])
def test_a_bounded_step_equals_scipys(count):
    rng = np.random.default_rng(count)
    slopes, observed = rng.normal(size=(40, count)), 5 * rng.normal(size=40)
    problem = Quadratic.empty(count)
    problem.upper[::2], problem.x[:] = 0.5, rng.choice([0, 0.2, 0.5], count)
    problem.gram[:], problem.pull[:] = slopes.T @ slopes, (observed - slopes @ problem.x) @ slopes
    solve_bounded(problem)
    plain = lsq_linear(slopes, observed, (0, problem.upper), "bvls")
    np.testing.assert_allclose(problem.x, plain.x, atol=1e-8)
