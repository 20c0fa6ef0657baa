"""Forecasts of the next heartbeat's features from the beats before it."""
