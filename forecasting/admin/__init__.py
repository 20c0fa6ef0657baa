"""Importing a module registers its pages."""

from forecasting.admin import nights, patients, recordings

__all__ = ["nights", "patients", "recordings"]
