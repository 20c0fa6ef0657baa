"""This module defines care teams, care plans and patients, and the lock on a patient's data."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import Field, fields
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from operator import attrgetter
from typing import Any, Self, get_args
from zoneinfo import ZoneInfo

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import models
from django.db.models import Q, Subquery, Value
from django.db.models.base import ModelState
from django.db.models.functions import Coalesce
from django.utils import timezone

from patients.db.prepared import prepared
from patients.identifiers import MAX_IDENTIFIER_LENGTH, check_identifier
from patients.limits import LIMIT_NAMES, REQUIRED_LIMITS, Limits
from patients.models import search
from patients.refusals import RowError
from patients.rules import symptom_words
from patients.security.access import TeamScoped
from patients.zones import validate_time_zone

# These fields are kept out of logs, webhooks, similar histories and the history of changes.
PERSONAL_FIELDS = ("name", "birth_date", "phone")


class CareTeam(models.Model):
    """A CareTeam is a group of users who may see the same patients."""

    # The lookup from a row to its care team, by which `visible_to` filters.
    TEAM_PATH = "pk"

    name = models.CharField(max_length=100, unique=True)
    members = models.ManyToManyField(
        settings.AUTH_USER_MODEL, related_name="care_teams", blank=True
    )

    objects = TeamScoped.as_manager()

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name


class OptionalLimits(models.Model):
    """OptionalLimits gives care plans and patients a field for each optional limit in `Limits`.

    Where a patient's field is empty, the care plan's value applies.
    """

    class Meta:
        abstract = True

    @property
    def own_limits(self) -> dict[str, Any]:
        """Return the limits that are set on this row itself, by name."""
        values = {name: getattr(self, name) for name in LIMIT_NAMES}
        return {name: value for name, value in values.items() if value is not None}


def _model_field_for(limit: Field[Any]) -> models.Field:
    """Return the database field that stores one field of the `Limits` dataclass."""
    is_integer = int in (limit.type, *get_args(limit.type))
    field_class = models.PositiveSmallIntegerField if is_integer else models.FloatField
    label = limit.name.replace("_mmhg", " (mmHg)").replace("_", " ")
    label = re.sub(" c$", " (°C)", label)
    if limit.type is bool:
        return models.BooleanField(label, null=True, blank=True, help_text=limit.metadata["help"])
    return field_class(label, null=True, blank=True, help_text=limit.metadata["help"])


# Add the fields to OptionalLimits. The required limits are declared on CarePlan and Patient
# themselves, since only a plan must have them.
for _limit in fields(Limits):
    if _limit.name in LIMIT_NAMES and _limit.name not in REQUIRED_LIMITS:
        _model_field_for(_limit).contribute_to_class(OptionalLimits, _limit.name)


def _method_field(*methods: str) -> models.CharField:
    """Return a field that chooses one of these forecasting methods. The first is the default.

    This package may not import `forecasting`, so a test checks that the names match its methods.
    """
    choices = [(method, method) for method in methods]
    return models.CharField(max_length=16, choices=choices, default=methods[0])


class CarePlan(OptionalLimits):
    """A CarePlan is a named set of limits and forecasting methods. Pressures are in mmHg."""

    class HeatRule(models.TextChoices):
        APPROACH = "approach", "Approach: the forecast nears the limit"
        MODEL_INTERVAL = "model_interval", "Model + interval: misses least, and warns very often"
        SPRT = "sprt", "SPRT"
        MODEL = "model", "Model alone"
        MEDIAN = "median", "Median of five"

    code = models.SlugField(unique=True)
    name = models.CharField(max_length=100)
    is_default = models.BooleanField(default=False, help_text="New patients get this plan.")
    outside_programme = models.BooleanField(
        "outside the pressure programme",
        default=False,
        db_default=False,
        help_text="Its patients are left out of the due list and the programme's figures.",
    )
    low_systolic = models.PositiveSmallIntegerField(
        help_text="One reading at or below this is low."
    )
    high_systolic = models.PositiveSmallIntegerField(help_text="For the mean of a week.")
    high_diastolic = models.PositiveSmallIntegerField(help_text="For the mean of a week.")
    severe_systolic = models.PositiveSmallIntegerField(help_text="For one reading.")
    severe_diastolic = models.PositiveSmallIntegerField(help_text="For one reading.")
    urgent_symptoms = models.TextField(
        blank=True,
        default=symptom_words.urgent_symptoms,
        help_text="Phrases, between commas, that make a patient's note urgent. Their words may "
        "come in any order, and * stands for any ending.",
    )
    warning_symptoms = models.TextField(
        blank=True, default=symptom_words.warning_symptoms, help_text="Those that are a warning."
    )
    pregnancy_symptoms = models.TextField(
        blank=True,
        default=symptom_words.pregnancy_symptoms,
        help_text="Those that are urgent in pregnancy, and for six weeks after it.",
    )
    heat_rule = models.CharField(max_length=16, choices=HeatRule, default=HeatRule.APPROACH)
    heat_method = _method_field("damped", "direct", "ar5", "butterworth_ar", "last")
    heat_horizon_minutes = models.PositiveSmallIntegerField(
        choices=[(minutes, str(minutes)) for minutes in (10, 15, 20, 25, 30)], default=20
    )
    expects_home_readings = models.BooleanField(
        default=True, help_text="Turn off for people who only wear a sensor through a shift."
    )
    pages_heat_warnings = models.BooleanField(
        default=False,
        help_text="Page a warning of heat or of a lost sensor like an urgent flag.",
    )
    flags_lost_sensor = models.BooleanField(
        default=False, help_text="Raise a flag when a live recording is silent for 10 minutes."
    )
    beat_method = _method_field("blend", "mf_kf", "sf_kf", "mean10", "last")
    beat_settings = models.JSONField(
        default=dict, blank=True, help_text='Those that are not the default, as in {"order": 5}.'
    )

    class Meta:
        ordering = ["-is_default", "pk"]

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        if self.own_limits.keys() >= REQUIRED_LIMITS:
            Limits(**self.own_limits).validate()


_limit_values = attrgetter(*LIMIT_NAMES)


@lru_cache(maxsize=1024, typed=True)
def _combined_limits(*plan_values_then_own: Any) -> Limits:
    """Return a plan's limits, overridden by those that the patient has of their own.

    The cache is keyed by the values, so it is never stale, and most patients share one entry.
    """
    # The patient's values come second, so they replace the plan's in the dict.
    named = zip(LIMIT_NAMES * 2, plan_values_then_own, strict=True)
    return Limits(**{name: value for name, value in named if value is not None})


def default_care_plan() -> int:
    """Return the key of the plan that new patients get, which sorts first."""
    return CarePlan.objects.values_list("pk", flat=True)[0]


def default_time_zone() -> str:
    return settings.TIME_ZONE


def validate_identifier(identifier: str) -> None:
    try:
        check_identifier(identifier)
    except RowError as error:
        raise ValidationError(f"Not usable: {error}.") from None


def validate_one_line(text: str) -> None:
    # The categories are control characters, surrogates, and line and paragraph separators.
    if any(unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") for each in text):
        raise ValidationError("Must be one line, with no control characters.")


def validate_birth_date(day: date) -> None:
    # One day is allowed, because the patient's time zone may be ahead of the site's.
    if day > timezone.localdate() + timedelta(1):
        raise ValidationError("Must not be in the future.")
    if day.year < 1900:
        raise ValidationError("Must not be before 1900.")


class PatientQuerySet(TeamScoped["Patient"]):
    def named(self, identifier: str) -> Self:
        """Select the patient with this identifier, or the one into whom that record was merged."""
        merged = MergedRecord.objects.filter(identifier=identifier).values("patient__identifier")
        asked = Value(identifier) if isinstance(identifier, str) else identifier
        return self.filter(identifier=Coalesce(Subquery(merged), asked))

    def matching(self, text: str) -> Self:
        """Search by part of an identifier or telephone number, or by the words of a name.

        Case, accents and punctuation do not matter. The whole identifier of a record that was
        merged finds the patient who was kept.
        """
        # PostgreSQL refuses a NUL character, and no patient's details hold one.
        if "\0" in text:
            return self.none()
        merged = MergedRecord.objects.filter(search.identifier_has(text, whole=True))
        return self.filter(
            search.identifier_has(text)
            | search.has_words("name", text)
            | search.phone_has(text)
            | Q(pk__in=merged.values("patient"))
        )

    def lookalikes(self, identifiers: Iterable[str]) -> dict[str, str]:
        """Return, for each of these identifiers that is like another patient's, that other one.

        `h101` is like `H101`, and `9990000115` like `999 000 0115`. This reads every identifier
        of the queryset, so call it once for all the new patients of an import.
        """
        asked_by_key = defaultdict(list)
        for identifier in identifiers:
            for key in search.lookalike_keys(identifier):
                asked_by_key[key].append(identifier)
        if not asked_by_key:
            return {}
        found: dict[str, str] = {}
        for enrolled in self.order_by("pk").values_list("identifier", flat=True):
            for key in search.lookalike_keys(enrolled):
                for identifier in asked_by_key.get(key, ()):
                    if identifier != enrolled:
                        found.setdefault(identifier, enrolled)
        return found


class Patient(OptionalLimits):
    """A Patient is a person whom one care team monitors under one care plan."""

    TEAM_PATH = "team"

    class Monitoring(models.TextChoices):
        ACTIVE = "active"
        PAUSED = "paused"
        ENDED = "ended"
        DECEASED = "deceased"

    class EndedReason(models.TextChoices):
        CONTROLLED = "controlled", "Pressure controlled"
        TRANSFERRED = "transferred"
        WITHDREW = "withdrew"
        LOST = "lost", "Lost to follow-up"

    identifier = models.CharField(
        max_length=MAX_IDENTIFIER_LENGTH,
        unique=True,
        validators=[validate_identifier],
        help_text="The clinic's own identifier, unique across all care teams.",
    )
    name = models.CharField(max_length=200, blank=True, validators=[validate_one_line])
    birth_date = models.DateField(null=True, blank=True, validators=[validate_birth_date])
    phone = models.CharField(
        "telephone", max_length=100, blank=True, validators=[validate_one_line]
    )
    team = models.ForeignKey(CareTeam, models.PROTECT, related_name="patients")
    time_zone = models.CharField(
        max_length=64,
        default=default_time_zone,
        validators=[validate_time_zone],
        help_text="Where the patient's days begin and end, such as Europe/London.",
    )
    earlier_zones = models.JSONField(
        default=list, editable=False, help_text="Oldest first, each as [its last instant, zone]."
    )
    care_plan = models.ForeignKey(CarePlan, models.PROTECT, related_name="patients")
    enrolled_at = models.DateTimeField(auto_now_add=True)
    monitoring = models.CharField(
        max_length=8,
        choices=Monitoring,
        default=Monitoring.ACTIVE,
        help_text="Paused or ended, only dangerous readings are flagged. Deceased, nothing is.",
    )
    paused_until = models.DateField(null=True, blank=True, help_text="A pause's last day.")
    ended_reason = models.CharField(
        "why monitoring ended",
        max_length=16,
        choices=EndedReason,
        blank=True,
        default="",
        db_default="",
    )
    postpartum_until = models.DateField(
        "pregnancy's limits until",
        null=True,
        blank=True,
        help_text="Pregnancy's limits on single readings last until this day, six weeks after "
        "the patient left that plan. Empty it to end them.",
    )
    postpartum_limits = models.JSONField(
        default=dict, editable=False, help_text="Those limits, as they were in the pregnancy."
    )
    resumed_at = models.DateTimeField(
        null=True, editable=False, help_text="Silence counts from it."
    )

    # The patient's own limits. Where one is empty, the care plan's applies.
    low_systolic = models.PositiveSmallIntegerField(null=True, blank=True)
    high_systolic = models.PositiveSmallIntegerField(null=True, blank=True)
    high_diastolic = models.PositiveSmallIntegerField(null=True, blank=True)
    severe_systolic = models.PositiveSmallIntegerField(null=True, blank=True)
    severe_diastolic = models.PositiveSmallIntegerField(null=True, blank=True)

    objects = PatientQuerySet.as_manager()

    def __str__(self) -> str:
        return self.identifier

    @classmethod
    def from_db(cls, db: Any, field_names: Collection[str], values: Collection[Any]) -> Self:
        """Build a patient from a row without `__init__`, which took longer than the query."""
        patient = cls.__new__(cls)
        vars(patient).update(zip(field_names, values, strict=True), _state=ModelState())
        patient._state.adding, patient._state.db = False, db
        return patient

    def validate_unique(self, exclude: Collection[str] | None = None) -> None:
        """Also refuse an identifier that belongs to a record that was merged away."""
        super().validate_unique(exclude)
        merged = MergedRecord.objects.filter(identifier=self.identifier)
        if "identifier" not in (exclude or ()) and merged.exists():
            raise ValidationError(
                {"identifier": self.unique_error_message(Patient, ["identifier"])}
            )

    def clean(self) -> None:
        if self.care_plan_id:
            self.limits.validate()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    @property
    def limits(self) -> Limits:
        """Return the limits in force: the patient's own, and the care plan's for the rest."""
        limits = _combined_limits(*_limit_values(self.care_plan), *_limit_values(self))
        # The night empties the date once it has passed.
        if self.postpartum_until and not limits.pregnancy:
            return limits.after_pregnancy(self.postpartum_limits)
        return limits

    @property
    def is_monitored(self) -> bool:
        return self.monitoring == self.Monitoring.ACTIVE

    def local_day(self, moment: datetime) -> date:
        """Return the date that the patient's calendar showed at this instant."""
        return self.local_time(moment).date()

    @property
    def moves(self) -> list[tuple[datetime, ZoneInfo]]:
        """Return the earlier time zones, oldest first, each with its last instant."""
        return [(datetime.fromisoformat(at), ZoneInfo(name)) for at, name in self.earlier_zones]

    def local_time(self, moment: datetime) -> datetime:
        """Return the instant as the patient's clock showed it, wherever they then lived."""
        for last_instant, zone in self.moves:
            if moment <= last_instant:
                return moment.astimezone(zone)
        return moment.astimezone(self.zone)

    def placed(self, clock: datetime) -> datetime:
        """Give a time with no offset the zone in which the patient then lived."""
        if clock.tzinfo:
            return clock
        for last_instant, zone in self.moves:
            if clock.replace(tzinfo=zone) <= last_instant:
                return clock.replace(tzinfo=zone)
        return clock.replace(tzinfo=self.zone)

    def start_of(self, day: date) -> datetime:
        """Return the instant at which this day began for the patient."""
        return self.placed(datetime.combine(day, time()))


class MergedRecord(models.Model):
    """A MergedRecord is a duplicate enrolment that was merged into a patient.

    Its identifier still finds that patient.
    """

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="merged_records")
    identifier = models.CharField(max_length=MAX_IDENTIFIER_LENGTH, unique=True)
    number = models.BigIntegerField(unique=True, help_text="Its key, as the audit log has it.")
    details = models.JSONField(help_text="Its name, team, limits and so on when it was merged.")

    def __str__(self) -> str:
        return self.identifier


def lock_patients(ids: Iterable[int]) -> dict[int, Patient]:
    """Lock these patients until the transaction ends, and return them as they now are.

    Whatever writes a patient's readings, series or flags takes this lock first. Taking it in
    key order rules out deadlocks. On SQLite the transaction itself is the lock.
    """
    return _attach_plans(_select_for_update(list(ids)))


def with_plans(chosen: models.QuerySet[Patient]) -> dict[int, Patient]:
    """Return the chosen patients by key, in key order, with their care plans loaded."""
    return _attach_plans(list(chosen.order_by("pk")))


def _attach_plans(patients: list[Patient]) -> dict[int, Patient]:
    # prefetch_related would take longer than the query itself.
    plan_keys = {patient.care_plan_id for patient in patients}
    plans = {plan.pk: plan for plan in _plans(plan_keys)}
    for patient in patients:
        patient.care_plan = plans[patient.care_plan_id]
    return {each.pk: each for each in patients}


@prepared
def _select_for_update(keys: Collection[int]) -> models.QuerySet[Patient]:
    return Patient.objects.filter(pk__in=keys).select_for_update(no_key=True).order_by("pk")


@prepared
def _plans(keys: Collection[int]) -> models.QuerySet[CarePlan]:
    return CarePlan.objects.filter(pk__in=keys).order_by()
