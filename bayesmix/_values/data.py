"""Moved to dataset.py."""

from bayesmix._values.dataset import Dataset  # FORWARD

Data = Dataset  # FORWARD
