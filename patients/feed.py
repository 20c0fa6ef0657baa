"""The change feed, which tells record systems what to fetch again.

A writer adds to the feed in the same transaction as its change. A row's key is assigned before
its commit, so a reader that paged by key could skip a slow transaction. Each change therefore gets
its position later, from a reader, which sees only committed rows. No writer waits for the feed.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal

from django.db import connection, transaction
from django.db.models import F, Max, Min, Model, QuerySet
from django.utils import timezone

from patients.db.write_lock import STEP_SECONDS, unless_busy
from patients.models import Change, Flag, Patient, Reading
from patients.models.change_feed import FeedHead

# For this long every change is kept. After that only the last change to each thing is, which is
# enough for a reader who resumes from an old position.
ALL_KEPT = timedelta(days=7)

_INSERT = f'INSERT INTO {Change._meta.db_table} (type, at, "key", patient_id, since) VALUES '
# Within the 999 parameters that every SQLite allows.
_ROWS_A_STATEMENT = 190


def add(type: Literal["flag", "recording", "event", "run"], rows: Iterable[Model]) -> None:
    """Record that these rows were added or changed, or are about to be deleted."""
    _insert(type, [(row.pk, getattr(row, "patient_id", None), None) for row in rows])


def add_patients(keys: Iterable[int]) -> None:
    """Record that these patients were enrolled or changed."""
    _insert("patient", [(key, key, None) for key in keys])


def add_readings(readings: Iterable[Reading]) -> None:
    """Record that these readings began or ceased to count, or got a note or a mark."""
    newest_first = sorted(readings, key=lambda each: each.measured_at, reverse=True)
    add_readings_since({each.patient_id: each.measured_at for each in newest_first})


def add_readings_since(earliest: Mapping[int, datetime | None]) -> None:
    """Record for each patient that their readings changed from that time on, or None for all.

    A patient gets one change however many the readings are, which keeps imports fast.
    """
    adapt = connection.ops.adapt_datetimefield_value
    _insert("readings", [(key, key, adapt(since)) for key, since in earliest.items()])


def add_departure(patient: Patient) -> None:
    """Record that the patient is leaving their team, or is about to be deleted."""
    Change.objects.create(
        type=Change.Type.PATIENT, at=timezone.now(), key=patient.pk, left_team_id=patient.team_id
    )


def add_saved(patient: Patient, before: Patient | None) -> None:
    """Record that the patient was saved. A new team is also told of their live flags."""
    add_patients([patient.pk])
    if before and before.team_id != patient.team_id:
        add_departure(before)
        add("flag", patient.flags.exclude(status=Flag.Status.RESOLVED))


def settle() -> int:
    """Give each committed change its position, and return the feed's last position.

    Readers of the feed call this first, so a read may write.
    """
    waiting = Change.objects.filter(position=None)
    if waiting.exists():
        # While SQLite stays busy, they are left for the next reader.
        with unless_busy(STEP_SECONDS):
            return _give_positions(waiting)
    return FeedHead.objects.values_list("position", flat=True).first() or 0


def _give_positions(waiting: QuerySet[Change]) -> int:
    with transaction.atomic():
        FeedHead.objects.bulk_create([FeedHead(pk=1)], ignore_conflicts=True)
        head = FeedHead.objects.select_for_update().get()
        span = waiting.aggregate(first=Min("pk"), last=Max("pk"))
        if span["first"] is not None:
            # A position is the row's key plus a shift that puts the first just after the head. So
            # one UPDATE numbers them all, in key order and perhaps with gaps.
            shift = head.position + 1 - span["first"]
            # Waiting for rows that an erasure holds could deadlock, so a later call takes those.
            free = waiting.filter(pk__range=(span["first"], span["last"]))
            free = free.select_for_update(skip_locked=True)
            Change.objects.filter(pk__in=free).update(position=F("pk") + shift)
            head.position = span["last"] + shift
            head.save()
    return head.position


def thin_out(now: datetime) -> None:
    """Delete each change older than `ALL_KEPT`, except the last to each thing."""
    old = Change.objects.filter(at__lt=now - ALL_KEPT)
    last = old.values("type", "key", "patient", "left_team").annotate(last=Max("pk")).values("last")
    repeated = old.exclude(pk__in=last).select_for_update(skip_locked=True)
    with transaction.atomic():
        Change.objects.filter(pk__in=repeated).delete()


def _insert(type: str, rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert changes with plain SQL. For an import's 20,000, the ORM takes ten times as long."""
    common = (type, connection.ops.adapt_datetimefield_value(timezone.now()))
    with connection.cursor() as cursor:
        for start in range(0, len(rows), _ROWS_A_STATEMENT):
            group = rows[start : start + _ROWS_A_STATEMENT]
            marks = ", ".join(["(%s, %s, %s, %s, %s)"] * len(group))
            values: list[Any] = []
            for row in group:
                values += (*common, *row)
            cursor.execute(_INSERT + marks, values)
