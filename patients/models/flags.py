"""A flag, the steps in its history, and which revision of it each user was shown."""

from datetime import datetime
from typing import Any, cast

from django.conf import settings
from django.db import models
from django.db.models import Q

from patients.models.live import ALERT_KINDS, RecordingState
from patients.models.people import Patient
from patients.rules import DAILY_RULES, EPISODE_RULES, READING_RULES, RULES, heat, sensor_lost
from patients.rules.evidence import (
    DailyEvidence,
    EpisodesEvidence,
    EvidenceEpisode,
    EvidenceReading,
    ReadingsEvidence,
)
from patients.rules.wording import ago
from patients.security.access import TeamScoped


def flag_kinds() -> list[tuple[str, str]]:
    """Return the choices of `Flag.kind`. It is a function so that a new rule needs no migration."""
    return list(Flag.Kind.choices)


class Flag(models.Model):
    """A Flag is a reason for a clinician to look at a patient. It is live until it is resolved."""

    # The lookup from a row to its care team, by which `visible_to` filters.
    TEAM_PATH = "patient__team"
    # Have `visible_to` filter by a list of teams, not a subquery: the worklist is faster so.
    LISTS_TEAMS = True

    # There is a kind for each rule, as in `Flag.Kind.SEVERE_HIGH`.
    Kind = cast(Any, models.TextChoices)("Kind", {kind.upper(): kind for kind in RULES})

    class Severity(models.TextChoices):
        INFO = "info"
        WARNING = "warning"
        URGENT = "urgent"

    class Status(models.TextChoices):
        OPEN = "open"
        ACKNOWLEDGED = "acknowledged"
        SNOOZED = "snoozed"
        RESOLVED = "resolved"

    class Outcome(models.TextChoices):
        TREATED = "treated"
        NO_ACTION_NEEDED = "no_action_needed"
        FALSE_ALARM = "false_alarm"
        DATA_CORRECTED = "data_corrected", "Its readings were set aside"
        CLEARED = "cleared", "Cleared by itself"

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="flags")
    kind = models.CharField(max_length=32, choices=flag_kinds)
    severity = models.CharField(max_length=16, choices=Severity)
    status = models.CharField(max_length=16, choices=Status, default=Status.OPEN)
    reason = models.TextField()
    evidence = models.JSONField(help_text="A copy of what the flag rests on.")
    evidence_day = models.DateField(help_text="The newest of the patient's days that it rests on.")
    excess = models.JSONField(help_text="How far each measure is beyond its limit.")
    reviewed_excess = models.JSONField(
        default=dict, help_text="The same, when it was last news or reviewed."
    )
    priority = models.FloatField(help_text="Orders the worklist: severity, then new, then danger.")
    evidence_at = models.DateTimeField(
        null=True, help_text="When its newest evidence was measured."
    )
    revision = models.PositiveIntegerField(default=1, help_text="Grows each time it gets worse.")
    is_new = models.BooleanField(
        "new", default=True, help_text="Or worse; else it is being followed."
    )
    news_on = models.DateField(
        null=True, help_text="The night on which it was raised or got worse."
    )
    raised_at = models.DateTimeField()
    snoozed_until = models.DateTimeField(null=True, blank=True)
    resolved_at = models.DateTimeField(null=True, blank=True)
    outcome = models.CharField(max_length=32, choices=Outcome, blank=True)
    follow_up_on = models.DateField(
        null=True, blank=True, help_text="When it returns, unless the pressure has come down."
    )
    awaits_follow_up = models.BooleanField(default=False)
    owner = models.ForeignKey(
        settings.AUTH_USER_MODEL, models.SET_NULL, null=True, blank=True, related_name="+"
    )
    unanswered_since = models.DateTimeField(
        null=True, help_text="While it is urgent and awaits a review."
    )
    escalated_at = models.DateTimeField(null=True, blank=True, help_text="Until it is reviewed.")

    objects = TeamScoped.as_manager()

    recording_states: list[RecordingState] | None = None
    """The patient's live recordings. A caller that has them may set this, to spare a query."""

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["patient", "kind"],
                condition=~Q(status="resolved"),
                name="one_live_flag_per_kind",
            )
        ]
        indexes = [
            models.Index(
                fields=["-priority", "id"], condition=~Q(status="resolved"), name="worklist_order"
            ),
            models.Index(
                fields=["unanswered_since"],
                condition=Q(unanswered_since__isnull=False, escalated_at=None),
                name="may_escalate",
            ),
        ]

    def __str__(self) -> str:
        return f"Flag {self.pk}"

    @property
    def is_live(self) -> bool:
        return self.status != self.Status.RESOLVED

    @property
    def flagged_readings(self) -> list[EvidenceReading]:
        """Return the readings that this flag is about. Other classes of rule have none."""
        return self._readings_evidence["readings"]

    @property
    def repeats(self) -> list[EvidenceReading]:
        """Return the other readings within 30 minutes of a flagged one."""
        return self._readings_evidence.get("repeats", [])

    @property
    def usual_levels(self) -> dict[str, float]:
        """Return the patient's usual levels when a rule on sittings raised this flag."""
        return self._readings_evidence.get("usual", {})

    @property
    def set_aside_ids(self) -> list[int]:
        """Return the ids of the readings that were taken off this flag."""
        return self._readings_evidence.get("set_aside", [])

    @property
    def _readings_evidence(self) -> ReadingsEvidence:
        return self.evidence if self.kind in READING_RULES else ReadingsEvidence(readings=[])

    @property
    def episodes(self) -> list[EvidenceEpisode]:
        """Return the recordings' episodes that this flag is about, if it is that class of flag."""
        if self.kind not in EPISODE_RULES:
            return []
        evidence: EpisodesEvidence = self.evidence
        return evidence["episodes"]

    @property
    def daily_evidence(self) -> DailyEvidence:
        """Return the evidence of a flag on daily means. It is empty for any other flag."""
        return self.evidence if self.kind in DAILY_RULES else DailyEvidence()

    @property
    def is_paged(self) -> bool:
        """Return whether the flag asks for attention at once, and is escalated if unanswered.

        That holds for an urgent flag. On a plan that asks for it, it also holds for a warning of
        heat or of a lost sensor.
        """
        if self.severity == self.Severity.URGENT:
            return True
        is_about_heat = self.kind in (heat.RULE.kind, sensor_lost.RULE.kind)
        is_heat_warning = is_about_heat and self.severity == self.Severity.WARNING
        return is_heat_warning and self.patient.care_plan.pages_heat_warnings

    def live_state(self, now: datetime) -> RecordingState | None:
        """Return the state of the patient's live recording of the kind that this flag is about."""
        is_about_loss = self.kind == sensor_lost.RULE.kind
        if not (self.is_live and (is_about_loss or self.kind in ALERT_KINDS.values())):
            return None
        states = self.recording_states
        if states is None:
            states = RecordingState.objects.live_of(self.patient_id, now)
        if is_about_loss:
            concerned = [each for each in states if each.is_loss_flagged]
        else:
            concerned = [each for each in states if ALERT_KINDS[each.recording.kind] == self.kind]
        return max(concerned, key=lambda each: each.value_at, default=None)

    def sentence_at(self, now: datetime) -> str:
        """Return the reason and, if the flag is live, how old its evidence now is.

        While the patient's recording is live, it says instead how they are now.
        """
        state = self.live_state(now)
        if state:
            has_passed = not (state.alert_level or state.is_lost(now))
            is_heat = self.kind == heat.RULE.kind
            reason = heat.as_passed(self.reason) if is_heat and has_passed else self.reason
            return f"{state.describe(now)} {reason}".strip()
        if not (self.is_live and self.evidence_at):
            return self.reason
        age = now - self.evidence_at
        # A daily flag knows only the day of its evidence, and dates it from that day's start.
        when = "today" if self.kind in DAILY_RULES and age.days < 1 else ago(age)
        return f"{self.reason} The newest evidence is from {when}."

    def status_at(self, now: datetime) -> str:
        """Return the status, which is open again once a snooze has ended. No job has to end it."""
        ended = self.snoozed_until is not None and self.snoozed_until <= now
        return self.Status.OPEN.value if ended else self.status

    @classmethod
    def has_status(cls, status: str, now: datetime) -> Q:
        """Return a filter for the flags whose `status_at(now)` is `status`."""
        if status == cls.Status.OPEN:
            return Q(status=status) | Q(snoozed_until__lte=now)
        if status == cls.Status.SNOOZED:
            return Q(snoozed_until__gt=now)
        return Q(status=status)


class FlagEvent(models.Model):
    """A FlagEvent is one step in a flag's history."""

    class Action(models.TextChoices):
        RAISED = "raised"
        WORSENED = "worsened"
        REVISED = "revised"
        NOTED = "noted"
        ASSIGNED = "assigned"
        ESCALATED = "escalated"
        ACKNOWLEDGED = "acknowledged"
        SNOOZED = "snoozed"
        RESOLVED = "resolved"
        REOPENED = "reopened"

    flag = models.ForeignKey(Flag, models.CASCADE, related_name="history")
    at = models.DateTimeField()
    action = models.CharField(max_length=16, choices=Action)
    by = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.PROTECT,
        null=True,
        related_name="+",
        help_text="Empty where a rule acted.",
    )
    note = models.TextField(blank=True)
    unanswered_since = models.DateTimeField(
        null=True, editable=False, help_text="Of a review: since when the urgent flag had waited."
    )

    class Meta:
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.get_action_display()


class Sighting(models.Model):
    """A Sighting is the newest revision of a flag that a user has been shown."""

    # With no constraint, showing a flag cannot fail on a patient who is being erased.
    flag = models.ForeignKey(
        Flag, models.CASCADE, related_name="sightings", db_constraint=False, db_index=False
    )
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="+")
    revision = models.PositiveIntegerField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["flag", "user"], name="sighting_once")]

    def __str__(self) -> str:
        return f"Sighting of flag {self.flag_id}"
