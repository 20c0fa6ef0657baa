"""The API's routes for the worklist, forecasts, events, recordings and nights."""

from django.urls import path

from forecasting.api import (
    downloads,
    due_routes,
    event_routes,
    fhir,
    forecasts,
    live_routes,
    preview_routes,
    recording_routes,
    runs,
    worklist,
)
from patients.paths import PATIENT

urlpatterns = [
    path("worklist/", worklist.Worklist.as_view()),
    path("programme/preview/", preview_routes.LimitsPreview.as_view()),
    path("due/", due_routes.DueList.as_view()),
    path(f"{PATIENT}/forecasts/", forecasts.ForecastList.as_view()),
    path(f"{PATIENT}/similar/", forecasts.SimilarList.as_view()),
    path(f"{PATIENT}/events/", event_routes.EventList.as_view()),
    path(f"{PATIENT}/events/<int:id>/", event_routes.EventDetail.as_view()),
    path(f"{PATIENT}/chart/", downloads.PatientChart.as_view()),
    path(f"{PATIENT}/fhir/Flag/", fhir.Flags.as_view()),
    path(f"{PATIENT}/fhir/RiskAssessment/", fhir.RiskAssessments.as_view()),
    path(f"{PATIENT}/recordings/", recording_routes.RecordingList.as_view()),
    path("recordings/<int:id>/", recording_routes.RecordingDetail.as_view()),
    path("recordings/<int:id>/chart/", downloads.RecordingChart.as_view()),
    path("recordings/<int:id>/samples/", downloads.RecordingSamples.as_view()),
    path("recordings/<int:id>/end/", live_routes.EndShift.as_view()),
    path("live/", live_routes.LiveBoard.as_view()),
    path("runs/", runs.RunList.as_view()),
    path("runs/<int:id>/", runs.RunDetail.as_view()),
]
