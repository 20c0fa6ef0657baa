"""This package has the API's routes for patients, readings, flags, imports and reports."""
