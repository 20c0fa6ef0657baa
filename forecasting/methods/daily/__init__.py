"""This package forecasts a patient's next days from one mean per day.

Start with `forecast.py`, which runs the methods of `catalogue.py` on a `batch.Batch`.
"""
