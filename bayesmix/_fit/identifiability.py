"""Moved to uncertainty.py."""

from bayesmix._fit.uncertainty import NEGLIGIBLE_WEIGHT as NEGLIGIBLE_WEIGHT  # FORWARD
