"""Back-tests, their measures and their reports. Nothing here knows about Django."""
