from django.urls import path

from forecasting.api import fhir, forecasts, pictures, recordings, runs, worklist
from patients.api.urls import PATIENT

urlpatterns = [
    path("worklist/", worklist.Worklist.as_view()),
    path(f"{PATIENT}/forecasts/", forecasts.ForecastList.as_view()),
    path(f"{PATIENT}/similar/", forecasts.SimilarList.as_view()),
    path(f"{PATIENT}/chart/", pictures.PatientChart.as_view()),
    path(f"{PATIENT}/fhir/Flag/", fhir.Flags.as_view()),
    path(f"{PATIENT}/fhir/RiskAssessment/", fhir.RiskAssessments.as_view()),
    path(f"{PATIENT}/recordings/", recordings.RecordingList.as_view()),
    path("recordings/<int:id>/", recordings.RecordingDetail.as_view()),
    path("recordings/<int:id>/chart/", pictures.RecordingChart.as_view()),
    path("recordings/<int:id>/samples/", pictures.RecordingSamples.as_view()),
    path("runs/", runs.RunList.as_view()),
    path("runs/<int:id>/", runs.RunDetail.as_view()),
]
