"""Readings from sheets, by what their columns mean."""
