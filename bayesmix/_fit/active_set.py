"""A bounded least-squares step, on a Cholesky factor that is updated as the active set changes.

SciPy's solvers start from nothing. A search solves thousands of nearly equal problems, in which
only a few variables enter or leave their bounds. The plain twin is SciPy's `lsq_linear`, in
`test_primitives`.
"""

from typing import NamedTuple, cast

import numpy as np

from bayesmix._fit.primitives import Bundle, add, assign, dot, elementwise, mix, product
from bayesmix._support.compiling import inner, kernel

# Relative to the diagonal. It damps steps along undetermined directions and moves no optimum.
_RIDGE = 1e-10
_NEGLIGIBLE_GAIN = 1e-11

_less_four = elementwise(lambda y, a, w, b, x, c, u, d, v: y - a * w - b * x - c * u - d * v)


class Quadratic(NamedTuple):
    """The gain pull'd - d'Gd/2 from a step d away from x, within 0 <= x <= upper.

    ``free`` lists the ``active[0]`` variables that are free to move, and then those held at a
    bound. ``factor`` leads with the upper triangular R, where R'R is the free variables' part of
    G, and has its diagonal inverted.
    """

    gram: np.ndarray
    pull: np.ndarray
    x: np.ndarray
    upper: np.ndarray
    free: np.ndarray
    active: np.ndarray
    factor: np.ndarray
    step: np.ndarray  # scratch, by place in ``free``
    change: np.ndarray  # scratch, by variable

    @classmethod
    def empty(cls, count: int) -> "Quadratic":
        (gram, factor), (pull, x, step, change) = np.zeros((2, count, count)), np.zeros((4, count))
        free, active = np.zeros(count, np.int64), np.zeros(1, np.int64)
        return cls(gram, pull, x, np.full(count, np.inf), free, active, factor, step, change)


def solve_bounded(problem: Quadratic) -> None:
    """`bounded_step` in all the variables, for Python."""
    _solve(cast(Quadratic, Bundle(**problem._asdict())), 0, len(problem.x))


@kernel
def _solve(problem: Quadratic, first: int, count: int) -> None:
    bounded_step(problem, first, count)


@inner
def bounded_step(problem: Quadratic, first: int, count: int) -> float:
    """Move x[:count] by the step that gains most, and return that gain.

    This is Lawson and Hanson's method. Take Newton's step in the free variables, but stop where
    one meets a bound, and hold it there. After a whole step, free the held variable that pulls
    inward most, until none does. The factor carries on from a call on the variables before
    ``first``, if any. ``pull`` is left as the gradient at the new x.
    """
    gram, pull, x, upper = problem.gram, problem.pull, problem.x, problem.upper
    free, active, step, change = problem.free, problem.active, problem.step, problem.change
    size = active[0] if first else 0
    for v in range(first, count):
        free[v] = v
        if 0 < x[v] < upper[v]:
            free[v], free[size] = free[size], v
            size += 1
    if not first:
        _factorise(problem, size)
    gain = 0.0
    for _ in range(10 * count):
        while active[0] < size:
            _append(problem)
        curvature = forward(problem, pull, step)
        backward(problem, step)

        length, blocked = 1.0, size
        for p in range(size):
            room = x[free[p]] if step[p] < 0 else upper[free[p]] - x[free[p]]
            if room < length * abs(step[p]):
                length, blocked = room / abs(step[p]), p
        gain += curvature * length * (1 - length / 2)
        assign(change, 0.0)
        for p in range(size):
            v = free[p]
            change[v] = length * step[p]
            x[v] = min(max(x[v] + change[v], 0.0), upper[v])
            pull[v] *= 1 - length
        best, entering = _NEGLIGIBLE_GAIN, -1
        for p in range(size, count):
            v = free[p]
            pull[v] = g = pull[v] - dot(gram[v], change, 0, count)
            if (x[v] < upper[v] if g > 0 else x[v] > 0) and g * g > best * gram[v, v]:
                best, entering = g * g / gram[v, v], p

        if blocked < size:
            v = free[blocked]
            x[v] = 0.0 if step[blocked] < 0 else upper[v]
            _remove(problem, blocked)
            size -= 1
            free[size] = v
            if length == 0 and blocked == size:  # it has only just entered: rounding error
                pull[v] = 0.0
        elif entering >= 0:
            free[size], free[entering] = free[entering], free[size]
            size += 1
        else:
            break
    return gain


@inner
def forward(problem: Quadratic, values: np.ndarray, y: np.ndarray) -> float:
    """Solve R'y = values[free], and return y'y, which is values' G⁻¹ values among the free."""
    factor, free, size = problem.factor, problem.free, problem.active[0]
    for p in range(size):
        y[p] = values[free[p]]
    for p in range(size):
        y[p] = solved = y[p] * factor[p, p]
        if solved:
            add(y, -solved, factor[p], p + 1, size)
    return dot(y, y, 0, size)


@inner
def backward(problem: Quadratic, y: np.ndarray) -> None:
    """Solve R x = y in place."""
    factor, size = problem.factor, problem.active[0]
    for p in range(size - 1, -1, -1):
        y[p] = (y[p] - dot(factor[p], y, p + 1, size)) * factor[p, p]


@inner
def _factorise(problem: Quadratic, size: int) -> None:
    """Row p of R is that of G, less R[r, p] times each earlier row r, and then scaled.

    Four finished rows are taken out of four new ones while all are in the cache.
    """
    gram, free, f = problem.gram, problem.free, problem.factor
    for first in range(0, size, 4):
        last = min(first + 4, size)
        for p in range(first, last):
            row, whole = f[p], gram[free[p]]
            for q in range(first, size):
                row[q] = whole[free[q]]
        for r in range(0, first, 4):
            w, x, u, v = f[r], f[r + 1], f[r + 2], f[r + 3]
            for p in range(first, last):
                _less_four(f[p], w[p], w, x[p], x, u[p], u, v[p], v, first, size)
        for p in range(first, last):
            row = f[p]
            for r in range(first, p):
                add(row, -f[r, p], f[r], first, size)
            scale = _pivot(row[p], gram[free[p], free[p]])
            product(row, scale, row, first, size)
            row[p] = scale
    problem.active[0] = size


@inner
def _append(problem: Quadratic) -> None:
    """Give the factor a column for the next variable in ``free``."""
    size = problem.active[0]
    row = problem.gram[problem.free[size]]
    whole = row[problem.free[size]]
    problem.factor[size, size] = _pivot(whole - forward(problem, row, problem.step), whole)
    for p in range(size):
        problem.factor[p, size] = problem.step[p]
    problem.active[0] = size + 1


@inner
def _pivot(rest: float, whole: float) -> float:
    return 1 / np.sqrt(max(rest, 0.0) + _RIDGE * whole)


@inner
def _remove(problem: Quadratic, at: int) -> None:
    """Delete one column. Givens rotations then clear the entries left below the diagonal."""
    factor, free, size = problem.factor, problem.free, problem.active[0] - 1
    for p in range(size + 1):
        row = factor[p]
        if p >= at:
            row[p] = 1 / row[p]
        for q in range(max(at, p - 1), size):
            row[q] = row[q + 1]
    for p in range(at, size):
        free[p], upper, lower = free[p + 1], factor[p], factor[p + 1]
        scale = 1 / np.sqrt(upper[p] * upper[p] + lower[p] * lower[p])
        cos, sin = upper[p] * scale, lower[p] * scale
        assign(problem.change, upper, p, size)
        mix(upper, cos, upper, sin, lower, p, size)
        mix(lower, cos, lower, -sin, problem.change, p, size)
        upper[p] = scale
    problem.active[0] = size
