"""This package has the admin's pages that need forecasts. Importing it registers them."""

from forecasting.admin import event_pages, nights, patients, plans, recording_pages

__all__ = ["event_pages", "nights", "patients", "plans", "recording_pages"]
