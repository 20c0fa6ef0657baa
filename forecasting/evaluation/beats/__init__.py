"""The back-test of the beat-by-beat methods."""
