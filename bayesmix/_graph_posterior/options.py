"""Moved."""

from bayesmix._graph_posterior.schedule import ODDS as ODDS  # noqa: F401, E501  # FORWARD
from bayesmix._graph_posterior.schedule import ChainOptions as ChainOptions  # noqa: F401, E501  # FORWARD
