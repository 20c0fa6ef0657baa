"""This package is the back-test of the beat-by-beat methods. Start with `backtest.py`."""
