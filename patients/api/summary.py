"""This module serves a patient's recent means, and the days on which they measured."""

from datetime import date
from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import PatientView
from patients.care.summary import summarise
from patients.ingest import EARLIEST_YEAR
from patients.measures import MEASURES
from patients.models import Reading


class MeansSerializer(serializers.Serializer):
    def get_fields(self) -> dict[str, serializers.Field]:
        return {measure: serializers.FloatField(allow_null=True) for measure in MEASURES}


class StretchSerializer(serializers.Serializer):
    """These are means of daily means. Morning is 04:00 to 12:00; evening is 17:00 to 04:00."""

    label = serializers.CharField(  # type: ignore[assignment]
        help_text="The days covered, in words. A flag's `week_mean` can differ from these means, "
        "because its week ends on the night that computed it."
    )
    all_day = MeansSerializer()
    morning = MeansSerializer()
    evening = MeansSerializer()
    days_with_pressure = serializers.IntegerField()
    share_in_range = serializers.FloatField(
        allow_null=True, help_text="The share of those days whose mean was within the limits."
    )


class DaysSerializer(serializers.Serializer):
    """This counts the days with a reading: `any`, and by how the reading was entered.

    A day may have readings of several kinds, so the kinds can add up to more than `any`.
    """

    def get_fields(self) -> dict[str, serializers.Field]:
        counts = {name: serializers.IntegerField() for name in ("any", *Reading.Entry.values)}
        return {"first_day": serializers.DateField(), "last_day": serializers.DateField(), **counts}


class PatientSummarySerializer(serializers.Serializer):
    last_7_days = StretchSerializer()
    last_30_days = StretchSerializer()
    days_with_readings = DaysSerializer()


class PeriodSerializer(serializers.Serializer):
    first_day = serializers.DateField(
        required=False, help_text="Default: the period is 30 days long."
    )
    last_day = serializers.DateField(required=False, help_text="Default: the patient's today.")

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        for name, day in attrs.items():
            if not EARLIEST_YEAR <= day.year < date.max.year:
                raise serializers.ValidationError({name: "That year is out of range."})
        period = {"last_day": self.context["today"]} | attrs
        if period.get("first_day", date.min) > period["last_day"]:
            raise serializers.ValidationError({"first_day": "Must not be after last_day."})
        return period


class PatientSummary(PatientView):
    serializer_class = PatientSummarySerializer

    @extend_schema(summary="Recent means, and days with readings", parameters=[PeriodSerializer])
    def get(self, request: Request, identifier: str) -> Response:
        today = self.patient.local_day(timezone.now())
        period = PeriodSerializer(data=request.query_params, context={"today": today})
        period.is_valid(raise_exception=True)
        return Response(self.get_serializer(summarise(self.patient, **period.validated_data)).data)
