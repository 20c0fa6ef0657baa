"""The night: a run is planned as chunks, and workers claim, compute and commit them."""
