"""The back-test of the core-temperature methods and alert rules."""
