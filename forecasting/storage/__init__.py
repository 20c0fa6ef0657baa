"""This package stores forecasts and their similar histories, and reads the daily series."""
