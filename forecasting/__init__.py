"""What will happen: forecasting methods, the nightly run, and their API."""
