"""Prior distributions as plain data, and their text form."""

import math
import re
from dataclasses import dataclass
from typing import Any

from bayesmix._support.errors import InputError

# PyMC's names and order. None marks an argument that must be given.
_FAMILIES: dict[str, dict[str, float | None]] = {
    "Beta": {"alpha": None, "beta": None},
    "Uniform": {"lower": None, "upper": None},
    "TruncatedNormal": {"mu": None, "sigma": None, "lower": 0.0, "upper": math.inf},
    "HalfStudentT": {"nu": None, "sigma": None},
    "HalfNormal": {"sigma": None},
    "Exponential": {"lam": None},
    "Gamma": {"alpha": None, "beta": None},
    "LogNormal": {"mu": None, "sigma": None},
}
_WEIGHT_FAMILIES = ("Beta", "Uniform", "TruncatedNormal")
PRIOR_TEXT = r"\s*([A-Za-z]+)\s*\(([^()]*)\)\s*"


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior for a migration weight or a drift, named and parametrised as in PyMC.

    Weights take ``Beta(alpha, beta)``, ``Uniform(lower, upper)`` and ``TruncatedNormal(mu, sigma,
    lower, upper)``, whose bounds default to the whole range. Drifts, in units of f2, take the last
    two, ``HalfStudentT(nu, sigma)``, ``HalfNormal(sigma)``, ``Exponential(lam)``, ``Gamma(alpha,
    beta)`` and ``LogNormal(mu, sigma)``. The text ``"Beta(2, 8)"`` serves wherever a Prior does.

    Examples
    --------
    >>> Prior("Beta", 2, beta=8)
    Beta(2, 8)
    """

    name: str
    arguments: tuple[float, ...]

    def __init__(self, name: str, /, *arguments: float | str, **named: float | str) -> None:
        family = next((f for f in _FAMILIES if f.casefold() == str(name).casefold()), None)
        if family is None:
            raise InputError(f"There is no prior '{name}'. Choose from {_usage(*_FAMILIES)}.")
        object.__setattr__(self, "name", family)
        object.__setattr__(self, "arguments", _bound(family, arguments, named))
        _check_values(self)

    def __repr__(self) -> str:
        defaults, shown = list(_FAMILIES[self.name].values()), list(self.arguments)
        while shown[-1] == defaults[len(shown) - 1]:
            shown.pop()
        return f"{self.name}({', '.join(f'{value:.12g}' for value in shown)})"


def named_arguments(prior: Prior) -> dict[str, float]:
    return dict(zip(_FAMILIES[prior.name], prior.arguments, strict=True))


def bounds(prior: Prior) -> tuple[float, float]:
    named = named_arguments(prior)
    return named.get("lower", 0.0), named.get("upper", 1.0 if prior.name == "Beta" else math.inf)


def distribution(prior: Prior) -> Any:
    """It has SciPy's methods ``logpdf``, ``pdf``, ``ppf`` and ``rvs``."""
    from bayesmix._values.distributions import Beta, HalfStudentT

    first, last = prior.arguments[0], prior.arguments[-1]
    if prior.name in ("Beta", "HalfStudentT"):
        return (Beta if prior.name == "Beta" else HalfStudentT)(first, last)

    from scipy import stats

    match prior.name:
        case "Uniform":
            return stats.uniform(first, last - first)
        case "TruncatedNormal":
            mu, sigma, lower, upper = prior.arguments
            return stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)
        case "HalfNormal":
            return stats.halfnorm(scale=first)
        case "Exponential":
            return stats.expon(scale=1 / first)
        case "Gamma":
            return stats.gamma(first, scale=1 / last)
    return stats.lognorm(last, scale=math.exp(first))


def parse_prior(given: object) -> Prior:
    """A Prior from text such as 'Beta(2, 8)' or 'Beta(alpha=2, beta=8)'."""
    if isinstance(given, Prior):
        return given
    if not isinstance(given, str) or not (match := re.fullmatch(PRIOR_TEXT, given)):
        raise InputError(
            f"Cannot read the prior {given!r}. Write a distribution and its numbers, such as "
            "'Beta(2, 8)', or for one edge 'A -> B=Beta(2, 8)'."
        )
    fields = [field.rpartition("=") for field in match[2].split(",") if field.strip()]
    named = {key.strip(): value for key, equals, value in fields if equals}
    if len(named) < sum(bool(equals) for _, equals, _ in fields):
        raise InputError(f"The prior {given!r} gives an argument twice.")
    return Prior(match[1], *(value for _, equals, value in fields if not equals), **named)


def for_weight(prior: Prior) -> Prior:
    """The prior, if it suits a number between 0 and 1."""
    if prior.name not in _WEIGHT_FAMILIES:
        raise InputError(f"A weight's prior is one of {_usage(*_WEIGHT_FAMILIES)}, not {prior}.")
    lower, upper = bounds(prior)
    if lower >= 1 or 1 < upper < math.inf or named_arguments(prior).get("mu", 0) > 1:
        raise InputError(f"A weight is a share between 0 and 1, so its prior cannot be {prior}.")
    return Prior(prior.name, **(named_arguments(prior) | {"upper": 1})) if upper > 1 else prior


def for_drift(prior: Prior) -> Prior:
    if prior.name == "Beta":
        others = (name for name in _FAMILIES if name != "Beta")
        raise InputError(f"A drift's prior is one of {_usage(*others)}, not {prior}.")
    return prior


def _usage(*names: str) -> str:
    required = ([key for key, value in _FAMILIES[name].items() if value is None] for name in names)
    return ", ".join(f"{n}({', '.join(keys)})" for n, keys in zip(names, required, strict=True))


def _bound(family: str, arguments: tuple, named: dict[str, Any]) -> tuple[float, ...]:
    """Every argument of the family, in order."""
    expected = _FAMILIES[family]
    placed = dict(zip(expected, arguments, strict=False))
    values: dict[str, Any] = expected | placed | named
    try:
        if len(placed) == len(arguments) and set(named) <= expected.keys() - placed.keys():
            return tuple(map(float, values.values()))
    except (TypeError, ValueError):
        pass
    given = [*map(str, arguments), *(f"{key}={value}" for key, value in named.items())]
    raise InputError(
        f"The prior {family}({', '.join(text.strip() for text in given)}) must be written "
        f"{_usage(family)}, with a number for each argument."
    )


def _check_values(prior: Prior) -> None:
    for key, value in named_arguments(prior).items():
        if not math.isfinite(value) and (prior.name, key) != ("TruncatedNormal", "upper"):
            raise InputError(f"In the prior {prior}, {key} must be a finite number.")
        if key not in ("mu", "lower", "upper") and value <= 0:
            raise InputError(f"In the prior {prior}, {key} must be above 0.")
    lower, upper = bounds(prior)
    if not 0 <= lower < upper:
        raise InputError(f"In the prior {prior}, lower must be 0 or more, and below upper.")
