"""This module serves the list of what a patient takes, and records changes to it."""

from django.utils import timezone
from drf_spectacular.utils import extend_schema, inline_serializer
from rest_framework import serializers, status
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import PatientView
from patients.api.parsing import StrictSerializer
from patients.care.medications import change_medication, medication_history, taken_on


class MedicationSerializer(serializers.Serializer):
    name = serializers.CharField()
    dose = serializers.CharField(allow_null=True, help_text="Null if the drug was stopped.")
    since = serializers.DateField(help_text="The day of this dose, or of the stop.")
    event = serializers.IntegerField(
        source="event.pk",
        help_text="The id of the event that records this. Delete that event to undo a mistake.",
    )


class MedicationChangeSerializer(StrictSerializer):
    name = serializers.CharField(max_length=100)
    dose = serializers.CharField(
        max_length=100, allow_null=True, help_text='Such as "5 mg daily". Null stops the drug.'
    )
    day = serializers.DateField(required=False, help_text="Default: the patient's today.")


class MedicationQuery(serializers.Serializer):
    history = serializers.BooleanField(
        default=False, help_text="List every start, change and stop instead, oldest first."
    )


class MedicationList(PatientView):
    serializer_class = MedicationSerializer

    @extend_schema(
        summary="What a patient takes now",
        parameters=[MedicationQuery],
        responses=inline_serializer(
            "MedicationPage",
            {
                "next": serializers.URLField(allow_null=True),
                "results": MedicationSerializer(many=True),
            },
        ),
    )
    def get(self, request: Request, identifier: str) -> Response:
        patient, query = self.patient, MedicationQuery(data=request.query_params)
        query.is_valid(raise_exception=True)
        entries = medication_history(patient)
        if not query.validated_data["history"]:
            entries = taken_on(patient.local_day(timezone.now()), entries)
        return Response({"next": None, "results": self.get_serializer(entries, many=True).data})

    @extend_schema(
        summary="Start a drug, change its dose or stop it",
        request=MedicationChangeSerializer,
        responses={201: MedicationSerializer},
    )
    def post(self, request: Request, identifier: str) -> Response:
        patient, body = self.patient, MedicationChangeSerializer(data=request.data)
        body.is_valid(raise_exception=True)
        now = timezone.now()
        change = {"day": patient.local_day(now)} | body.validated_data
        entry = change_medication(patient, by=self.caller, now=now, **change)
        return Response(self.get_serializer(entry).data, status.HTTP_201_CREATED)
