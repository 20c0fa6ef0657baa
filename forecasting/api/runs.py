"""The routes that report on nights: their progress, counts, failures and accuracy."""

from typing import Any, get_type_hints

from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers

from forecasting.models import Run
from forecasting.nightly.summary import LiveAccuracy, Summary, recent_accuracy, summarise


class ProgressSerializer(serializers.Serializer):
    done = serializers.IntegerField()
    failed = serializers.IntegerField()
    total = serializers.IntegerField()


class FailureSerializer(serializers.Serializer):
    patient = serializers.CharField(allow_null=True)
    reason = serializers.CharField()


class LiveAccuracySerializer(serializers.Serializer):
    """Mean absolute errors of blend beside the mean of the last 32 days, for a day and for the
    8-day mean, and the share of days inside each interval."""

    def get_fields(self) -> dict[str, serializers.Field]:
        kinds = {
            str: serializers.CharField,
            int: serializers.IntegerField,
            float: serializers.FloatField,
        }
        types = get_type_hints(LiveAccuracy) | {"verdict": str}
        return {name: kinds[kind]() for name, kind in types.items()}


class RecentAccuracySerializer(serializers.ListSerializer):
    child = LiveAccuracySerializer()

    def get_attribute(self, instance: Any) -> list[LiveAccuracy]:
        return recent_accuracy(instance, self.context["request"].user)


class SummarySerializer(serializers.Serializer):
    """All but `chunks` counts the caller's patients alone."""

    chunks = ProgressSerializer()
    patients = serializers.IntegerField()
    patients_forecast = serializers.IntegerField()
    forecasts = serializers.IntegerField()
    without_forecast = serializers.DictField(child=serializers.IntegerField())
    recordings_analysed = serializers.IntegerField()
    accuracy = LiveAccuracySerializer(many=True, help_text="Of what came due that night.")
    failures = FailureSerializer(many=True)

    def get_attribute(self, instance: Any) -> Summary:
        return summarise(instance, self.context["request"].user)


class RunSerializer(serializers.ModelSerializer):
    summary = SummarySerializer()

    class Meta:
        model = Run
        fields = ["id", "as_of", "status", "started_at", "finished_at", "summary", "settings"]


class RunDetailSerializer(RunSerializer):
    recent_accuracy = RecentAccuracySerializer(help_text="Over the 28 nights up to this one.")

    class Meta(RunSerializer.Meta):
        fields = [*RunSerializer.Meta.fields, "recent_accuracy"]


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
    serializer_class = RunDetailSerializer
