"""Moved to uncertainty.py."""

from bayesmix._fit.uncertainty import wald_test as wald_test  # FORWARD
