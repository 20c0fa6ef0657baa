"""This package has the API's routes for the worklist, forecasts, events, recordings and nights."""
