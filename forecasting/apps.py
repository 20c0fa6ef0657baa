"""The app's start-up, which plugs forecasting into the hooks that `patients` offers."""

from collections.abc import Collection

from django.apps import AppConfig
from django.conf import settings


class ForecastingConfig(AppConfig):
    name = "forecasting"

    def ready(self) -> None:
        # They import models, which cannot be done before the apps are loaded.
        from forecasting.recordings import sample_changes
        from patients import changes
        from patients.jobs import bulk

        def refresh(patients: Collection[int], change: changes.Change) -> None:
            # The methods are slow to load, and most commands need none of them.
            from forecasting.refresh import refresh_patients, rejudge_patients

            (rejudge_patients if change is changes.Change.LIMITS else refresh_patients)(patients)

        def send(job: int) -> None:
            # So is Celery.
            from forecasting.tasks import send_job

            send_job(job)

        bulk.WORK[bulk.Kind.MERGE] = "forecasting.curation.merging.merge_in_steps"
        bulk.WORK[bulk.Kind.ERASURE] = "forecasting.curation.privacy.erase_in_steps"
        if settings.CELERY_BROKER_URL:
            bulk.senders.append(send)
        changes.listeners.append(refresh)
        changes.sample_listeners.append(sample_changes)
