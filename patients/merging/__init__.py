"""This package has the parts of merging two records of one patient.

The `duplicate` record is folded into the `kept` one. `forecasting.curation.merging` runs the parts.
"""
