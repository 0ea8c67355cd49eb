"""Moved to uncertainty.py."""

from bayesmix._fit.uncertainty import projected_covariance as projected_covariance  # FORWARD
