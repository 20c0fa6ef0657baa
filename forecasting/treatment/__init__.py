"""This package supports decisions on treatment: who is due one, and what a new limit would do."""
