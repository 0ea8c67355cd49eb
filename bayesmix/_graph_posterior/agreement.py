"""Moved."""

from bayesmix._graph_posterior.schedule import AGREE as AGREE  # noqa: F401, E501  # FORWARD
from bayesmix._graph_posterior.schedule import STEADY as STEADY  # noqa: F401, E501  # FORWARD
from bayesmix._graph_posterior.schedule import Agreement as Agreement  # noqa: F401, E501  # FORWARD
