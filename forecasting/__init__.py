"""What will happen: forecasting methods, the nightly run, and their API."""

from patients import compat

compat.install()
