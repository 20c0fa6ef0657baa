"""Bytes in, rows out, and back. Nothing here knows about Django or the clock."""
