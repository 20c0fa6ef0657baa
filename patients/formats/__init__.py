"""This package turns files into rows of readings, samples or patients, and writes CSV.

Start at `files.open_readings`, `recordings.reader` or `roster.reader`. Nothing here uses Django or
reads the clock.
"""
