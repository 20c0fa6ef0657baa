"""This package is the back-test of the core-temperature methods and alert rules. Start with
`backtest.py`.
"""
