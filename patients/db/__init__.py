"""This package is database plumbing: prepared queries, locks, outages and packed arrays."""
