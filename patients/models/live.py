"""This module holds the present state of each recording, from which the live board is read.

A recording is one wearable's samples. It is "live" while samples arrive as they are measured, and
that time is the wearer's "shift". The live board is the page that shows everyone who is on a shift.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Self

from django.db import models

from patients.models.recordings import Recording
from patients.security.access import TeamScoped

if TYPE_CHECKING:
    from patients.models.flags import Flag

# A recording becomes live when a sample arrives that is younger than this.
LIVE_WITHIN = timedelta(minutes=30)
# It stops being live when it is ended, or after this long without a sample.
LAPSES_AFTER = timedelta(hours=12)
# The sensor of a live recording is lost after this long without a usable sample.
LOST_AFTER = timedelta(minutes=10)
# Somebody whose sensor is lost at this temperature or more is at risk.
AT_RISK_FROM_C = 38.0

UNITS = {Recording.Kind.CORE.value: "°C", Recording.Kind.BEATS.value: "bpm"}
# The kind of flag that each kind of recording can raise as its samples arrive.
ALERT_KINDS = {Recording.Kind.CORE.value: "heat", Recording.Kind.BEATS.value: "rhythm"}


class RecordingStateQuerySet(TeamScoped["RecordingState"]):
    def live(self, now: datetime) -> Self:
        """Keep the states of the recordings that are live at `now`."""
        return self.in_last_hours(now).filter(ended_at=None)

    def live_of(self, patient_id: int, now: datetime) -> list["RecordingState"]:
        """Return the states of one patient's live recordings, with the recordings loaded."""
        own = self.live(now).filter(recording__patient=patient_id).select_related("recording")
        return list(own.defer("checkpoint", "recording__packed"))

    def in_last_hours(self, now: datetime) -> Self:
        """Keep those that are live, or would be if nobody had ended them."""
        return self.filter(live_since__isnull=False, sample_at__gt=now - LAPSES_AFTER)


class RecordingState(models.Model):
    """A RecordingState sums up a recording's newest samples.

    It is rewritten whenever samples arrive, so that reading it costs the same however long the
    recording is. Its values are in °C for a core temperature, and in beats a minute for a beat
    recording.
    """

    # The lookup from a row to its care team, by which `visible_to` filters.
    TEAM_PATH = "recording__patient__team"

    recording = models.OneToOneField(
        Recording, models.CASCADE, primary_key=True, related_name="state"
    )
    revision = models.PositiveBigIntegerField(help_text="The recording's revision that it sums up.")
    sample_at = models.DateTimeField(db_index=True, help_text="The time of the newest sample.")
    live_since = models.DateTimeField(
        null=True, help_text="When the shift began. Empty if the recording was never live."
    )
    ended_at = models.DateTimeField(null=True, help_text="When somebody ended the shift.")
    value = models.FloatField(null=True, help_text="The newest value that a body can have.")
    value_at = models.DateTimeField(help_text="When the sensor last gave a usable sample.")
    value_before_dip = models.FloatField(
        null=True, help_text="During a sudden fall, as from a drink, the value before it."
    )
    peak = models.FloatField(null=True, help_text="The highest value of the shift.")
    peak_at = models.DateTimeField(null=True)
    alert_level = models.CharField(
        max_length=16, blank=True, help_text="`warning` or `urgent` if an alert held at `value_at`."
    )
    last_hour = models.JSONField(
        default=list, help_text="At most one [seconds before `value_at`, value] for each minute."
    )
    forecast = models.JSONField(null=True, help_text="The newest forecast, with its interval.")
    is_loss_flagged = models.BooleanField(
        default=False, help_text="Whether the sensor's present silence has been flagged."
    )
    checkpoint = models.JSONField(
        default=dict, help_text="Where the search for alerts stopped, so that it can resume."
    )

    objects = RecordingStateQuerySet.as_manager()

    def __str__(self) -> str:
        return f"State of recording {self.pk}"

    @property
    def unit(self) -> str:
        return UNITS[self.recording.kind]

    def shown(self, value: float | None) -> str:
        """Write a value of this recording as people read it, without its unit."""
        if value is None:
            return "–"
        return f"{value:.0f}" if self.recording.kind == Recording.Kind.BEATS else f"{value:.1f}"

    def with_unit(self, value: float | None) -> str:
        return f"{self.shown(value)} {self.unit}"

    def describe(self, now: datetime) -> str:
        """Return a sentence on the present value and, for a temperature, the shift's peak."""

        def minutes_since(moment: datetime) -> int:
            return max(0, int((now - moment).total_seconds() // 60))

        age = minutes_since(self.value_at)
        if self.value is None:
            return f"No signal for {age} min." if self.is_lost(now) else ""
        if self.is_lost(now):
            text = f"No signal for {age} min: it was {self.with_unit(self.value)}"
        else:
            text = f"Now {self.with_unit(self.value)} ({age} min ago)"
        if self.peak_at and self.recording.kind == Recording.Kind.CORE:
            text += f", peak {self.with_unit(self.peak)} ({minutes_since(self.peak_at)} min ago)"
        return f"{text}."

    def was_at_risk(self, unresolved: Iterable["Flag"]) -> bool:
        """Return whether the person was hot, or under an alert, when the sensor was last heard.

        `unresolved` are their live flags. One that this shift gave rise to counts as an alert.
        """
        kind = self.recording.kind
        warmest_c = max(self.value or 0, self.value_before_dip or 0)
        is_hot = kind == Recording.Kind.CORE and warmest_c >= AT_RISK_FROM_C
        flagged_at = [flag.evidence_at for flag in unresolved if flag.kind == ALERT_KINDS[kind]]
        is_flagged = any(at and self.live_since and at >= self.live_since for at in flagged_at)
        return is_hot or bool(self.alert_level) or is_flagged

    def is_live(self, now: datetime) -> bool:
        has_lapsed = now - self.sample_at >= LAPSES_AFTER
        return self.live_since is not None and self.ended_at is None and not has_lapsed

    def is_lost(self, now: datetime) -> bool:
        return now - self.value_at >= LOST_AFTER
