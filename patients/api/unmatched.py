"""These routes serve the inbox: readings sent for a patient unknown to the sender's teams.

Staff either match such a reading to a patient, which stores it in that record, or dismiss it.
"""

from typing import Any

import django_filters
from django.db import transaction
from django.db.models import QuerySet
from django.http import Http404
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import TeamView
from patients.api.parsing import StrictSerializer
from patients.identifiers import normalise_identifier
from patients.ingest import matching
from patients.measures import MEASURES
from patients.models import Patient, UnmatchedReading
from patients.security import audit


class UnmatchedSerializer(serializers.ModelSerializer):
    """A reading that waits for somebody to say whose it is."""

    measured_at = serializers.SerializerMethodField(
        help_text="A time that was sent with no offset is shown in the site's zone."
    )
    sender = serializers.CharField(source="sender.username", read_only=True, allow_null=True)

    class Meta:
        model = UnmatchedReading
        fields = ["id", "identifier", "measured_at", "dangerous"]
        fields += ["irregular", "note", "sender", "received_at"]

    def get_fields(self) -> dict[str, serializers.Field]:
        measures: dict[str, serializers.Field] = {
            name: serializers.FloatField(source=f"values.{name}", read_only=True, allow_null=True)
            for name in MEASURES
        }
        return super().get_fields() | measures

    @extend_schema_field(OpenApiTypes.DATETIME)
    def get_measured_at(self, reading: UnmatchedReading) -> str:
        return reading.measured_at.isoformat()


class MatchSerializer(StrictSerializer):
    patient = serializers.CharField(help_text="The identifier of the patient whose reading it is.")

    def validate_patient(self, identifier: str) -> Patient:
        visible = Patient.objects.visible_to(self.context["request"].user)
        patient = visible.named(normalise_identifier(identifier)).first()
        if not patient:
            raise serializers.ValidationError("No patient of your teams has this identifier.")
        return patient


class UnmatchedFilter(django_filters.FilterSet):
    identifier = django_filters.CharFilter()
    dangerous = django_filters.BooleanFilter()


class UnmatchedView(TeamView):
    queryset = UnmatchedReading.objects.select_related("sender").order_by("-id")
    serializer_class = UnmatchedSerializer
    lookup_field = "id"

    def get_queryset(self) -> QuerySet:
        return super().get_queryset().waiting(timezone.now())  # type: ignore[attr-defined, no-any-return]

    def log(self, rows: list[Any]) -> None:
        """Write a read to the audit log. A POST logs its change itself, along with making it."""
        if self.request.method != "POST":
            audit.record_inbox_access(self.request, rows)


@extend_schema(summary="List the readings that were sent for unknown patients, newest first")
class UnmatchedList(UnmatchedView, generics.ListAPIView):
    filterset_class = UnmatchedFilter


@extend_schema(summary="Read a reading that was sent for an unknown patient")
class UnmatchedDetail(UnmatchedView, generics.RetrieveAPIView):
    pass


class Match(UnmatchedView):
    @extend_schema(summary="Store and judge the reading as a patient's", request=MatchSerializer)
    def post(self, request: Request, id: int) -> Response:
        reading = self.get_object()
        asked = MatchSerializer(data=request.data, context={"request": request})
        asked.is_valid(raise_exception=True)
        patient = asked.validated_data["patient"]
        chosen = UnmatchedReading.objects.filter(pk=reading.pk)
        if not matching.match(chosen, patient, by=self.caller, now=timezone.now()):
            raise Http404("A colleague has just dealt with this reading.")
        audit.note(request, [patient], changed=True)
        return Response(self.get_serializer(reading).data)


class Dismiss(UnmatchedView):
    @extend_schema(summary="Drop the reading", request=None)
    def post(self, request: Request, id: int) -> Response:
        reading = self.get_object()
        with transaction.atomic():
            audit.record_inbox_access(request, [reading], changed=True)
            matching.dismiss(UnmatchedReading.objects.filter(pk=reading.pk), by=self.caller)
        return Response(self.get_serializer(reading).data)
