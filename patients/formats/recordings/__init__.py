"""This package reads a wearable's samples: core temperature, or the features of each heartbeat.

Start at `reader` for files, and at `json_samples` for the API. A column's "place" is its index.
"""
