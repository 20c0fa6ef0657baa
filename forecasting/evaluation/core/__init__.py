"""This package back-tests the core-temperature methods and alert rules. See `backtest.py`."""
