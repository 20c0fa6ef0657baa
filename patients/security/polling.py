"""This module keeps a view that is polled every few seconds from flooding the audit log."""

from collections.abc import Collection
from datetime import timedelta
from typing import Any

from django.db.models import Max
from django.utils import timezone

from patients.models import AccessRecord
from patients.security import audit

LOGGED_EVERY = timedelta(minutes=10)
# The log has no index on time, so only this many of its newest rows are searched. If the earlier
# entry is further back, the access is simply logged again.
_ROWS_SEARCHED = 5000


def note_polled(request: Any, patients: Collection[int]) -> None:
    """Note the patients whom this route has not shown to this user in the last 10 minutes."""
    if not patients:
        return
    log = AccessRecord._base_manager
    newest = log.aggregate(key=Max("pk", default=0))["key"]
    recent = log.filter(
        pk__gt=newest - _ROWS_SEARCHED,
        at__gt=timezone.now() - LOGGED_EVERY,
        user=request.user.get_username(),
        route=audit.route_of(request),
    )
    logged = set(recent.values_list("patient_number", flat=True))
    audit.note_keys(request, set(patients) - logged, changed=False)
