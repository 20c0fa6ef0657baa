"""This module returns charts as HTTP responses, in SVG or PNG.

Matplotlib is slow to load, so it is imported only inside the functions that need it.
"""

from django.http import HttpResponse
from django.utils import timezone

from forecasting.charts.layout import lay_out
from forecasting.charts.svg import to_svg
from patients.models import Patient, Recording


def patient_chart(patient: Patient, format: str = "svg") -> HttpResponse:
    # This loads the forecasting methods, and every command loads the admin, which imports us.
    from forecasting.charts.patient import patient_picture

    sheet = lay_out(patient_picture(patient, now=timezone.now()))
    if format == "svg":
        return _response(to_svg(sheet), format)
    from forecasting.charts.raster import to_png

    return _response(to_png(sheet), format)


def recording_chart(recording: Recording, format: str = "svg") -> HttpResponse:
    from forecasting.charts.recording import draw_recording
    from forecasting.charts.style import render

    return _response(render(draw_recording(recording), format), format)


def _response(content: bytes, format: str) -> HttpResponse:
    media_type = {"svg": "image/svg+xml", "png": "image/png"}[format]
    # A browser treats an SVG that is opened by itself as a page, so forbid scripts and fetching.
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    return HttpResponse(content, media_type, headers={"Content-Security-Policy": policy})
