from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers

from forecasting.models import Forecast, Run
from forecasting.nightly.summary import Summary, summarise


class ProgressSerializer(serializers.Serializer):
    done = serializers.IntegerField()
    failed = serializers.IntegerField()
    total = serializers.IntegerField()


class FailureSerializer(serializers.Serializer):
    patient = serializers.CharField(allow_null=True)
    reason = serializers.CharField()


class SummarySerializer(serializers.Serializer):
    """All but `chunks` counts the caller's patients alone."""

    chunks = ProgressSerializer()
    patients = serializers.IntegerField()
    patients_forecast = serializers.IntegerField()
    forecasts = serializers.IntegerField()
    without_forecast = serializers.DictField(child=serializers.IntegerField())
    failures = FailureSerializer(many=True)

    def get_attribute(self, instance: Any) -> Summary:
        return summarise(instance, Forecast.objects.visible_to(self.context["request"].user))


class RunSerializer(serializers.ModelSerializer):
    summary = SummarySerializer()

    class Meta:
        model = Run
        fields = ["id", "as_of", "status", "started_at", "finished_at", "summary", "settings"]


class RunView(generics.GenericAPIView):
    """A night is the whole site's, so every caller sees that it ran."""

    queryset = Run.objects.order_by("-as_of")
    serializer_class = RunSerializer
    lookup_field = "id"


@extend_schema(summary="List the nights, newest first")
class RunList(RunView, generics.ListAPIView):
    pass


@extend_schema(summary="Read a night's progress, counts and failures")
class RunDetail(RunView, generics.RetrieveAPIView):
    pass
