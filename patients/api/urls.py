from django.urls import path, register_converter
from django.urls.converters import StringConverter

from patients.api import flags, imports, patients, readings, summary


class IdentifierConverter(StringConverter):
    # PostgreSQL answers a NUL in a query with an error.
    regex = r"[^/\x00]+"


register_converter(IdentifierConverter, "identifier")
PATIENT = "patients/<identifier:identifier>"

urlpatterns = [
    path("flags/", flags.FlagList.as_view()),
    path("flags/<int:id>/", flags.FlagDetail.as_view()),
    path("flags/<int:id>/acknowledge/", flags.Acknowledge.as_view()),
    path("flags/<int:id>/snooze/", flags.Snooze.as_view()),
    path("flags/<int:id>/resolve/", flags.Resolve.as_view()),
    path("imports/", imports.ImportList.as_view()),
    path("imports/<int:id>/", imports.ImportDetail.as_view()),
    path("patients/", patients.PatientList.as_view()),
    path(f"{PATIENT}/", patients.PatientDetail.as_view()),
    path(f"{PATIENT}/readings/", readings.ReadingList.as_view()),
    path(f"{PATIENT}/summary/", summary.PatientSummary.as_view()),
]
