"""The REST routes for forecasts, similar histories and runs."""
