"""Moved to found.py."""

from bayesmix._search.found import FoundGraphs  # FORWARD

Search = FoundGraphs  # FORWARD
