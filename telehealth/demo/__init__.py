"""A synthetic clinic, to try the product on."""
