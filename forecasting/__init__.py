"""This app has the forecasting methods, the nightly run that applies them, and their API."""

from patients import compat

# Keep the Python names of earlier releases importable.
compat.install()
