"""These routes serve the live board, and end a shift.

The live board lists the wearables' recordings that are in progress, each with its latest value,
peak and forecast. Ending a recording's shift takes it off the board, so that its sensor is not
flagged as lost.
"""

from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.api.recording_routes import RecordingRows
from forecasting.recordings.board import Row, Status, live_board
from patients.api.base import TeamView
from patients.flags.lost_sensors import end_shift
from patients.models import Recording, RecordingState
from patients.security import polling


class LatestSerializer(serializers.Serializer):
    at = serializers.DateTimeField(source="value_at")
    value = serializers.FloatField(
        allow_null=True, help_text="Null if the sensor has given no temperature or heart rate."
    )


class PeakSerializer(serializers.Serializer):
    at = serializers.DateTimeField(source="peak_at", allow_null=True)
    value = serializers.FloatField(source="peak", allow_null=True)


class LiveForecastSerializer(serializers.Serializer):
    at = serializers.DateTimeField(help_text="The time that the forecast is for.")
    value = serializers.FloatField()
    lower_95 = serializers.FloatField(allow_null=True)
    upper_95 = serializers.FloatField(allow_null=True)
    limit = serializers.FloatField(
        allow_null=True, help_text="The next limit, if the temperature will soon reach it."
    )
    minutes_to_limit = serializers.IntegerField(allow_null=True, help_text="A rough estimate.")


class LiveRowSerializer(serializers.Serializer):
    patient = serializers.CharField(source="patient.identifier")
    recording = serializers.IntegerField(source="recording.pk")
    name = serializers.CharField(source="recording.name", help_text="The recording's name.")
    kind = serializers.ChoiceField(Recording.Kind.choices, source="recording.kind")
    state = serializers.ChoiceField([each.value for each in Status], source="status")
    unit = serializers.CharField(source="state.unit")
    latest = LatestSerializer(source="state")
    peak = PeakSerializer(source="state")
    forecast = serializers.SerializerMethodField(
        help_text="Null for beats, for a lost sensor, and in the first minutes after a break."
    )
    flags = serializers.SerializerMethodField(help_text="The ids of its unresolved flags.")

    @extend_schema_field(LiveForecastSerializer(allow_null=True))
    def get_forecast(self, row: Row) -> dict[str, Any] | None:
        if row.state.forecast is None or row.status == Status.LOST:
            return None
        forecast: dict[str, Any] = row.state.forecast | {
            "at": row.state.forecast["at"].replace("+00:00", "Z"),
            "limit": row.approach and row.approach.limit_c,
            "minutes_to_limit": row.approach and row.approach.minutes,
        }
        return forecast

    def get_flags(self, row: Row) -> list[int]:
        return [flag.pk for flag in row.flags]


class LiveBoardSerializer(serializers.Serializer):
    next = serializers.CharField(allow_null=True, help_text="Always null: the board is one page.")
    results = LiveRowSerializer(many=True)


class LiveBoard(TeamView):
    # The board is not paged. Rows change places with every sample, so paging could skip some.
    pagination_class = None
    queryset = RecordingState.objects.all()

    @extend_schema(summary="List the live recordings, gravest first", responses=LiveBoardSerializer)
    def get(self, request: Request) -> Response:
        rows = live_board(self.caller, timezone.now())
        polling.note_polled(request, [row.patient.pk for row in rows])
        return Response(LiveBoardSerializer({"next": None, "results": rows}).data)


class EndShift(RecordingRows):
    @extend_schema(
        summary="End a recording's shift",
        description="It leaves the live board, and its silence raises no flag.",
        request=None,
    )
    def post(self, request: Request, id: int) -> Response:
        end_shift(self.get_object(), by=self.caller, now=timezone.now())
        return Response(self.get_serializer(self.get_object()).data)
