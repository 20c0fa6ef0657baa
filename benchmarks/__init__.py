"""Measurements of accuracy, speed and memory, each beside a peer. Run as `python -m`."""
