"""Moved to api.py."""

from bayesmix._search.api import search_blocks as search_blocks  # FORWARD
