"""Charts as HTTP answers. Matplotlib is slow to load, so it waits for the first of them."""

from typing import TYPE_CHECKING

from django.http import HttpResponse
from django.utils import timezone

from patients.models import Patient, Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def patient_chart(patient: Patient, format: str = "svg") -> HttpResponse:
    from forecasting.charts.patient import draw_patient

    return _response(draw_patient(patient, now=timezone.now()), format)


def recording_chart(recording: Recording, format: str = "svg") -> HttpResponse:
    from forecasting.charts.recording import draw_recording

    return _response(draw_recording(recording), format)


def _response(figure: "Figure", format: str) -> HttpResponse:
    from forecasting.charts.style import render

    media_type = {"svg": "image/svg+xml", "png": "image/png"}[format]
    # An SVG opened by itself is a page. This one has nothing to run or fetch.
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    return HttpResponse(
        render(figure, format), media_type, headers={"Content-Security-Policy": policy}
    )
