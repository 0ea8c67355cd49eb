"""Checks of single individuals: wrong labels, hybrids, duplicates, relatives and events."""
