"""This module writes the audit log of who read or changed which patient.

A view notes the patients that it shows or changes, and the middleware logs them before the response
leaves. While SQLite is busy they go to the backlog instead. If neither can be written, the response
is an error, so nothing is shown without being logged.

The backlog is a folder of files whose rows are copied into the database later. Each carries
`last_logged`, the log's highest key at the time, so that the copy need only search newer rows to
avoid writing it twice. `unless_busy()` skips the rest of its block if SQLite is locked.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from ipaddress import ip_address
from typing import Any

from django.conf import settings
from django.db import connection
from django.db.models import Max
from django.http import HttpRequest, HttpResponse
from django.utils import timezone

from patients.db import backlog
from patients.db.write_lock import unless_busy
from patients.models import AccessRecord, CareTeam, Patient, UnmatchedReading

_INSERT = f"""
    INSERT INTO {AccessRecord._meta.db_table}
        (at, "user", action, route, address, scope, patient_number, team_id)
    SELECT %s, %s, %s, %s, %s, %s, id, team_id FROM {Patient._meta.db_table} WHERE id IN ({{}})
"""
# A request is about one patient's record if its path has one of these parts...
_RECORD_IN_PATH = frozenset({"identifier", "id", "pk", "object_id"})
# ...or if it filters a list by one of these parameters, as the API, FHIR and the admin name them.
_RECORD_IN_QUERY = ("patient", "subject")


def note(request: Any, rows: Iterable[object], *, changed: bool = False) -> None:
    """Note that the request shows or changes these patients, or rows with a `patient_id`.

    Rows that belong to no patient are ignored.
    """
    keys = (
        row.pk if isinstance(row, Patient) else getattr(row, "patient_id", None) for row in rows
    )
    note_keys(request, filter(None, keys), changed=changed)


def note_keys(request: Any, patients: Iterable[int], *, changed: bool) -> None:
    """Note that the request shows or changes the patients with these primary keys."""
    was_changed = request.META.setdefault("telehealth.patients", {})
    for pk in patients:
        was_changed[pk] = was_changed.get(pk, False) or changed


def record(
    user: str, action: AccessRecord.Action, route: str, patient: Patient | None = None
) -> None:
    """Log at once what happens outside a request, or to a patient who is about to be deleted."""
    whose = {"patient_number": patient.pk, "team_id": patient.team_id} if patient else {}
    AccessRecord.objects.create(at=timezone.now(), user=user, action=action, route=route, **whose)


def record_changes(user: str, route: str, patients: Iterable[int]) -> None:
    """Log at once that these patients were changed outside a request."""
    _write(user, route, dict.fromkeys(patients, True))


def record_inbox_access(request: Any, readings: Iterable[Any], *, changed: bool = False) -> None:
    """Log at once that a request shows or changes these unmatched readings.

    They have no patient, so there is a row for each of the user's teams whose inbox holds any.
    """
    keys = [each.pk for each in readings]
    if not keys:
        return
    links = UnmatchedReading.teams.through.objects.filter(unmatchedreading__in=keys)
    own_teams = CareTeam.objects.visible_to(request.user).filter(pk__in=links.values("careteam"))
    teams: list[int | None] = [*own_teams.values_list("pk", flat=True)] or [None]
    action = AccessRecord.Action.CHANGE if changed else AccessRecord.Action.READ
    access = {"user": request.user.get_username(), "action": action.value}
    access |= {"route": route_of(request), "address": client_address(request), "scope": None}
    now = timezone.now()
    with unless_busy():
        AccessRecord._base_manager.bulk_create(
            AccessRecord(at=now, team_id=team, **access) for team in teams
        )
        return
    # Only reached if SQLite was busy.
    access["at"] = connection.ops.adapt_datetimefield_value(now)
    access |= AccessRecord._base_manager.aggregate(last_logged=Max("pk", default=0))
    backlog.add("access", [access | {"patient": None, "team": team} for team in teams])


def middleware(
    get_response: Callable[[HttpRequest], HttpResponse],
) -> Callable[[HttpRequest], HttpResponse]:
    """Log the patients that each successful request noted."""

    def log_access(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        if response.status_code < 400:
            write_noted(request)
        return response

    return log_access


def write_noted(request: Any) -> None:
    """Log the patients that the request has noted and not yet logged.

    A view that is sure to succeed may call this inside its transaction, which saves a commit.
    """
    noted = request.META.get("telehealth.patients", {})
    logged = request.META.setdefault("telehealth.logged", {})
    # Both map a patient's key to whether they were changed, so a change after a read is logged too.
    unlogged = dict(noted.items() - logged.items())
    if unlogged and request.resolver_match:
        user, address = request.user.get_username(), client_address(request)
        _write(user, route_of(request), unlogged, address=address, read_scope=_scope_of(request))
        logged.update(unlogged)


def route_of(request: Any) -> str:
    """Return the method and the route's pattern, since the path itself may name a patient."""
    return f"{request.method} /{request.resolver_match.route}"


def client_address(request: Any) -> str | None:
    """Return the client's IP address, or None if it is unknown.

    Each proxy adds the address of its own caller to the end of X-Forwarded-For. Whatever stands
    before our proxies' entries was sent by the client, and cannot be believed.
    """
    forwarded = request.META.get("HTTP_X_FORWARDED_FOR", "").split(",")
    if 0 < settings.PROXIES <= len(forwarded) and any(forwarded):
        address = forwarded[-settings.PROXIES]
    else:
        address = request.META.get("REMOTE_ADDR", "")
    try:
        # An IPv6 zone, after the %, can be any text.
        return str(ip_address(address.strip().partition("%")[0]))
    except ValueError:
        return None


def _scope_of(request: Any) -> AccessRecord.Scope:
    """Return whether the request opened one patient's record or listed patients."""
    is_in_path = not _RECORD_IN_PATH.isdisjoint(request.resolver_match.kwargs)
    parameters = list(request.GET.items())
    # FHIR can also be searched with a form.
    if request.resolver_match.route.endswith("/_search"):
        parameters += request.POST.items()
    is_in_query = any(name.startswith(_RECORD_IN_QUERY) and value for name, value in parameters)
    return AccessRecord.Scope.RECORD if is_in_path or is_in_query else AccessRecord.Scope.LIST


def _write(
    user: str,
    route: str,
    was_changed: Mapping[int, bool],
    *,
    address: str | None = None,
    read_scope: str | None = None,
) -> None:
    """Insert a row for each patient, in plain SQL: the ORM took a quarter of a request's time."""
    patients_by_action = defaultdict(list)
    for pk, changed in was_changed.items():
        action = AccessRecord.Action.CHANGE if changed else AccessRecord.Action.READ
        patients_by_action[action].append(pk)

    now = connection.ops.adapt_datetimefield_value(timezone.now())
    for action, patients in patients_by_action.items():
        scope = read_scope if action is AccessRecord.Action.READ else None
        access = {"at": now, "user": user, "action": action.value, "route": route}
        access |= {"address": address, "scope": scope and str(scope)}
        with unless_busy(), connection.cursor() as cursor:
            placeholders = ", ".join(["%s"] * len(patients))
            cursor.execute(_INSERT.format(placeholders), [*access.values(), *patients])
            continue
        # Only reached if SQLite was busy, which skips the rest of the block above.
        _postpone(access, patients)


def _postpone(access: dict[str, Any], patients: list[int]) -> None:
    """Put the rows in the backlog, with the teams that the patients are in now.

    The writer that holds the lock may be moving or erasing these very patients.
    """
    logged = AccessRecord._base_manager.aggregate(last_logged=Max("pk", default=0))
    teams = Patient.objects.filter(pk__in=patients).values_list("pk", "team")
    backlog.add("access", [access | logged | {"patient": pk, "team": team} for pk, team in teams])
