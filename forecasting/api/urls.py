from django.urls import path

from forecasting.api import forecasts, runs
from patients.api.urls import PATIENT

urlpatterns = [
    path(f"{PATIENT}/forecasts/", forecasts.ForecastList.as_view()),
    path(f"{PATIENT}/similar/", forecasts.SimilarList.as_view()),
    path("runs/", runs.RunList.as_view()),
    path("runs/<int:id>/", runs.RunDetail.as_view()),
]
