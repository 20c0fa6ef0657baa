"""The log of who read or changed which patient.

Views note the rows that they show or change, and the middleware writes them down before the
answer leaves. If the log cannot be written, the answer is an error.
"""

from collections.abc import Callable, Iterable
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from patients.models import AccessRecord, Patient


def note(request: Any, rows: Iterable[object], *, changed: bool = False) -> None:
    """`rows` are patients, or anything with a `patient_id`; others are passed over."""
    keys = (
        row.pk if isinstance(row, Patient) else getattr(row, "patient_id", None) for row in rows
    )
    note_keys(request, filter(None, keys), changed=changed)


def note_keys(request: Any, patients: Iterable[int], *, changed: bool) -> None:
    noted = request.META.setdefault("telehealth.patients", {})
    for pk in patients:
        noted[pk] = noted.get(pk, False) or changed


def record(
    user: str, action: AccessRecord.Action, route: str, patient: Patient | None = None
) -> None:
    """For what happens outside a request, or to a patient who will be gone when it ends."""
    whose = {"patient_number": patient.pk, "team_id": patient.team_id} if patient else {}
    AccessRecord.objects.create(at=timezone.now(), user=user, action=action, route=route, **whose)


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    def log_access(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        noted = request.META.get("telehealth.patients")
        if noted and request.resolver_match and response.status_code < 400:
            # The route's pattern, since its path may hold an identifier.
            route, now = f"{request.method} /{request.resolver_match.route}", timezone.now()
            AccessRecord.objects.bulk_create(
                AccessRecord(
                    at=now,
                    user=request.user.get_username(),
                    action=AccessRecord.Action.CHANGE if noted[pk] else AccessRecord.Action.READ,
                    route=route,
                    patient_number=pk,
                    team_id=team,
                )
                for pk, team in Patient.objects.filter(pk__in=noted).values_list("pk", "team")
            )
        return response

    return log_access
