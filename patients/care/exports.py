"""This module writes the whole site's readings and flags as CSV."""

from datetime import datetime

from patients.formats.spreadsheet import Writable, write_csv
from patients.measures import FIRST_MEASURES, MEASURES
from patients.models import Flag, Reading

# A new column goes last, so that programs which count columns keep working. That is why the
# measures are split: the first `FIRST_MEASURES` keep their places, and later ones follow the note.
READING_COLUMNS = (
    *("patient", "measured_at", *MEASURES[:FIRST_MEASURES], "entry", "source", "received_at"),
    *("irregular", "note", *MEASURES[FIRST_MEASURES:]),
)
FLAG_COLUMNS = ("id", "patient", "kind", "severity", "status", "raised_at", "reason")


def export_readings(out: Writable) -> None:
    """Write every reading that counts, in order of patient and time."""
    readings = Reading.objects.active().select_related("patient")
    rows = (
        (
            each.patient.identifier,
            each.measured_at_with_offset,
            *each.values[:FIRST_MEASURES],
            each.entry,
            each.source,
            each.received_at,
            "true" if each.irregular else "",
            each.note,
            *each.values.in_order()[FIRST_MEASURES:],
        )
        for each in readings.order_by("patient", "measured_at", "pk").iterator()
    )
    write_csv(out, READING_COLUMNS, rows)


def export_flags(out: Writable, *, now: datetime) -> None:
    """Write every flag, with the status and reason that it has at `now`."""
    rows = (
        (
            flag.pk,
            flag.patient.identifier,
            flag.kind,
            flag.severity,
            flag.status_at(now),
            flag.raised_at,
            flag.sentence_at(now),
        )
        for flag in Flag.objects.select_related("patient").order_by("pk").iterator()
    )
    write_csv(out, FLAG_COLUMNS, rows)
