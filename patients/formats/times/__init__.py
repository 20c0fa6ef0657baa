"""This package parses dates and times in the many ways that files write them."""
