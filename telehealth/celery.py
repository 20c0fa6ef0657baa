"""Expose the Celery app to Celery's own command: `celery -A telehealth.celery worker`."""

import os

import django

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "telehealth.settings")
django.setup()

from forecasting.tasks import app  # noqa: E402

__all__ = ["app"]
