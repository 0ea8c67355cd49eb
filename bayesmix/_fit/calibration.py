"""The sampling covariance of the residuals along a graph's slopes.

The composite likelihood takes it for the identity, which is why its intervals are too narrow.
"""

import numpy as np

from bayesmix._values.moments import Moments
from bayesmix._values.noise import Noise

# The Wishart form weighs as much as one block for every so many directions.
_DIRECTIONS_PER_BLOCK = 4
_LEAST_SHRINKAGE = 0.05


def projected_covariance(directions: np.ndarray, moments: Moments) -> np.ndarray:
    """S, the covariance of Q'r, where the rows of ``directions`` are Q' and r = error / se.

    The blocks' own estimate is singular when there are more directions than blocks, so it is
    shrunk toward a Wishart's. It is then widened as Student's t is, for its own uncertainty.
    """
    from scipy.special import ndtri, stdtrit

    noise = moments.require_blocks("The calibrated likelihood").noise
    blocks, rank = len(noise), len(directions)
    scores = moments.standardise(noise.errors) @ directions.T
    empirical = scores.T @ scores
    target = _wishart_form(directions, moments, noise)
    inverse = np.linalg.pinv(target, rcond=1e-13, hermitian=True)
    target *= (inverse * empirical).sum() / (inverse * target).sum()
    shrinkage = max(rank / (rank + _DIRECTIONS_PER_BLOCK * (blocks - 1)), _LEAST_SHRINKAGE)
    freedom = (blocks - 1) / (1 - shrinkage)
    widening = (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2
    return widening * ((1 - shrinkage) * empirical + shrinkage * target)


def _wishart_form(directions: np.ndarray, moments: Moments, noise: Noise) -> np.ndarray:
    """tr(D V E V) for each two directions D and E, with the scale matrix V that the blocks show.

    V is not the observed covariance, which lacks the sampling noise and can be singular or
    indefinite where populations are nearly the same.
    """
    root = np.linalg.pinv(noise.metric.refined(noise.deviations).transform)
    i, j = moments.indices
    matrices = np.zeros((len(directions), *moments.covariance.shape))
    matrices[:, i, j] = directions / moments.errors
    rows = root.T @ (matrices + matrices.transpose(0, 2, 1)) @ root
    rows = rows.reshape(len(rows), -1)
    return rows @ rows.T
