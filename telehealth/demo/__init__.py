"""This package makes a synthetic clinic and a synthetic shift, to try the product on."""
