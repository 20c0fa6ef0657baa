"""This module serves the snapshot of how the caller's care teams are doing.

It gives the share of patients whose pressure is under its limit (`control`), how often patients
measure, how long flags wait for a review, and what became of each rule's flags.
"""

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import TeamView
from patients.care.programme import programme


class ControlSerializer(serializers.Serializer):
    with_a_mean = serializers.IntegerField(
        help_text="Patients with at least 4 measured days in the last 28."
    )
    under_limit = serializers.IntegerField()
    share = serializers.FloatField(allow_null=True)


class MeasuredDaysSerializer(serializers.Serializer):
    patient = serializers.CharField(source="patient.identifier")
    days = serializers.IntegerField(help_text="How many of the last 30 days have a reading.")
    has_enough = serializers.BooleanField(
        help_text="Whether at least 16 of those days have a reading that was not typed."
    )
    device_days = serializers.IntegerField(help_text="Days with a reading from a device.")
    typed_days = serializers.IntegerField(help_text="Days with only typed readings.")


class MeasuringSerializer(serializers.Serializer):
    days_needed = serializers.IntegerField()
    with_enough = serializers.IntegerField()
    share = serializers.FloatField(allow_null=True)
    patients = MeasuredDaysSerializer(many=True)


class TimeToReviewSerializer(serializers.Serializer):
    severity = serializers.CharField()
    reviewed = serializers.IntegerField()
    still_waiting = serializers.IntegerField()
    median_hours = serializers.FloatField(allow_null=True)
    slowest_tenth_hours = serializers.FloatField(allow_null=True, help_text="The 90th percentile.")


class RuleOutcomesSerializer(serializers.Serializer):
    kind = serializers.CharField()
    raised = serializers.IntegerField()
    live = serializers.IntegerField()
    outcomes = serializers.DictField(child=serializers.IntegerField())


class ProgrammeSerializer(serializers.Serializer):
    patients = serializers.IntegerField(help_text="Those whose monitoring is active.")
    control = ControlSerializer()
    measuring = MeasuringSerializer()
    days = serializers.IntegerField()
    time_to_review = TimeToReviewSerializer(many=True)
    rules = RuleOutcomesSerializer(many=True)


class ProgrammeQuery(serializers.Serializer):
    team = serializers.CharField(required=False, help_text="Default: all of yours.")
    days = serializers.IntegerField(
        min_value=1,
        max_value=3660,
        default=30,
        help_text="How many days back the figures on flags reach.",
    )


class ProgrammeFigures(TeamView):
    serializer_class = ProgrammeSerializer

    @extend_schema(summary="How the caller's teams are doing", parameters=[ProgrammeQuery])
    def get(self, request: Request) -> Response:
        query = ProgrammeQuery(data=request.query_params)
        query.is_valid(raise_exception=True)
        figures = programme(self.caller, now=timezone.now(), **query.validated_data)
        self.log([row.patient for row in figures.measuring.patients])
        return Response(self.get_serializer(figures).data)
