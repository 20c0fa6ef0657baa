"""Importing a module registers its pages."""

from forecasting.admin import nights, patients, recording_pages

__all__ = ["nights", "patients", "recording_pages"]
