"""The parts of joining two records of one patient. `forecasting.merging` takes them in order."""
