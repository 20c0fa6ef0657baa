from collections.abc import Collection

from django.apps import AppConfig


class ForecastingConfig(AppConfig):
    name = "forecasting"

    def ready(self) -> None:
        # They import models, which cannot be done before the apps are loaded.
        from forecasting import sample_changes
        from patients import changes

        def refresh(patients: Collection[int], change: changes.Change) -> None:
            # The methods are slow to load, and most commands need none of them.
            from forecasting.refresh import refresh_patients, rejudge_patients

            (rejudge_patients if change is changes.Change.LIMITS else refresh_patients)(patients)

        changes.followers.append(refresh)
        changes.sample_followers.append(sample_changes)
