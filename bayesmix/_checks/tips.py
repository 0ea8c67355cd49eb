"""Tips that would be shorter than nothing if they could."""

from collections.abc import Iterator

import numpy as np

from bayesmix._blocks.doubts import causes, is_corrected, overcorrection
from bayesmix._checks.misfit import ABSORBED, misfit_of
from bayesmix._fit.fitted import FittedGraph
from bayesmix._genotypes.source import some
from bayesmix._values.limits import clear_z
from bayesmix._values.noise import standard_error

_LEVEL = 0.005


def negative_tips(fit: FittedGraph) -> list[tuple[str, float, float]]:
    """The name, length and z of each tip that is clearly negative when set free, worst first."""
    misfit = misfit_of(fit, "The check of the tips")
    i, j = np.triu_indices(len(misfit.metric.transform))
    limit = clear_z(_LEVEL / len(fit.data.populations), len(misfit.whitened))
    found = []
    for name, column in zip(fit.data.populations, misfit.metric.transform.T, strict=True):
        slope = column[i] * column[j] * np.where(i == j, 1, np.sqrt(2))
        own = slope - slope @ misfit.absorbed.T @ misfit.absorbed
        if misfit.degrees_of_freedom and own @ own > ABSORBED * slope @ slope:
            lengths = misfit.whitened @ own / (own @ own)
            if lengths.mean() < -limit * (error := standard_error(lengths)) < 0:
                found.append((name, float(lengths.mean()), float(lengths.mean() / error)))
    return sorted(found, key=lambda tip: tip[2])


def tip_warnings(fit: FittedGraph) -> Iterator[str]:
    """The correction can shorten a tip by two samples' noise at most, and admixture by more."""
    if not (tips := negative_tips(fit)):
        return
    data, (name, length, z) = fit.data, tips[0]
    noise = (
        data.sampling_noise[data.populations.index(name)] + data.sampling_noise.max()
    ) * is_corrected(data)
    admixture = "the population is admixed in a way that this graph lacks (-m)"
    if doubts := causes(data):
        why = f"The likely cause is that the data have {'; and '.join(doubts)}."
    elif -length * (1 + 2 / z) < noise:
        why = (
            f"The sample-size correction may overshoot, as it does when {overcorrection(data)}. "
            f"If it does not, {admixture}."
        )
    else:
        why = f"The likely cause is that {admixture}."
    listed = some((tip[0] for tip in tips), 5)
    yield (
        f"The data ask for a negative length for the tip{'s' * (len(tips) > 1)} of {listed} "
        f"({length:.2g}, z = {z:.1f}{' for the first' * (len(tips) > 1)}). {why}"
    )
