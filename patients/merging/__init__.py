"""The steps that join two records of one patient. `forecasting.merging` takes them in order."""
