"""This module serves the preview of who would be flagged or cleared under other limits."""

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.treatment.preview import MOST_PATIENTS, preview_plan_limits
from patients.api.base import TeamView
from patients.api.parsing import StrictSerializer
from patients.api.patients import NameField, OwnLimitsSerializer
from patients.care.months import patients_of
from patients.models import CarePlan
from patients.security import audit


class TriedLimitsSerializer(OwnLimitsSerializer):
    """These replace the care plan's limits. Null turns an optional rule off."""


class TrialSerializer(StrictSerializer):
    """These are the limits to try, and the patients to try them on."""

    limits = TriedLimitsSerializer()
    care_plan = NameField(
        slug_field="code",
        queryset=CarePlan.objects.all(),
        required=False,
        help_text="Try them on this plan alone. Default: on every plan.",
    )
    team = serializers.CharField(required=False, help_text="Default: all of yours.")


class EffectSerializer(serializers.Serializer):
    patient = serializers.CharField(source="patient.identifier")
    raised = serializers.ListField(child=serializers.CharField(), help_text="Kinds of flag.")
    cleared = serializers.ListField(child=serializers.CharField())


class PreviewSerializer(serializers.Serializer):
    added = serializers.ListField(
        child=serializers.CharField(), help_text="Patients with no live flag, who would have one."
    )
    removed = serializers.ListField(
        child=serializers.CharField(), help_text="Patients with a live flag, who would have none."
    )
    effects = EffectSerializer(
        many=True, help_text="One entry for each patient whose flags would differ."
    )
    patients = serializers.IntegerField()
    patients_tried = serializers.IntegerField(
        help_text=f"How many of them were tried: at most the first {MOST_PATIENTS}."
    )


class LimitsPreview(TeamView):
    """Nothing is stored. A patient's own limits still come before the plan's."""

    serializer_class = PreviewSerializer

    @extend_schema(summary="Who would be flagged under other limits", request=TrialSerializer)
    def post(self, request: Request) -> Response:
        body = TrialSerializer(data=request.data)
        body.is_valid(raise_exception=True)
        trial = body.validated_data
        patients = patients_of(self.caller, trial.get("team"))
        if "care_plan" in trial:
            patients = patients.filter(care_plan=trial["care_plan"])
        preview = preview_plan_limits(patients, trial["limits"], now=timezone.now())
        audit.note(request, [effect.patient for effect in preview.effects])
        return Response(self.get_serializer(preview).data)
