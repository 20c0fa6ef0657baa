"""This module serves the list of patients who are due a decision on their treatment.

A patient is due for one of three reasons: a follow-up, a titration (their pressure is still above
the limit), or discharge. The list is computed whole on each request, and a page's cursor is the
sort key (`Due.place`) of its last row.
"""

import base64
import json
from datetime import date

from django.utils import timezone
from drf_spectacular.utils import extend_schema, inline_serializer
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param

from forecasting.treatment.due import Due, Reason, due_list
from forecasting.treatment.due_rows import due_rows
from patients.api.base import TeamView
from patients.api.medications import MedicationSerializer
from patients.api.months import TeamQuery
from patients.api.paging import PageQuery
from patients.api.summary import MeansSerializer
from patients.care.months import patients_of


class LowReadingSerializer(serializers.Serializer):
    id = serializers.IntegerField()
    measured_at = serializers.DateTimeField()
    systolic = serializers.FloatField(allow_null=True)
    diastolic = serializers.FloatField(allow_null=True)
    pulse = serializers.FloatField(allow_null=True)


class DueSerializer(serializers.Serializer):
    patient = serializers.CharField(source="due.patient.identifier")
    reason = serializers.CharField(source="due.reason", help_text=", ".join(Reason.values))
    since = serializers.DateField(source="due.since")
    medications = MedicationSerializer(many=True)
    last_change = serializers.DateField(source="due.last_change", allow_null=True)
    first_day = serializers.DateField(
        help_text="The first day that the means and low readings cover. It is after the last "
        "change of treatment, and at most 28 days ago."
    )
    days_with_pressure = serializers.IntegerField(source="means.days_with_pressure")
    too_few_readings = serializers.BooleanField(source="has_too_few_readings")
    all_day = MeansSerializer(source="means.all_day")
    morning = MeansSerializer(source="means.morning")
    evening = MeansSerializer(source="means.evening")
    low_readings = LowReadingSerializer(many=True)
    chance_high = serializers.FloatField(
        source="due.chance_high",
        allow_null=True,
        help_text="The chance that the coming days average above the limit. It is for systolic "
        "or diastolic pressure, whichever is worse.",
    )


class DueQuery(TeamQuery, PageQuery):
    reason = serializers.ChoiceField(Reason.values, required=False)

    def validate_cursor(self, cursor: str) -> tuple[int, date, str]:
        try:
            reason, since, identifier = json.loads(base64.urlsafe_b64decode(cursor))
            return int(reason), date.fromisoformat(since), str(identifier)
        except (ValueError, TypeError, OverflowError, RecursionError):
            raise serializers.ValidationError("Not a cursor of this list.") from None


class DueList(TeamView):
    """Follow-ups come first, then titrations (still above the limit), then discharges.

    Within each reason, the patient who has been due longest comes first.
    """

    serializer_class = DueSerializer

    @extend_schema(
        summary="Who is due a decision on their treatment",
        operation_id="due_list",
        parameters=[DueQuery],
        responses=inline_serializer(
            "DuePage",
            {"next": serializers.URLField(allow_null=True), "results": DueSerializer(many=True)},
        ),
    )
    def get(self, request: Request) -> Response:
        query = DueQuery(data=request.query_params)
        query.is_valid(raise_exception=True)
        asked, now = query.validated_data, timezone.now()
        listed = due_list(patients_of(self.caller, asked.get("team")), now=now)
        if "reason" in asked:
            listed = [due for due in listed if due.reason == asked["reason"]]
        if "cursor" in asked:
            listed = [due for due in listed if due.place > asked["cursor"]]
        page, following = listed[: asked["limit"]], None
        if len(listed) > len(page):
            cursor = _cursor_at(page[-1])
            following = replace_query_param(request.build_absolute_uri(), "cursor", cursor)
        self.log([due.patient for due in page])
        results = self.get_serializer(due_rows(page, now=now), many=True).data
        return Response({"next": following, "results": results})


def _cursor_at(due: Due) -> str:
    return base64.urlsafe_b64encode(json.dumps(due.place, default=str).encode()).decode()
