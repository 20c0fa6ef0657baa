"""Forecasts of the next days from one mean per day."""
