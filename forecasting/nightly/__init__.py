"""This package plans each night's run as chunks, which workers claim, compute and commit."""
