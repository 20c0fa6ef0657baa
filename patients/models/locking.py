"""Locking the patient of a row that a merge may be moving to another patient."""

from collections.abc import Iterable
from typing import Any

from django.db import transaction
from django.db.models import QuerySet

from patients.models.people import Patient, lock_patients


def lock_owners(rows: QuerySet[Any], *, also: Iterable[int] = ()) -> dict[int, Patient]:
    """Lock the patients to whom these rows now belong, and those in `also`. Return them by key.

    `lock_patients([row.patient_id])` is not enough: a merge may give the row to another patient
    while the caller waits for the lock. Call this in a transaction, and read the rows afterwards.
    """
    owner_keys = rows.order_by().values_list("patient", flat=True).distinct()
    wanted = set(owner_keys.all())
    while True:
        with transaction.atomic():
            locked = lock_patients({*wanted, *also})
            wanted = set(owner_keys.all())
            if wanted <= locked.keys():
                return locked
            # A row has moved to a patient who is not locked. Roll back to free the locks and start
            # again, since taking one more out of key order could deadlock.
            transaction.set_rollback(True)
