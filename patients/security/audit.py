"""The log of who read or changed which patient.

Views note the rows that they show or change, and the middleware writes them down before the
answer leaves: in the backlog, if SQLite is busy. If neither can be written, the answer is an error.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from django.db import connection
from django.db.models import Max
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from patients.db import backlog
from patients.db.write_lock import unless_busy
from patients.models import AccessRecord, Patient

_INSERT = f"""
    INSERT INTO {AccessRecord._meta.db_table} (at, "user", action, route, patient_number, team_id)
    SELECT %s, %s, %s, %s, id, team_id FROM {Patient._meta.db_table} WHERE id IN ({{}})
"""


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


def record_changes(user: str, route: str, patients: Iterable[int]) -> None:
    """For many patients who were changed outside a request."""
    _write(user, route, dict.fromkeys(patients, True))


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    def log_access(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        if response.status_code < 400:
            write_noted(request)
        return response

    return log_access


def write_noted(request: Any) -> None:
    """A view that is sure to succeed may call this in its transaction, which spares a commit."""
    noted = request.META.get("telehealth.patients", {})
    written = request.META.setdefault("telehealth.logged", {})
    if (rest := dict(noted.items() - written.items())) and request.resolver_match:
        # The route's pattern, since its path may hold an identifier.
        route = f"{request.method} /{request.resolver_match.route}"
        _write(request.user.get_username(), route, rest)
        written.update(rest)


def _write(user: str, route: str, noted: Mapping[int, bool]) -> None:
    """Without the ORM, in which a page's records took a quarter of the request."""
    now = connection.ops.adapt_datetimefield_value(timezone.now())
    for changed in set(noted.values()):
        action = AccessRecord.Action.CHANGE if changed else AccessRecord.Action.READ
        access = {"at": now, "user": user, "action": action.value, "route": route}
        keys = [pk for pk in noted if noted[pk] == changed]
        with unless_busy(), connection.cursor() as cursor:
            marks = ", ".join(["%s"] * len(keys))
            cursor.execute(_INSERT.format(marks), [*access.values(), *keys])
            continue
        _postpone(access, keys)


def _postpone(access: dict[str, Any], patients: list[int]) -> None:
    """The teams are read now: the writer in the way may be moving or erasing these patients."""
    logged = AccessRecord._base_manager.aggregate(last_logged=Max("pk", default=0))
    teams = Patient.objects.filter(pk__in=patients).values_list("pk", "team")
    backlog.add("access", [access | logged | {"patient": pk, "team": team} for pk, team in teams])
