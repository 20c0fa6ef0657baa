"""This package merges, exports and erases whole patient records, forecasts included."""
