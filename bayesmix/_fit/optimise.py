"""Moved to descent.py."""

from bayesmix._fit.descent import Optimiser as Optimiser  # FORWARD
from bayesmix._fit.descent import maximise as maximise  # FORWARD
