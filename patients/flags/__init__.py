"""Stored flags: applying the rules to them, reviewing them, and listing them as the worklist."""
