"""What an import can be told."""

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
    patient: str | None = None
    """The owner of the rows that name none."""
    team: str | None = None
    """Unknown patients are enrolled in it."""
    time_zone: str | None = None
    date_order: DateOrder | None = None
    columns: Mapping[str, str] | Sequence[str] | None = None
    """{meaning: header}, or texts like "systolic=Upper value"."""
    dry_run: bool = False
    entry: str | None = None
    """For the rows that do not say whether they came from a device or were typed."""
    encoding: str | None = None
    """Of a table that has no byte-order mark."""
    kind: str = Import.Kind.READINGS
    recording: str | None = None
    """The name of a recording that the file does not name. By default, the file's."""
    start: datetime | None = None
    """The time of a recording's second 0."""
    identifier_system: str | None = None
    """In FHIR, that of the clinic's identifiers, or "id". By default, the site's."""
    source: str | None = None
    """In FHIR, the server whose ids the Observations have. By default, as the file tells."""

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
    try:
        return parse_time(text)
    except RowError:
        raise ValidationError("Write it as in 2026-03-04T08:30:00+01:00.") from None


def fault_in(options: ImportOptions) -> str:
    try:
        options.validate()
    except ValidationError as error:
        return " ".join(error.messages)
    return ""
