"""The `imports/` routes, which take a file of readings or recordings and give the report on it."""

import re
from typing import Any, get_args

from django.urls import reverse
from django.utils import timezone
from drf_spectacular.utils import OpenApiParameter, OpenApiResponse, extend_schema
from rest_framework import generics, serializers, status
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import TeamView
from patients.api.jobs import JobSerializer
from patients.api.parsing import StrictSerializer
from patients.api.patients import TeamField
from patients.api.reports import ImportSerializer
from patients.formats.recordings.reader import MAX_RECORDING_NAME_LENGTH
from patients.formats.rows import FileRefusedError
from patients.formats.times.parsing import DateOrder
from patients.imports import ImportOptions, import_file, start_import
from patients.imports.options import parse_start
from patients.models import Import, Reading

_RESPOND_ASYNC = re.compile(r"(^|,)\s*respond-async\s*($|[,;])", re.IGNORECASE)


class FileOptionsSerializer(StrictSerializer):
    """These are the options of every route that takes a file."""

    timezone = serializers.CharField(source="time_zone", required=False)
    date_order = serializers.ChoiceField(get_args(DateOrder), required=False)
    column = serializers.ListField(
        source="columns",
        child=serializers.CharField(),
        required=False,
        help_text="What a column holds, as MEANING=HEADER, such as `systolic=Upper value`.",
    )
    encoding = serializers.CharField(
        required=False, help_text="A table's text encoding, such as cp1251."
    )
    dry_run = serializers.BooleanField(default=False)
    recording = serializers.CharField(
        max_length=MAX_RECORDING_NAME_LENGTH,
        required=False,
        help_text="The recording's name. By default, the file's name.",
    )
    start = serializers.CharField(
        required=False,
        help_text="The time of a recording's second 0; with no offset, in the patient's zone.",
    )

    def validate_start(self, text: str) -> Any:
        return parse_start(text)


class UploadSerializer(FileOptionsSerializer):
    file = serializers.FileField()
    kind = serializers.ChoiceField(Import.Kind.choices, default=Import.Kind.READINGS)
    patient = serializers.CharField(
        required=False, help_text="The patient for rows that name none."
    )
    team = TeamField(
        slug_field="name", required=False, help_text="Unknown patients are enrolled in it."
    )
    entry = serializers.ChoiceField(Reading.Entry.choices, required=False)
    identifier_system = serializers.CharField(
        required=False, help_text="For FHIR, the system of the clinic's identifiers, or `id`."
    )
    source = serializers.CharField(  # type: ignore[assignment]
        required=False, help_text="For FHIR, the server that gave the Observations their ids."
    )

    def validate_team(self, team: Any) -> str:
        return str(team.name)


class ImportView(TeamView):
    queryset = Import.objects.select_related("team").order_by("-id")
    serializer_class = ImportSerializer
    lookup_field = "id"


@extend_schema(summary="Read an import's report")
class ImportDetail(ImportView, generics.RetrieveAPIView):
    pass


@extend_schema(summary="List imports, newest first")
class ImportList(ImportView, generics.ListAPIView):
    parser_classes = [MultiPartParser]
    takes_uploads = True

    @extend_schema(
        summary="Import a file of readings or recordings",
        request=UploadSerializer,
        parameters=[
            OpenApiParameter(
                "Prefer",
                location="header",
                description="`respond-async` imports in the background, unless it is a dry run.",
            )
        ],
        responses={
            200: OpenApiResponse(ImportSerializer, "A dry run with no refusal."),
            201: OpenApiResponse(ImportSerializer, "Every row is stored, known or skipped."),
            202: OpenApiResponse(JobSerializer, "The file is kept. `Location` is its job."),
            207: OpenApiResponse(ImportSerializer, "Some rows were refused."),
        },
    )
    def post(self, request: Request) -> Response:
        upload = UploadSerializer(data=request.data, context={"request": request})
        upload.is_valid(raise_exception=True)
        options = dict(upload.validated_data)
        file = options.pop("file")
        prefers_background = _RESPOND_ASYNC.search(request.headers.get("Prefer", ""))
        if prefers_background and not options["dry_run"]:
            return self._start_in_background(file, ImportOptions(**options))
        report = import_file(
            file,
            name=file.name,
            options=ImportOptions(**options),
            now=timezone.now(),
            by=self.caller,
        )
        if report.error:
            raise serializers.ValidationError({"file": report.error})
        # A dry run's report is not saved, and so has no key.
        if report.pk:
            self.log(list(report.patients.all()))
        stored = status.HTTP_201_CREATED if report.pk else status.HTTP_200_OK
        code = status.HTTP_207_MULTI_STATUS if report.refused else stored
        return Response(self.get_serializer(report).data, code)

    def _start_in_background(self, file: Any, options: ImportOptions) -> Response:
        try:
            job = start_import(
                file, name=file.name, options=options, now=timezone.now(), by=self.caller
            )
        except FileRefusedError as error:
            raise serializers.ValidationError({"file": str(error)}) from None
        headers = {"Location": reverse("job", args=[job.pk]), "Preference-Applied": "respond-async"}
        shown = JobSerializer(job, context=self.get_serializer_context())
        return Response(shown.data, status.HTTP_202_ACCEPTED, headers=headers)
