"""These routes take in a patient's samples, and show recordings with their analyses.

A recording is a wearable's series of samples, either of core temperature or of heartbeat features
("beats"). Samples arrive as JSON or as a file, and are added to the recording of the given name.
"""

from typing import Any

from django.db.models import QuerySet
from django.utils import timezone
from drf_spectacular.utils import OpenApiResponse, extend_schema, extend_schema_serializer
from rest_framework import generics, serializers, status
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.models import Analysis
from patients import changes
from patients.api.base import PatientView, TeamView
from patients.api.imports import FileOptionsSerializer
from patients.api.parsing import JSONParser
from patients.api.reports import RefusedLineSerializer
from patients.formats.recordings.json_samples import read_samples
from patients.formats.rows import FileRefusedError
from patients.imports import ImportOptions, import_file
from patients.ingest import store_recordings
from patients.ingest.samples import Receipt, zone_for
from patients.models import Import, Recording
from patients.zones import validate_time_zone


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
    analysis = AnalysisSerializer(
        allow_null=True, help_text="Heartbeat recordings get theirs in the nightly run."
    )
    ended_at = serializers.DateTimeField(
        source="state.ended_at", allow_null=True, help_text="When its shift was ended, if it was."
    )

    class Meta:
        model = Recording
        fields = [
            *("id", "patient", "name", "kind", "start", "samples", "last_second", "features"),
            *("received_at", "analysis", "ended_at"),
        ]

    def to_representation(self, recording: Recording) -> dict[str, Any]:
        """Return the recording, first analysing a core temperature anew if that is out of date.

        When samples arrive only the recording's end is examined, so the full analysis may be stale.
        """
        stored = getattr(recording, "analysis", None)
        if recording.kind == Recording.Kind.CORE and not (stored and stored.is_current):
            # The methods are slow to load, and most requests need none of them.
            from forecasting.recordings.analyses import analyse

            analysis = analyse(recording.pk, now=timezone.now())
            if analysis:
                recording = analysis.recording
        return super().to_representation(recording)


class SamplesSerializer(FileOptionsSerializer):
    """Samples for a new recording, or for the one of this name."""

    samples = serializers.ListField(
        child=serializers.DictField(),
        required=False,
        help_text='Such as {"seconds": 60, "core_temp_c": 37.4}.',
    )
    file = serializers.FileField(required=False, help_text="Instead of `samples`.")

    def validate_timezone(self, name: str) -> str:
        validate_time_zone(name)
        return name

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        if bool(attrs.get("samples")) == ("file" in attrs):
            raise serializers.ValidationError({"samples": "Send either samples or a file."})
        if "file" in attrs:
            return attrs
        if attrs.get("columns") or "encoding" in attrs:
            raise serializers.ValidationError({"samples": "column and encoding are for a file."})
        # Require a name. Under a default one, each day's samples would clash with the last day's.
        if "recording" not in attrs and not all("recording" in each for each in attrs["samples"]):
            raise serializers.ValidationError({"recording": "Name the recording."})
        return attrs


@extend_schema_serializer(component_name="Samples", exclude_fields=["file", "column", "encoding"])
class _SamplesAsJsonSerializer(SamplesSerializer):
    """Samples for a new recording, or for the one of this name."""


@extend_schema_serializer(component_name="SamplesFile")
class _SamplesAsFileSerializer(FileOptionsSerializer):
    """A file of samples for a new recording, or for the one of this name."""

    file = serializers.FileField()


class AppendedSerializer(serializers.Serializer):
    id = serializers.IntegerField(
        source="recording.pk", allow_null=True, help_text="Null in a dry run, if it is new."
    )
    name = serializers.CharField(source="recording.name")
    kind = serializers.ChoiceField(Recording.Kind.choices, source="recording.kind")
    new = serializers.IntegerField()
    known = serializers.IntegerField()


class SamplesReceiptSerializer(serializers.Serializer):
    """This says what was stored and refused. For JSON, `line` is the sample's place, from 1."""

    recordings = AppendedSerializer(source="appended", many=True)
    refusals = RefusedLineSerializer(many=True)
    problems = serializers.ListField(child=serializers.CharField())
    notes = serializers.ListField(child=serializers.CharField())
    report = serializers.IntegerField(
        source="import_key", allow_null=True, help_text="For a file, its report under imports/."
    )


class RecordingRows(TeamView):
    """This is the base of the routes that serve recordings, without loading their samples."""

    queryset = (
        Recording.objects.select_related("patient", "analysis", "state")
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
        description="Heat, extreme rates and pauses are flagged before the answer is sent.",
        # With one schema for both, a generated client sends each body as both at once.
        request={
            "application/json": _SamplesAsJsonSerializer,
            "multipart/form-data": _SamplesAsFileSerializer,
        },
        responses={
            200: OpenApiResponse(
                SamplesReceiptSerializer, "Every sample was already known, or it was a dry run."
            ),
            201: OpenApiResponse(SamplesReceiptSerializer, "Every sample is stored."),
            207: OpenApiResponse(SamplesReceiptSerializer, "Some were refused."),
        },
    )
    def post(self, request: Request, identifier: str) -> Response:
        patient = self.patient
        is_bare_list = isinstance(request.data, list)
        upload = SamplesSerializer(data={"samples": request.data} if is_bare_list else request.data)
        upload.is_valid(raise_exception=True)
        given = dict(upload.validated_data)
        file, samples = given.pop("file", None), given.pop("samples", None)
        options = ImportOptions(patient=patient.identifier, kind=Import.Kind.RECORDINGS, **given)
        field = "file" if file else "samples"
        try:
            receipt = self._import(file, options) if file else self._store(samples, options)
        except FileRefusedError as error:
            raise serializers.ValidationError({field: str(error)}) from None

        faults = [
            *receipt.problems,
            *(f"line {each.line}: {each.reason}" for each in receipt.refusals),
        ]
        if not receipt.appended:
            raise serializers.ValidationError({field: faults[:100] or "There are no samples."})
        if faults:
            code: int = status.HTTP_207_MULTI_STATUS
        elif receipt.report.new and not options.dry_run:
            code = status.HTTP_201_CREATED
        else:
            code = status.HTTP_200_OK
        return Response(SamplesReceiptSerializer(receipt).data, code)

    def _import(self, file: Any, options: ImportOptions) -> Receipt:
        """Import an uploaded file, which leaves a report and can be undone."""
        receipts: list[Receipt] = []
        report = import_file(
            file,
            name=file.name,
            options=options,
            now=timezone.now(),
            by=self.caller,
            on_receipt=receipts.append,
            only=self.patient,
        )
        if report.error:
            raise FileRefusedError(report.error)
        return receipts[0]

    def _store(self, samples: list[dict[str, Any]], options: ImportOptions) -> Receipt:
        """Store samples that came as JSON, and have them analysed.

        They leave no import report, since a stream would leave one every minute.
        """
        patient, now = self.patient, timezone.now()
        found = read_samples(
            samples,
            patient=patient.identifier,
            recording=options.recording,
            date_order=options.date_order,
            zones=lambda _, clock: zone_for(patient, clock, named=options.time_zone),
        )
        receipt = store_recordings(
            found,
            now=now,
            start=options.start,
            only=patient,
            time_zone=options.time_zone,
            dry_run=options.dry_run,
        )
        if not options.dry_run:
            changes.analyse_new_samples(receipt.changed_from, now=now)
        return receipt
