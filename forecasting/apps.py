from collections.abc import Collection

from django.apps import AppConfig


class ForecastingConfig(AppConfig):
    name = "forecasting"

    def ready(self) -> None:
        # They import models, which cannot be done before the apps are loaded.
        from forecasting import sample_changes
        from patients import changes

        changes.followers.append(_refresh)
        changes.sample_followers.append(sample_changes)


def _refresh(patients: Collection[int]) -> None:
    # The methods are slow to load, and most commands need none of them.
    from forecasting.refresh import refresh_patients

    refresh_patients(patients)
