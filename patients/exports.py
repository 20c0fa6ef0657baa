"""Readings and flags as CSV."""

from datetime import datetime

from patients.formats.rows import COLUMNS
from patients.formats.spreadsheet import Writable, write_csv
from patients.models import Flag, Reading

FLAG_COLUMNS = ("id", "patient", "kind", "severity", "status", "raised_at", "reason")


def export_readings(out: Writable) -> None:
    readings = Reading.objects.active().select_related("patient")
    rows = (
        (
            each.patient.identifier,
            each.measured_at_with_offset,
            *each.values,
            each.entry,
            each.source,
            each.received_at,
        )
        for each in readings.order_by("patient", "measured_at", "pk").iterator()
    )
    write_csv(out, (*COLUMNS, "entry", "source", "received_at"), rows)


def export_flags(out: Writable, *, now: datetime) -> None:
    rows = (
        (
            flag.pk,
            flag.patient.identifier,
            flag.kind,
            flag.severity,
            flag.status_at(now),
            flag.raised_at,
            flag.reason,
        )
        for flag in Flag.objects.select_related("patient").order_by("pk").iterator()
    )
    write_csv(out, FLAG_COLUMNS, rows)
