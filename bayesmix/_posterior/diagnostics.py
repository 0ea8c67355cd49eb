"""Whether a posterior's intervals can be quoted: convergence, warnings and prior sensitivity."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._fit.fitted import FittedGraph
from bayesmix._posterior.draws import SAMPLE, Groups, labelled
from bayesmix._posterior.versions import power_scaling
from bayesmix._support.errors import InputError, quoted

if TYPE_CHECKING:
    import pandas as pd

_MOST_RHAT = 1.01
_LEAST_ESS = 400
_MOST_DIVERGENT = 0.001
_TAILS = (0.05, 0.95)
_FEWEST_DRAWS = 4
# A weight whose 95% interval is wider than this is not determined.
WIDEST_INTERVAL = 0.5
_DISTANT_ERRORS = 3
_SENSITIVE = 0.05


@dataclass(frozen=True)
class Diagnostics:
    """The worst values over all weights and drifts. NaN, as from a single chain, is a miss."""

    max_rhat: float
    min_ess: float
    divergences: int
    draws: int

    @classmethod
    def of(cls, values: np.ndarray, diverging: np.ndarray) -> "Diagnostics":
        """From draws of shape (chain, draw, parameter). A parameter held fixed is left out."""
        moving = np.ptp(values, axis=(0, 1)) > 0
        rhat, ess = convergence(values[..., moving]) if moving.any() else np.full((2, 1), np.nan)
        return cls(float(rhat.max()), float(ess.min()), int(diverging.sum()), values[..., 0].size)

    @property
    def mixed(self) -> bool:
        return self.max_rhat <= _MOST_RHAT and self.min_ess >= _LEAST_ESS

    @property
    def smooth(self) -> bool:
        return self.divergences <= _MOST_DIVERGENT * self.draws

    def warnings(self, chains: int) -> Iterator[str]:
        if not self.mixed:
            yield (
                f"The sampler has not converged: R-hat is {self.max_rhat:.3f} (at most "
                f"{_MOST_RHAT} is wanted) and the effective sample size is {self.min_ess:.0f} (at "
                f"least {_LEAST_ESS}). Do not rely on the intervals. Ask for more draws (--draws "
                f"{max(4 * self.draws // chains, 1000)}), or remove a migration that the data do "
                "not determine."
            )
        if not self.smooth:
            yield (
                f"{self.divergences:,} of the sampler's {self.draws:,} draws diverged "
                f"({self.divergences / self.draws:.2%}; at most {_MOST_DIVERGENT:.1%} is wanted), "
                "so the intervals may miss part of the posterior. The usual cause is a migration "
                "whose weight is near zero or not determined: remove it, or give it a narrower "
                "prior (--weight-prior)."
            )


def convergence(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat, and the smaller of the bulk and tail ESS, for draws of shape (chain, draw, k).

    They are as defined by Vehtari et al. (2021) and computed by ArviZ, whose import would cost more
    than a small graph's sampling.
    """
    rhat, ess = np.full((2, draws.shape[2]), np.nan)
    if draws.shape[1] < _FEWEST_DRAWS:
        return rhat, ess
    scores = _rank_scores(len(draws) * (draws.shape[1] // 2) * 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        for k in np.flatnonzero(np.isfinite(draws).all((0, 1))):
            halves = _halves(draws[..., k])
            bulk = _normalised(halves, scores)
            tails = (halves <= end for end in np.quantile(draws[..., k], _TAILS))
            ess[k] = min(map(_effective_size, (bulk, *tails)))
            if len(draws) > 1:
                folded = _normalised(np.abs(halves - np.median(halves)), scores)
                rhat[k] = max(_rhat(bulk), _rhat(folded))
    return rhat, ess


def _halves(chains: np.ndarray) -> np.ndarray:
    length = chains.shape[1] // 2
    return np.vstack([chains[:, :length], chains[:, -length:]])


def _rank_scores(count: int) -> np.ndarray:
    """Blom's normal scores of the ranks 1, 1.5, 2 and so on."""
    from scipy.special import ndtri

    return ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))


def _normalised(chains: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Tied draws share their mean rank."""
    _, place, ties = np.unique(chains.ravel(), return_inverse=True, return_counts=True)
    return scores[2 * ties.cumsum() - ties - 1][place].reshape(chains.shape)


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """Within the chains, and of the distribution as all of them together estimate it."""
    within = chains.var(1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(1).var(ddof=1)


def _rhat(chains: np.ndarray) -> float:
    within, whole = _variances(chains)
    return np.sqrt(whole / within)


def _effective_size(chains: np.ndarray) -> float:
    """Geyer's estimate: pairs of autocorrelations count while positive, and may not rise."""
    length, (within, whole) = chains.shape[1], _variances(chains)
    if not whole:
        return chains.size
    power = np.abs(np.fft.rfft(chains - chains.mean(1, keepdims=True), 2 * length)) ** 2
    correlation = 1 - (within - np.fft.irfft(power.mean(0))[:length] / length) / whole
    correlation[0] = 1
    pairs = correlation[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(1)
    last = np.append(pairs[:-1] <= 0, True).argmax()
    # The next even lag steadies the estimate for antithetic chains.
    rest = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() + rest - 1
    return chains.size / max(time, 1 / np.log10(chains.size))


def likelihood_warnings(fit: FittedGraph, likelihood: str | None) -> Iterator[str]:
    if fit.data.moments.blocks is None:
        yield (
            "These data have no genomic blocks, so the posterior uses the plain composite "
            "likelihood. Its intervals are not calibrated and can be several times too narrow. "
            "Allele counts or genotypes would give calibrated ones."
        )
    elif likelihood == "composite":
        yield (
            "The plain composite likelihood treats dependent entries as independent, so these "
            "intervals can be several times too narrow. Report the calibrated ones."
        )


def weight_warnings(fit: FittedGraph, table: "pd.DataFrame") -> Iterator[str]:
    """From `Posterior.migrations`. What the fit already warns of is not repeated."""
    determined = fit.identified[len(fit.design.drift) :]
    error = np.fmax(table["sd"], table["jackknife_se"])
    distant = np.abs(table["mean"] - table["weight_ml"]) > _DISTANT_ERRORS * error
    flagged = {
        "The data say little about the weight of {}: the 95% interval covers more than half of "
        "the range from 0 to 1. Do not report a single number.": determined & ~table["identified"],
        "The interval of {} is nearly as wide as its prior, so it reflects the prior more than "
        "the data.": table["prior_dominated"] & table["identified"],
        "The weight of {} has two modes: separate values fit about equally well, and the mean may "
        "lie where neither does. Look at its figure. The heights of the modes are reliable only "
        "if the sampler has converged.": table["two_modes"],
        "The weight of {} may lie on either side of 0.5, so the data do not say which of the two "
        "sources is the migration and which the main line of descent.": table["straddles_half"],
        f"The posterior of {{}} lies more than {_DISTANT_ERRORS} standard errors from the "
        "maximum-likelihood weight. Either a prior conflicts with the data, or the data constrain "
        "it only together with a branch that is close to zero.": distant & table["identified"],
    }
    for message, rows in flagged.items():
        if rows.any():
            yield message.format(quoted(table.index[rows]))


def sensitivity_table(design: Design, groups: Groups, values: np.ndarray) -> "pd.DataFrame":
    """Weights first, then drifts."""
    import pandas as pd

    values = np.roll(values, len(design.weight), axis=-1)
    names = [("weight", label) for label in design.weight_labels]
    names += [("drift", label) for label in design.drift_labels]
    prior, likelihood = (_shift(design, groups, values, part) for part in ("prior", "likelihood"))
    diagnosis = np.select(
        [prior < _SENSITIVE, likelihood < _SENSITIVE],
        ["", "strong prior, weak likelihood"],
        "prior and data conflict",
    )
    index = pd.MultiIndex.from_tuples(names, names=["variable", "label"])
    return pd.DataFrame({"prior": prior, "likelihood": likelihood, "diagnosis": diagnosis}, index)


def _shift(design: Design, groups: Groups, values: np.ndarray, component: str) -> np.ndarray:
    if (name := f"log_{component}") not in groups:
        raise InputError(
            f"Power scaling needs the group {name} in the draws. Add it with "
            f"pymc.stats.compute_{name}, or sample with bayesmix.sample(fit, model=model)."
        )
    terms = (term.transpose(*SAMPLE, ...).values for term in groups[name].data_vars.values())
    total = sum(term.reshape(*values.shape[:2], -1).sum(-1) for term in terms)
    if not np.ptp(total):
        return np.zeros(values.shape[-1])
    plain = {
        "posterior": labelled(design, values=((*SAMPLE, "parameter"), values)),
        name: labelled(design, total=(SAMPLE, np.asarray(total))),
    }
    return power_scaling(plain, component)["values"].values
