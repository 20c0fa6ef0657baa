"""These tests hold the README and the manual to what they say."""
