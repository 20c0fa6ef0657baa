"""The app's start-up, which plugs forecasting into the hooks that `patients` offers.

`patients` must not import `forecasting`, so it calls back through these lists. They recompute
forecasts when data change, analyse new samples, and hand long jobs to Celery.
"""

from collections.abc import Collection

from django.apps import AppConfig
from django.conf import settings


class ForecastingConfig(AppConfig):
    name = "forecasting"

    def ready(self) -> None:
        # These modules import models, which cannot be done before the apps are loaded.
        from forecasting.recordings import sample_changes
        from patients import changes
        from patients.jobs import bulk

        def refresh(patients: Collection[int], change: changes.Change) -> None:
            # Imported late: the methods are slow to load, and most commands need none of them.
            from forecasting.refresh import refresh_patients, rejudge_patients

            if change is changes.Change.LIMITS:
                rejudge_patients(patients)
            else:
                refresh_patients(patients)

        def send(job: int) -> None:
            # Imported late, because Celery is slow to load.
            from forecasting.tasks import send_job

            send_job(job)

        bulk.WORK[bulk.Kind.MERGE] = "forecasting.curation.merging.merge_in_steps"
        bulk.WORK[bulk.Kind.ERASURE] = "forecasting.curation.privacy.erase_in_steps"
        if settings.CELERY_BROKER_URL:
            bulk.senders.append(send)
        changes.listeners.append(refresh)
        changes.sample_listeners.append(sample_changes)
