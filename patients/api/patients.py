"""The API routes that list, enrol, read and change patients."""

from typing import Any

import django_filters
from django.db import IntegrityError, transaction
from django.db.models import QuerySet
from django.http import Http404
from django.utils import timezone
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_field, extend_schema_view
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import PatientView, TeamView
from patients.api.etags import IF_MATCH, check_if_match, etag_of
from patients.api.parsing import StrictSerializer
from patients.care.saving import save_patient
from patients.identifiers import MAX_IDENTIFIER_LENGTH, normalise_identifier
from patients.limits import LIMIT_NAMES
from patients.models import CarePlan, CareTeam, Patient
from patients.models.people import default_care_plan, lock_patients


class LimitsSerializer(serializers.Serializer):
    """Pressures are in mmHg. Null means that a rule is off."""

    def get_fields(self) -> dict[str, serializers.Field]:
        return _limit_fields()


class OwnLimitsSerializer(StrictSerializer):
    """These are the patient's own limits. Where one is null, the care plan's applies."""

    def get_fields(self) -> dict[str, serializers.Field]:
        return _limit_fields()


def _limit_fields() -> dict[str, serializers.Field]:
    kinds: dict[str, Any] = {
        "BooleanField": serializers.BooleanField,
        "FloatField": serializers.FloatField,
        "PositiveSmallIntegerField": serializers.IntegerField,
    }
    return {
        name: kinds[type(Patient._meta.get_field(name)).__name__](required=False, allow_null=True)
        for name in LIMIT_NAMES
    }


@extend_schema_field(OpenApiTypes.STR)
class NameField(serializers.SlugRelatedField):
    """This field finds a row by its name, which is first checked as ordinary text."""

    def to_internal_value(self, data: Any) -> Any:
        return super().to_internal_value(serializers.CharField().run_validation(data))


class TeamField(NameField):
    def get_queryset(self) -> QuerySet[CareTeam]:
        return CareTeam.objects.visible_to(self.context["request"].user)


class OptionalText(serializers.CharField):
    """This text field is cleared by null as well as by empty text."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(required=False, allow_blank=True, allow_null=True, **kwargs)

    def run_validation(self, *args: Any, **kwargs: Any) -> str:
        return super().run_validation(*args, **kwargs) or ""


class PatientSerializer(StrictSerializer):
    identifier = serializers.CharField(max_length=MAX_IDENTIFIER_LENGTH)
    name = OptionalText()
    birth_date = serializers.DateField(required=False, allow_null=True)
    phone = OptionalText()
    team = TeamField(slug_field="name")
    time_zone = serializers.CharField(required=False, help_text="Such as Europe/London.")
    care_plan = NameField(slug_field="code", queryset=CarePlan.objects.all(), required=False)
    monitoring = serializers.ChoiceField(Patient.Monitoring.choices, required=False)
    paused_until = serializers.DateField(
        required=False,
        allow_null=True,
        # A full timestamp is accepted too, and its date is used.
        input_formats=["iso-8601", "%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%dT%H:%M:%S.%f%z"],
        help_text="The last day of a pause. Null pauses until further notice.",
    )
    ended_reason = serializers.ChoiceField(
        Patient.EndedReason.choices,
        required=False,
        allow_null=True,
        help_text="Why monitoring ended. Only allowed if `monitoring` is `ended`.",
    )
    postpartum_until = serializers.DateField(
        required=False,
        allow_null=True,
        help_text="The last day on which pregnancy's limits apply to single readings. Null ends "
        "them.",
    )
    limits = LimitsSerializer(read_only=True, help_text="The limits in force.")
    own_limits = OwnLimitsSerializer(source="*", required=False)
    enrolled_at = serializers.DateTimeField(read_only=True)

    def validate_identifier(self, identifier: str) -> str:
        return normalise_identifier(identifier)

    def validate_ended_reason(self, reason: str | None) -> str:
        return reason or ""

    def to_representation(self, instance: Patient) -> dict[str, Any]:
        shown = super().to_representation(instance)
        shown["ended_reason"] = instance.ended_reason or None
        return shown

    def create(self, validated_data: dict[str, Any]) -> Patient:
        return self.update(Patient(care_plan_id=default_care_plan()), validated_data)

    def update(self, instance: Patient, validated_data: dict[str, Any]) -> Patient:
        for name, value in validated_data.items():
            setattr(instance, name, value)
        if validated_data.get("paused_until") and instance.monitoring != Patient.Monitoring.PAUSED:
            raise serializers.ValidationError({"paused_until": "Set monitoring to paused as well."})
        if validated_data.get("ended_reason") and instance.monitoring != Patient.Monitoring.ENDED:
            raise serializers.ValidationError({"ended_reason": "Set monitoring to ended as well."})
        instance.full_clean()
        try:
            save_patient(instance, now=timezone.now(), by=self.context["request"].user)
        except IntegrityError:
            raise serializers.ValidationError(
                {"identifier": "Another patient has just been given this identifier."}
            ) from None
        return instance


class PatientFilter(django_filters.FilterSet):
    team = django_filters.CharFilter(field_name="team__name")
    care_plan = django_filters.CharFilter(field_name="care_plan__code")
    monitoring = django_filters.ChoiceFilter(choices=Patient.Monitoring.choices)
    birth_date = django_filters.DateFilter()
    search = django_filters.CharFilter(
        method=lambda patients, _, text: patients.matching(text),
        help_text="Part of an identifier, name or telephone number.",
    )


@extend_schema_view(
    get=extend_schema(summary="List patients"), post=extend_schema(summary="Enrol a patient")
)
class PatientList(TeamView, generics.ListCreateAPIView):
    queryset = Patient.objects.select_related("team", "care_plan").order_by("identifier")
    serializer_class = PatientSerializer
    filterset_class = PatientFilter

    def perform_create(self, serializer: serializers.BaseSerializer) -> None:
        self.log([serializer.save()])


class PatientDetail(PatientView):
    serializer_class = PatientSerializer

    @extend_schema(summary="Read a patient")
    def get(self, request: Request, identifier: str) -> Response:
        return _with_etag(self.get_serializer(self.patient).data)

    @extend_schema(
        summary="Change a patient's details, care plan, limits, team or time zone",
        parameters=[IF_MATCH],
    )
    @transaction.atomic
    def patch(self, request: Request, identifier: str) -> Response:
        # Read the patient again under the lock, so that this cannot undo a simultaneous change.
        patient = lock_patients([self.patient.pk]).get(self.patient.pk)
        if patient is None:
            raise Http404("The patient has just been merged or erased.")
        if "If-Match" in request.headers:
            check_if_match(request, etag_of(self.get_serializer(patient).data))
        serializer = self.get_serializer(patient, data=request.data, partial=True)
        serializer.is_valid(raise_exception=True)
        serializer.save()
        return _with_etag(serializer.data)


def _with_etag(data: Any) -> Response:
    return Response(data, headers={"ETag": etag_of(data)})
