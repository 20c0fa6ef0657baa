"""This module has the API's routes for care plans, and for who changed a patient or a plan."""

from typing import Any

from django.shortcuts import get_object_or_404
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import PatientView
from patients.api.patients import LimitsSerializer
from patients.care.history import patient_history, plan_history, sentence
from patients.models import Amendment, CarePlan


class FieldChangeSerializer(serializers.Serializer):
    """`old` and `new` are null for a name, birth date or telephone number."""

    field = serializers.CharField()
    old = serializers.JSONField(allow_null=True)
    new = serializers.JSONField(allow_null=True)
    old_from_plan = serializers.BooleanField(
        required=False,
        help_text="For a patient's limit: whether the old value came from the care plan.",
    )
    new_from_plan = serializers.BooleanField(required=False)


class AmendmentSerializer(serializers.ModelSerializer):
    by = serializers.CharField(source="by.username", allow_null=True)
    care_plan = serializers.CharField(
        source="care_plan.code", allow_null=True, help_text="If the plan itself was changed."
    )
    changes = FieldChangeSerializer(many=True)
    text = serializers.SerializerMethodField()

    class Meta:
        model = Amendment
        fields = ["id", "at", "by", "kind", "care_plan", "changes", "text"]

    def get_text(self, amendment: Amendment) -> str:
        return sentence(amendment)


class CarePlanSerializer(serializers.ModelSerializer):
    limits = LimitsSerializer(source="*")

    class Meta:
        model = CarePlan
        fields = ["code", "name", "is_default", "limits", "heat_rule"]


class PatientHistory(PatientView):
    queryset = Amendment.objects.none()
    serializer_class = AmendmentSerializer

    @extend_schema(
        summary="Who changed what on a patient, and on their care plan, newest first",
        responses=AmendmentSerializer(many=True),
    )
    def get(self, request: Request, identifier: str) -> Response:
        page = self.paginate_queryset(patient_history(self.patient))
        return self.get_paginated_response(self.get_serializer(page, many=True).data)


@extend_schema(summary="List care plans")
class CarePlanList(generics.ListAPIView):
    queryset = CarePlan.objects.order_by("id")
    serializer_class = CarePlanSerializer


@extend_schema(summary="Who changed what on a care plan, newest first")
class CarePlanHistory(generics.ListAPIView):
    queryset = Amendment.objects.none()
    serializer_class = AmendmentSerializer

    def get_queryset(self) -> Any:
        return plan_history(get_object_or_404(CarePlan, code=self.kwargs["code"]))
