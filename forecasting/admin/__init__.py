"""Importing a module registers its pages."""

from forecasting.admin import event_pages, nights, patients, plans, recording_pages

__all__ = ["event_pages", "nights", "patients", "plans", "recording_pages"]
