"""Finding time series of similar shape. Arrays in, arrays out; time runs along the last axis."""
