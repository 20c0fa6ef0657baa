"""Every time that the pages show about a patient is on that patient's own clock."""

from datetime import datetime

from django.conf import settings
from django.utils import timezone

from patients.models import Patient


def clock_text(moment: datetime) -> str:
    """Return such as "4 Mar, 08:30" in the time's own zone, with the year unless it is this one."""
    year = "" if moment.year == timezone.localdate().year else f" {moment.year}"
    return f"{moment.day} {moment:%b}{year}, {moment:%H:%M}"


def patients_time(moment: datetime, patient: Patient) -> str:
    return clock_text(patient.local_time(moment))


def labelled_time(moment: datetime, patient: Patient) -> str:
    """Return the patient's time, with the name of their zone if that is not the clinic's."""
    text = patients_time(moment, patient)
    return f"{text} ({patient.time_zone})" if has_own_zone(patient) else text


def has_own_zone(patient: Patient) -> bool:
    return patient.time_zone != settings.TIME_ZONE
