"""This package forecasts core temperature 10 to 30 minutes ahead, and raises heat alerts.

Start with `analysis.py`, which runs `cleaning`, a method from `forecasters`, an alert rule from
`rules` and `episodes`, in that order. `training.py` fits the `model` that they use.
"""
