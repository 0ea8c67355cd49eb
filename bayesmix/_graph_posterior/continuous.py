"""A rival to all graphs: populations of one origin that have traded migrants ever since.

Enough pulses can imitate such a history and pass every test of fit, so the only way to tell is to
fit it too. Population i would drift by r_i² alone, and each pair trades migrants both ways at a
rate of its own. With R = diag(r) and L the Laplacian of the rates, the covariance is R g(RLR) R,
where g(x) = (1 - exp(-x)) / x.
"""

import numpy as np

from bayesmix._graph_posterior.model import ChainLikelihood

_MOST_STEPS = 2000


def continuous_fit(likelihood: ChainLikelihood) -> tuple[float, float]:
    """The least sum of squared residuals that was found, and how many numbers it took."""
    from scipy.optimize import minimize

    gram, seen = likelihood.products
    n, inverse = len(gram), np.linalg.pinv(gram, 1e-12, hermitian=True)
    observed, pairs = inverse @ seen @ inverse, np.triu_indices(n, 1)
    # Each r is in units of the population's distance from its nearest neighbour.
    f2 = observed.diagonal() + observed.diagonal()[:, None] - 2 * observed
    unit = np.sqrt(np.where(np.eye(n), np.inf, f2).min(1).clip(np.abs(f2).mean() / 100))
    per_rate = 1 / np.outer(unit, unit)[pairs]

    def misfit(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        rates = np.zeros((n, n))
        rates[pairs] = numbers[n:] * per_rate
        squares, by_r, by_rate = _squares(likelihood, numbers[:n] * unit, rates + rates.T)
        return squares, np.concatenate([by_r * unit, by_rate[pairs] * per_rate])

    start = np.concatenate([np.ones(n), np.zeros(len(per_rate))])
    bounds = [(1e-3, None)] * n + [(0, None)] * len(per_rate)
    found = minimize(
        misfit, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": _MOST_STEPS}
    )
    return float(found.fun), min(int(np.count_nonzero(found.x)), likelihood.entries)


def _squares(
    likelihood: ChainLikelihood, r: np.ndarray, rates: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The sum of squared residuals, and its slopes in ``r`` and in each pair's rate."""
    gram, seen = likelihood.products
    laplacian, scale = np.diag(rates.sum(1)) - rates, np.outer(r, r)
    x, axes = np.linalg.eigh(laplacian * scale)
    x = x.clip(1e-5)
    g = -np.expm1(-x) / x
    shape = axes * g @ axes.T
    explained = gram @ (shape * scale) @ gram
    loads = (shape * scale).ravel() @ likelihood.axes
    explained += (likelihood.axes @ (likelihood.gains[0] * loads)).reshape(gram.shape)
    slope = 2 * (explained - seen)
    # The derivative of a function of a matrix scales each entry, in the matrix's own axes, by a
    # divided difference of the function.
    gaps = x[:, None] - x
    close = np.abs(gaps) < 1e-6
    divided = np.where(close, (np.exp(-x) - g) / x, (g[:, None] - g) / (gaps + close))
    inside = axes @ (divided * (axes.T @ (slope * scale) @ axes)) @ axes.T
    by_entry = inside * scale
    return (
        likelihood.total + ((explained - 2 * seen) * shape * scale).sum(),
        2 * (slope * shape + inside * laplacian) @ r,
        by_entry.diagonal() + by_entry.diagonal()[:, None] - 2 * by_entry,
    )
