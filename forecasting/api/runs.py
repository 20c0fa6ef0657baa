"""The routes that report on nights: their progress, counts, failures and accuracy.

A night, stored as a Run, is the daily run that forecasts and judges every patient. Its work is
split into chunks of patients, and its progress is counted in chunks.
"""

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
    """This compares one measure's past forecasts (method `blend`) with what was then measured.

    `day_mae` is the mean absolute error for one day, and `mean_mae` that for the 8-day mean. The
    baseline predicts the mean of the last 32 days. `cover_80` and `cover_95` are the shares of days
    that fell inside the 80% and 95% intervals.
    """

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
    """These counts cover only the caller's patients, except `chunks`, which is the whole site's."""

    chunks = ProgressSerializer()
    patients = serializers.IntegerField()
    patients_forecast = serializers.IntegerField()
    forecasts = serializers.IntegerField()
    without_forecast = serializers.DictField(child=serializers.IntegerField())
    recordings_analysed = serializers.IntegerField()
    accuracy = LiveAccuracySerializer(
        many=True,
        help_text="The accuracy of the earlier forecasts whose outcome was known that night.",
    )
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
