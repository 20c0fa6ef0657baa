"""This module stores the history of changes to patients and care plans."""

from typing import Any, NotRequired, TypedDict

from django.conf import settings
from django.db import models

from patients.models.people import CarePlan, Patient


class FieldChange(TypedDict):
    """A FieldChange holds one field's old and new value.

    Both are None for a personal detail, whose values are not kept. For a patient's limit they are
    the values in force, and `old_from_plan` and `new_from_plan` say whether the care plan set them.
    """

    field: str
    old: Any
    new: Any
    old_from_plan: NotRequired[bool]
    new_from_plan: NotRequired[bool]


class Amendment(models.Model):
    """An Amendment records who changed a patient or a care plan, when, and what changed."""

    class Kind(models.TextChoices):
        ADDED = "added"
        CHANGED = "changed"
        MERGED = "merged"

    patient = models.ForeignKey(Patient, models.CASCADE, null=True, related_name="amendments")
    care_plan = models.ForeignKey(
        CarePlan,
        models.CASCADE,
        null=True,
        related_name="amendments",
        help_text="The plan that was itself changed.",
    )
    plan_left = models.ForeignKey(
        CarePlan,
        models.PROTECT,
        null=True,
        related_name="+",
        help_text="The patient's plan until then, if it was changed.",
    )
    at = models.DateTimeField()
    by = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.PROTECT,
        null=True,
        related_name="+",
        help_text="Empty where a command or the clock acted.",
    )
    kind = models.CharField(max_length=8, choices=Kind)
    changes = models.JSONField(help_text="A list of `FieldChange`.")
    note = models.TextField(blank=True)

    def __str__(self) -> str:
        return f"Amendment {self.pk}"
