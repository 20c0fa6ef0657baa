"""This module serves the monthly report, as JSON or as CSV.

It says for each month how many patients had their blood pressure under control, and how many were
enrolled or discharged. One month can also be listed patient by patient.
"""

from collections.abc import Sequence
from typing import cast

from django.db.models import QuerySet
from django.http import Http404, HttpResponse
from django.utils import timezone
from drf_spectacular.utils import extend_schema, inline_serializer
from rest_framework import renderers, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import TeamView
from patients.api.paging import KeysetPagination, PageQuery, after
from patients.api.spreadsheets import Csv, csv_download
from patients.care import months
from patients.care.month_exports import write_months, write_patient_months
from patients.models import Patient


class MonthSerializer(serializers.Serializer):
    month = serializers.CharField(help_text="Such as 2026-11.")
    patients = serializers.IntegerField(
        help_text="The sum of `controlled`, `uncontrolled` and `unmeasured`."
    )
    controlled = serializers.IntegerField()
    uncontrolled = serializers.IntegerField()
    unmeasured = serializers.IntegerField(
        help_text="Patients with a pressure on fewer than 4 days."
    )
    enrolled = serializers.IntegerField()
    discharged = serializers.IntegerField()
    discharges = serializers.DictField(child=serializers.IntegerField(), help_text="By reason.")
    patients_with_change = serializers.IntegerField()
    systolic_change = serializers.FloatField(
        allow_null=True,
        help_text=f"The mean change since their first weeks, over `patients_with_change`. "
        f"{months.CAUTION}",
    )
    diastolic_change = serializers.FloatField(allow_null=True)


class PatientMonthSerializer(serializers.Serializer):
    month = serializers.CharField()
    patient = serializers.CharField(source="patient.identifier")
    status = serializers.CharField(help_text=f"One of: {', '.join(months.STATUSES)}.")
    device_days = serializers.IntegerField(help_text="Days with a reading from a device.")
    measured_days = serializers.IntegerField(help_text="Days with any reading.")
    minutes = serializers.IntegerField(help_text="Minutes spent on contacts with the patient.")
    typed_days = serializers.IntegerField(help_text="Days with only typed readings.")
    pressure_days = serializers.IntegerField()
    systolic = serializers.FloatField(allow_null=True, help_text="The mean of the daily means.")
    diastolic = serializers.FloatField(allow_null=True)
    high_systolic = serializers.IntegerField(help_text="The limit at the end of the month.")
    high_diastolic = serializers.IntegerField()
    systolic_change = serializers.FloatField(
        allow_null=True, help_text="The change since the patient's first weeks."
    )
    diastolic_change = serializers.FloatField(allow_null=True)
    enrolled = serializers.BooleanField(help_text="Whether they joined in this month.")
    discharged = serializers.CharField(allow_null=True, help_text="Why they left in this month.")


class TeamQuery(serializers.Serializer):
    team = serializers.CharField(required=False, help_text="Default: all of yours.")


class MonthView(TeamView):
    renderer_classes = [renderers.JSONRenderer, Csv]

    @property
    def wants_csv(self) -> bool:
        return isinstance(self.request.accepted_renderer, Csv)

    def chosen_patients(self) -> QuerySet[Patient]:
        query = TeamQuery(data=self.request.query_params)
        query.is_valid(raise_exception=True)
        return months.patients_of(self.caller, query.validated_data.get("team"))


class MonthList(MonthView):
    serializer_class = MonthSerializer

    @extend_schema(
        summary="Control, enrolments and discharges in each month, oldest first",
        operation_id="programme_months_list",
        parameters=[TeamQuery],
        responses={
            (200, "application/json"): inline_serializer(
                "MonthPage",
                {
                    "next": serializers.URLField(allow_null=True),
                    "results": MonthSerializer(many=True),
                    "caution": serializers.CharField(),
                },
            ),
            (200, Csv.media_type): str,
        },
    )
    def get(self, request: Request) -> HttpResponse:
        rows = months.months(self.chosen_patients(), now=timezone.now())
        if self.wants_csv:
            download = csv_download("months")
            write_months(download, rows)
            return download
        results = self.get_serializer(rows, many=True).data
        return Response({"next": None, "results": results, "caution": months.CAUTION})


class MonthDetail(MonthView):
    """The CSV has all of the month's patients, and is not paged."""

    serializer_class = PatientMonthSerializer

    @extend_schema(
        summary="Each patient's control, measured days and minutes of contact in one month",
        operation_id="programme_months_retrieve",
        parameters=[TeamQuery, PageQuery],
        responses={
            (200, "application/json"): inline_serializer(
                "PatientMonthPage",
                {
                    "next": serializers.URLField(allow_null=True),
                    "results": PatientMonthSerializer(many=True),
                },
            ),
            (200, Csv.media_type): str,
        },
    )
    def get(self, request: Request, month: str) -> HttpResponse:
        try:
            first_day = months.parse_month(month)
        except ValueError as error:
            raise Http404(str(error)) from None
        patients, now = self.chosen_patients().order_by("identifier"), timezone.now()

        if self.wants_csv:
            rows = months.patient_months(patients, first_day, now=now)
            self.log([row.patient for row in rows])
            download = csv_download(month)
            write_patient_months(download, rows)
            return download

        def fetch(cursor: str, most: int) -> Sequence[months.PatientMonth]:
            return months.patient_months(after(cursor, patients), first_day, now=now, most=most)

        rows = cast(KeysetPagination, self.paginator).paginate(fetch, patients, request)
        self.log([row.patient for row in rows])
        return self.get_paginated_response(self.get_serializer(rows, many=True).data)
