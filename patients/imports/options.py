"""This module defines the options of an import, which the command, the API and the admin share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import get_args

from django.core.exceptions import ValidationError

from patients.formats.rows import ENTRIES
from patients.formats.times.parsing import DateOrder, parse_time
from patients.models import Import
from patients.models.people import validate_identifier
from patients.refusals import RowError
from patients.zones import validate_time_zone

_KINDS = (Import.Kind.READINGS, Import.Kind.RECORDINGS)


@dataclass(frozen=True)
class ImportOptions:
    """ImportOptions holds what the user says about a file, beyond what the file says itself."""

    patient: str | None = None
    """The identifier of the patient for rows that name none."""
    team: str | None = None
    """The name of the team in which unknown patients are enrolled."""
    time_zone: str | None = None
    date_order: DateOrder | None = None
    columns: Mapping[str, str] | Sequence[str] | None = None
    """What columns hold, as {meaning: header} or as texts like "systolic=Upper value"."""
    dry_run: bool = False
    entry: str | None = None
    """Whether readings came from a device or were typed, for rows that do not say."""
    encoding: str | None = None
    """The text encoding of a table that has no byte-order mark."""
    kind: str = Import.Kind.READINGS
    recording: str | None = None
    """The name of a recording that the file does not name. By default, the file's."""
    start: datetime | None = None
    """The time of a recording's second 0."""
    identifier_system: str | None = None
    """For FHIR, the system of the clinic's identifiers, or "id". By default, the site's."""
    source: str | None = None
    """For FHIR, the server that gave the Observations their ids. By default, the file's own."""

    def validate(self) -> None:
        if self.time_zone:
            validate_time_zone(self.time_zone)
        if self.patient:
            validate_identifier(self.patient)
        if self.date_order and self.date_order not in get_args(DateOrder):
            raise ValidationError(f"The date order is one of {', '.join(get_args(DateOrder))}.")
        if self.entry and self.entry not in ENTRIES:
            raise ValidationError(f"The entry is one of {', '.join(ENTRIES)}.")
        if not (self.encoding or "").isprintable():
            raise ValidationError("A name with an unprintable character is not an encoding.")
        if not (self.identifier_system or "").isprintable():
            raise ValidationError("The identifier system holds an unprintable character.")
        if self.kind not in _KINDS:
            raise ValidationError(f"The kind is one of {', '.join(_KINDS)}.")
        if self.kind != Import.Kind.RECORDINGS and (self.recording or self.start):
            raise ValidationError("A name and a start are for the kind 'recordings'.")


def parse_start(text: str) -> datetime:
    """Return the time that was typed as a recording's start, or raise ValidationError."""
    try:
        return parse_time(text)
    except RowError:
        raise ValidationError("Write it as in 2026-03-04T08:30:00+01:00.") from None


def fault_in(options: ImportOptions) -> str:
    """Return what is wrong with the options, or an empty string if nothing is."""
    try:
        options.validate()
    except ValidationError as error:
        return " ".join(error.messages)
    return ""
