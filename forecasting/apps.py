from collections.abc import Collection

from django.apps import AppConfig

from patients import changes


class ForecastingConfig(AppConfig):
    name = "forecasting"

    def ready(self) -> None:
        changes.followers.append(_refresh)


def _refresh(patients: Collection[int]) -> None:
    # The methods are slow to load, and most commands need none of them.
    from forecasting.refresh import refresh_patients

    refresh_patients(patients)
