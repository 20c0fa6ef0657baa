"""This package is a Django database backend. Django looks for it in the module `base`."""
