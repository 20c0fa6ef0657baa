"""The REST routes for patients, readings, flags and the worklist."""
