"""This package forecasts the next heartbeat's features from the beats before it.

Start with `analysis.py`, which runs `screening`, a method from `catalogue`, and `deviations`.
`rhythm.py` stands apart: it holds plain limits that need no forecast.
"""
