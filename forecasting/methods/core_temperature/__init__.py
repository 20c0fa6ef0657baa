"""Forecasts of core temperature 10 to 30 minutes ahead, and the heat alerts they raise."""
