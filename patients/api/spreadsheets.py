"""This module lets a route or a page answer with a CSV file."""

from django.http import HttpResponse
from rest_framework import renderers


class Csv(renderers.BaseRenderer):
    """This renderer lets `?format=csv` and `Accept` ask for CSV. The view writes the bytes."""

    media_type, format = "text/csv", "csv"


def csv_download(name: str) -> HttpResponse:
    """Return an empty response to write CSV into, which a browser saves under this name."""
    disposition = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return HttpResponse(content_type="text/csv; charset=utf-8", headers=disposition)
