"""These template tags show how a wearer is now, in the queue and on their page."""

from datetime import datetime

from django import template

from patients.models import Flag, Patient, RecordingState
from telehealth.review.live_charts import Glance, glance_at

register = template.Library()


@register.simple_tag
def recording_glance(flag: Flag, patient: Patient, now: datetime) -> Glance | None:
    """Return the number and the chart of the recording that a flag is about, if it is about one."""
    return glance_at(flag, patient.limits, now)


@register.simple_tag
def live_recordings(patient: Patient, now: datetime) -> list[tuple[str, str, bool]]:
    """Return each live recording's name, a sentence on it, and whether its sensor is lost."""
    states = RecordingState.objects.live_of(patient.pk, now)
    return [(each.recording.name, each.describe(now), each.is_lost(now)) for each in states]
