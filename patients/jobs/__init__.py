"""This package runs long work in short steps, so that another process can resume it."""
