import csv
import io
from dataclasses import replace
from typing import IO, Any, get_args

from django.db.models import QuerySet
from django.utils import timezone
from drf_spectacular.utils import OpenApiResponse, extend_schema
from rest_framework import generics, serializers, status
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.models import Analysis
from patients.api.base import PatientView, TeamView
from patients.api.imports import RefusedLineSerializer
from patients.api.parsing import JSONParser, StrictSerializer
from patients.formats.ceilings import MAX_COLUMNS
from patients.formats.recordings.reader import MAX_RECORDING_NAME_LENGTH, read_recordings
from patients.formats.rows import FileRefusedError
from patients.formats.times.parsing import DateOrder, parse_time
from patients.ingest import store_recordings
from patients.models import Recording
from patients.refusals import RowError


class AnalysisSerializer(serializers.ModelSerializer):
    model_version = serializers.IntegerField(
        source="model_id", allow_null=True, help_text="Null for the built-in model, and for beats."
    )

    class Meta:
        model = Analysis
        fields = ["at", "is_current", "settings", "model_version", "findings", "error"]


class RecordingSerializer(serializers.ModelSerializer):
    patient = serializers.CharField(source="patient.identifier")
    features = serializers.ListField(child=serializers.CharField())
    analysis = AnalysisSerializer(allow_null=True, help_text="Beats are analysed by the night.")

    class Meta:
        model = Recording
        fields = [
            *("id", "patient", "name", "kind", "start", "samples", "last_second", "features"),
            *("received_at", "analysis"),
        ]


class SamplesSerializer(StrictSerializer):
    """Samples for a new recording, or for the one of this name."""

    recording = serializers.CharField(max_length=MAX_RECORDING_NAME_LENGTH, required=False)
    start = serializers.CharField(
        required=False, help_text="The time of second 0; with no offset, in the patient's zone."
    )
    samples = serializers.ListField(
        child=serializers.DictField(),
        required=False,
        help_text='Such as {"seconds": 60, "core_temp_c": 37.4}.',
    )
    file = serializers.FileField(required=False, help_text="Instead of `samples`.")
    date_order = serializers.ChoiceField(get_args(DateOrder), required=False)

    def validate_start(self, text: str) -> Any:
        try:
            return parse_time(text)
        except RowError:
            raise serializers.ValidationError("Write it as in 2026-03-04T08:30:00+01:00.") from None

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        if bool(attrs.get("samples")) == ("file" in attrs):
            raise serializers.ValidationError({"samples": "Send either samples or a file."})
        if "file" in attrs:
            stem = attrs["file"].name.rpartition(".")[0][:MAX_RECORDING_NAME_LENGTH]
            return {"recording": stem} | attrs
        # A default name would set each day's samples against those of the day before.
        if "recording" not in attrs and not all("recording" in each for each in attrs["samples"]):
            raise serializers.ValidationError({"recording": "Name the recording."})
        return attrs


class AppendedSerializer(serializers.Serializer):
    id = serializers.IntegerField(source="recording.pk")
    name = serializers.CharField(source="recording.name")
    kind = serializers.ChoiceField(Recording.Kind.choices, source="recording.kind")
    new = serializers.IntegerField()
    known = serializers.IntegerField()


class SamplesReceiptSerializer(serializers.Serializer):
    """In JSON, a refusal's `line` counts the samples from 1."""

    recordings = AppendedSerializer(source="appended", many=True)
    refusals = RefusedLineSerializer(many=True)
    problems = serializers.ListField(child=serializers.CharField())
    notes = serializers.ListField(child=serializers.CharField())


class RecordingRows(TeamView):
    queryset = (
        Recording.objects.select_related("patient", "analysis")
        .defer("packed", "analysis__packed")
        .order_by("-id")
    )
    serializer_class = RecordingSerializer
    lookup_field = "id"


@extend_schema(summary="Read a recording with its analysis")
class RecordingDetail(RecordingRows, generics.RetrieveAPIView):
    pass


@extend_schema(summary="List a patient's recordings, newest first")
class RecordingList(RecordingRows, PatientView, generics.ListAPIView):
    parser_classes = [JSONParser, MultiPartParser]
    takes_uploads = True

    def filter_queryset(self, queryset: QuerySet) -> QuerySet:
        return queryset.filter(patient=self.patient)

    @extend_schema(
        summary="Start or extend a recording",
        description="Core temperature is analysed and flagged before the answer is sent.",
        request=SamplesSerializer,
        responses={
            200: OpenApiResponse(SamplesReceiptSerializer, "Every sample was already known."),
            201: OpenApiResponse(SamplesReceiptSerializer, "Every sample is stored."),
            207: OpenApiResponse(SamplesReceiptSerializer, "Some were refused."),
        },
    )
    def post(self, request: Request, identifier: str) -> Response:
        # The methods are slow to load, and most requests need none of them.
        from forecasting.recordings.analyses import analyse_on_arrival

        patient, now = self.patient, timezone.now()
        is_bare_list = isinstance(request.data, list)
        upload = SamplesSerializer(data={"samples": request.data} if is_bare_list else request.data)
        upload.is_valid(raise_exception=True)
        given = upload.validated_data
        field = "file" if "file" in given else "samples"
        try:
            found = read_recordings(
                given.get("file") or _as_table(given["samples"]),
                patient=patient.identifier,
                recording=given.get("recording"),
                date_order=given.get("date_order"),
            )
        except FileRefusedError as error:
            raise serializers.ValidationError({field: str(error)}) from None
        if field == "samples":
            found.refusals = [replace(each, line=each.line - 1) for each in found.refusals]
        receipt = store_recordings(found, now=now, start=given.get("start"), only=patient)
        analyse_on_arrival((each.recording for each in receipt.appended), now=now)

        faults = [
            *receipt.problems,
            *(f"line {each.line}: {each.reason}" for each in receipt.refusals),
        ]
        if not receipt.appended:
            raise serializers.ValidationError({field: faults[:100] or "There are no samples."})
        is_new = any(each.new for each in receipt.appended)
        stored = status.HTTP_201_CREATED if is_new else status.HTTP_200_OK
        code = status.HTTP_207_MULTI_STATUS if faults else stored
        return Response(SamplesReceiptSerializer(receipt).data, code)


def _as_table(samples: list[dict[str, Any]]) -> IO[bytes]:
    """JSON goes through the reader of files, so that both are understood and refused alike."""
    names = list(dict.fromkeys(name for sample in samples for name in sample))
    if len(names) > MAX_COLUMNS:
        raise FileRefusedError(f"the samples have more than {MAX_COLUMNS} different fields")
    table = io.StringIO()
    rows: list[list[Any]] = [names, *([sample.get(name) for name in names] for sample in samples)]
    csv.writer(table, delimiter="\t").writerows(
        ["" if cell is None else " ".join(str(cell).split()) for cell in row] for row in rows
    )
    return io.BytesIO(table.getvalue().encode(errors="replace"))
