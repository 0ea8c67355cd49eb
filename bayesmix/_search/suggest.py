"""Moved to api.py."""

from bayesmix._search.api import suggest_migrations as suggest_migrations  # FORWARD
