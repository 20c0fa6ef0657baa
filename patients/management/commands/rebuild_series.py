"""The `rebuild_series` command, which derives the daily means from the readings again."""

from typing import Any

from django.db import transaction

from patients.management.base import DatabaseCommand
from patients.models import Patient
from patients.models.people import lock_patients
from patients.series import rebuild_series


class Command(DatabaseCommand):
    help = "Derive every patient's daily series anew from the readings."

    def handle(self, **options: Any) -> None:
        ids = list(Patient.objects.values_list("pk", flat=True))
        for pk in ids:
            with transaction.atomic():
                for patient in lock_patients([pk]).values():
                    rebuild_series(patient)
        self.stdout.write(f"Rebuilt the daily series of {len(ids)} patients.")
