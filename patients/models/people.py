from collections.abc import Iterable
from datetime import date, datetime
from zoneinfo import ZoneInfo

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db import models

from patients.access import TeamScoped
from patients.formats.rows import MAX_IDENTIFIER_LENGTH, RowError, check_identifier
from patients.limits import LIMIT_NAMES, Limits
from patients.zones import validate_time_zone


class CareTeam(models.Model):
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


class CarePlan(models.Model):
    """A named set of limits, in mmHg."""

    code = models.SlugField(unique=True)
    name = models.CharField(max_length=100)
    is_default = models.BooleanField(default=False, help_text="New patients get this plan.")
    low_systolic = models.PositiveSmallIntegerField(help_text="One reading below this is low.")
    high_systolic = models.PositiveSmallIntegerField(help_text="For the mean of a week.")
    high_diastolic = models.PositiveSmallIntegerField(help_text="For the mean of a week.")
    severe_systolic = models.PositiveSmallIntegerField(help_text="For one reading.")
    severe_diastolic = models.PositiveSmallIntegerField(help_text="For one reading.")

    class Meta:
        ordering = ["-is_default", "pk"]

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        limits = {name: getattr(self, name) for name in LIMIT_NAMES}
        if None not in limits.values():
            Limits(**limits).validate()


def default_care_plan() -> int:
    return CarePlan.objects.values_list("pk", flat=True)[0]


def default_time_zone() -> str:
    return settings.TIME_ZONE


def validate_identifier(identifier: str) -> None:
    try:
        check_identifier(identifier)
    except RowError as error:
        raise ValidationError(f"Not usable: {error}.") from None


class Patient(models.Model):
    TEAM_PATH = "team"

    identifier = models.CharField(
        max_length=MAX_IDENTIFIER_LENGTH,
        unique=True,
        validators=[validate_identifier],
        help_text="The clinic's own identifier, unique across all care teams.",
    )
    team = models.ForeignKey(CareTeam, models.PROTECT, related_name="patients")
    time_zone = models.CharField(
        max_length=64,
        default=default_time_zone,
        validators=[validate_time_zone],
        help_text="Where the patient's days begin and end, such as Europe/London.",
    )
    care_plan = models.ForeignKey(CarePlan, models.PROTECT, related_name="patients")
    enrolled_at = models.DateTimeField(auto_now_add=True)

    # The patient's own limits. An empty one follows the care plan.
    low_systolic = models.PositiveSmallIntegerField(null=True, blank=True)
    high_systolic = models.PositiveSmallIntegerField(null=True, blank=True)
    high_diastolic = models.PositiveSmallIntegerField(null=True, blank=True)
    severe_systolic = models.PositiveSmallIntegerField(null=True, blank=True)
    severe_diastolic = models.PositiveSmallIntegerField(null=True, blank=True)

    objects = TeamScoped.as_manager()

    def __str__(self) -> str:
        return self.identifier

    def clean(self) -> None:
        if self.care_plan_id:
            self.limits.validate()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    @property
    def limits(self) -> Limits:
        own = {name: value for name in LIMIT_NAMES if (value := getattr(self, name)) is not None}
        return Limits(**{name: getattr(self.care_plan, name) for name in LIMIT_NAMES} | own)

    def local_day(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()


def lock_patients(ids: Iterable[int]) -> dict[int, Patient]:
    """Hold these patients until the transaction ends, and return them as they now are.

    Whatever writes a patient's readings, series or flags takes this lock first. Taking it in
    key order rules out deadlocks. On SQLite the transaction itself is the lock.
    """
    patients = Patient.objects.filter(pk__in=ids).select_related("care_plan").order_by("pk")
    return {each.pk: each for each in patients.select_for_update(of=["self"], no_key=True)}
