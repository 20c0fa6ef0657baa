"""Arrays in, forecasts out. Nothing here knows about Django or the clock."""
