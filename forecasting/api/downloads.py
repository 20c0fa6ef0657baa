"""Routes that answer with a picture or a table instead of JSON."""

from typing import Any

from django.http import HttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import renderers
from rest_framework.request import Request

from forecasting.charts.responses import patient_chart, recording_chart
from forecasting.recordings.samples import COLUMNS, sample_rows
from patients.api.base import PatientView, TeamView
from patients.api.spreadsheets import Csv
from patients.formats.spreadsheet import write_csv
from patients.models import Recording


# These renderers only let `?format=` and `Accept` choose a format. The views write the bytes.
class Svg(renderers.BaseRenderer):
    media_type, format = "image/svg+xml", "svg"


class Png(renderers.BaseRenderer):
    media_type, format = "image/png", "png"


@extend_schema(summary="A patient's readings, limits and forecasts", responses=OpenApiTypes.BINARY)
class PatientChart(PatientView):
    renderer_classes = [Svg, Png]

    def get(self, request: Request, identifier: str) -> HttpResponse:
        return patient_chart(self.patient, request.accepted_renderer.format)


class RecordingView(TeamView):
    queryset = Recording.objects.select_related("patient")
    lookup_field = "id"


@extend_schema(summary="A recording with its forecast and alerts", responses=OpenApiTypes.BINARY)
class RecordingChart(RecordingView):
    renderer_classes = [Svg, Png]

    def get(self, request: Request, **kwargs: Any) -> HttpResponse:
        return recording_chart(self.get_object(), request.accepted_renderer.format)


@extend_schema(summary="A recording's samples, forecasts and errors", responses=OpenApiTypes.STR)
class RecordingSamples(RecordingView):
    renderer_classes = [Csv]

    def get(self, request: Request, **kwargs: Any) -> HttpResponse:
        response = HttpResponse(content_type="text/csv; charset=utf-8")
        write_csv(response, COLUMNS, sample_rows(self.get_object()))
        return response
