"""Moved to fitted.py."""

from bayesmix._fit.fitted import FittedGraph  # FORWARD
from bayesmix._fit.fitted import fit_graph as fit_graph  # noqa: F401  # FORWARD
from bayesmix._fit.identifiability import NEGLIGIBLE_WEIGHT as NEGLIGIBLE_WEIGHT  # FORWARD

Fit = FittedGraph  # FORWARD
