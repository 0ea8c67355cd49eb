"""What to sample and under which priors. Checking it needs no sampling library."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

from bayesmix._fit.fitted import FittedGraph
from bayesmix._support.errors import InputError, quoted, require_populations
from bayesmix._values.graph import structure
from bayesmix._values.priors import PRIOR_TEXT, Prior, for_drift, for_weight, parse_prior

LIKELIHOODS = ("calibrated", "composite")
USUAL_DRAWS = 1000
Priors = Prior | str | Iterable[Prior | str] | Mapping[str, Prior | str] | None

_OTHERS = "*"
_FLAT = Prior("Beta", 1, 1)
_FEWEST_DRAWS = 20
# The parts of a label that name no population.
_NUMBERING = r" #\d+$"
_PLACEHOLDER = r"unsampled|\d+ more"

# An edge is known by its label, or by the populations at each of its ends.
_Ends = tuple[frozenset[str], ...]


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The arguments of `sample` that shape its result."""

    likelihood: str = "calibrated"
    weight_prior: Priors = None
    drift_prior: Priors = None
    draws: int | None = None
    chains: int = 4

    def __post_init__(self) -> None:
        if self.likelihood not in LIKELIHOODS:
            raise InputError(
                f"The likelihood must be one of {quoted(LIKELIHOODS)}, not {self.likelihood!r}."
            )
        draws = USUAL_DRAWS if self.draws is None else self.draws
        for name, value, least in (("draws", draws, _FEWEST_DRAWS), ("chains", self.chains, 2)):
            if not isinstance(value, Integral) or value < least:
                raise InputError(
                    f"The number of {name} must be a whole number, {least} or more, so that "
                    f"convergence can be checked; not {value!r}."
                )
        _ = self._weights, self._drifts

    def check(self, populations: Sequence[str]) -> None:
        """Refuse a prior for an edge that no graph of these populations can have."""
        for name in self._weights.keys() - {_OTHERS}:
            if len(_ends(name, populations)) != 2:
                raise InputError(
                    f"A weight's prior names its migration as 'SOURCE -> TARGET', not '{name}'."
                )
        for name in sorted({*self._weights, *self._drifts} - {_OTHERS}):
            words = (w for group in _ends(name, populations) for w in group if w not in populations)
            bare = (re.sub(_NUMBERING, "", word) for word in words)
            named = (word for word in bare if not re.fullmatch(_PLACEHOLDER, word))
            require_populations(sorted(named), populations, f"name in the prior for '{name}':")

    def summary(self) -> dict[str, Any]:
        weights = _described(self._weights, str(_FLAT))
        drifts = _described(self._drifts, "HalfStudentT(3, twice the mean drift)")
        return {
            "likelihood": self.likelihood,
            "priors": f"weights {weights}; drifts {drifts}",
            "draws": int(self.draws or USUAL_DRAWS),
            "chains": int(self.chains),
        }

    def priors(self, fit: FittedGraph) -> tuple[tuple[Prior, ...], tuple[str, ...]]:
        """The prior of each drift and then each weight, and a sentence for each that was unused."""
        design, graph = fit.design, fit.graph
        scale = 2 * max(design.drift.mean(), fit.data.moments.errors.mean())
        # Rounded, so that the model does not depend on the last digits of the fit.
        usual = Prior("HalfStudentT", 3, f"{scale:.3g}")
        branches = [(frozenset(structure(graph).below[design.names[v]]),) for v in design.branches]
        migrations = [(frozenset(m.source), frozenset(m.target)) for m in graph.migrations]
        drifts = _assign(self._drifts, usual, design.drift_labels, branches, "branch", fit)
        weights = _assign(self._weights, _FLAT, design.weight_labels, migrations, "migration", fit)
        return drifts[0] + weights[0], drifts[1] + weights[1]

    @cached_property
    def _weights(self) -> dict[str, Prior]:
        return _by_name(self.weight_prior, for_weight)

    @cached_property
    def _drifts(self) -> dict[str, Prior]:
        return _by_name(self.drift_prior, for_drift)


def _by_name(given: Priors, suited: Callable[[Prior], Prior]) -> dict[str, Prior]:
    if given is None:
        return {}
    items: Iterable[tuple[str, object]]
    if isinstance(given, Mapping):
        items = given.items()
    else:
        items = map(_split, given if isinstance(given, list | tuple) else [given])
    priors: dict[str, Prior] = {}
    for key, prior in items:
        if (name := str(key).strip()) in priors:
            edges = "all edges" if name == _OTHERS else f"'{name}'"
            raise InputError(f"Two priors are given for {edges}: {priors[name]} and {prior}.")
        priors[name] = suited(parse_prior(prior))
    return priors


def _split(given: object) -> tuple[str, object]:
    """The edge and the prior in 'A -> B=Beta(2, 8)'."""
    match = re.fullmatch(f"(.+)=({PRIOR_TEXT})", given) if isinstance(given, str) else None
    return (match[1], match[2]) if match else (_OTHERS, given)


def _ends(name: str, populations: Sequence[str]) -> _Ends:
    """The groups in 'A+B -> C' or 'A,B -> C'. A population's name is never cut up."""
    names = "|".join(map(re.escape, sorted(populations, key=len, reverse=True)))
    groups: list[set[str]] = [set()]
    for word, separator in re.findall(rf"\s*({names}|.+?)\s*(\+|,|->|$)", name):
        groups[-1].add(word)
        if separator == "->":
            groups.append(set())
    return tuple(frozenset(group) for group in groups if group)


def _assign(
    given: dict[str, Prior],
    usual: Prior,
    labels: Sequence[str],
    ends: Sequence[_Ends],
    kind: str,
    fit: FittedGraph,
) -> tuple[tuple[Prior, ...], tuple[str, ...]]:
    priors, unused = [given.get(_OTHERS, usual)] * len(labels), []
    for name in sorted(given.keys() - {_OTHERS}, key=lambda name: (name in labels, name)):
        wanted = _ends(name, fit.data.populations)
        named = [k for k, label in enumerate(labels) if label == name]
        found = named or [k for k, own in enumerate(ends) if own == wanted]
        for k in found:
            priors[k] = given[name]
        if not found:
            unused.append(
                f"The prior for '{name}' cannot be used, because the graph has no such {kind}. "
                f"It has {quoted(labels) or 'none'}."
            )
    return tuple(priors), tuple(unused)


def _described(given: dict[str, Prior], usual: str) -> str:
    named = (f"{prior} for '{name}'" for name, prior in given.items() if name != _OTHERS)
    return ", but ".join(filter(None, [str(given.get(_OTHERS, usual)), " and ".join(named)]))
