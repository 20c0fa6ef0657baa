from typing import Any

import django_filters
from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.methods.daily.results import COLUMNS
from forecasting.models import Forecast
from forecasting.similar import shown_histories
from patients.api.base import PatientView
from patients.measures import MEASURES


class ForecastDaySerializer(serializers.Serializer):
    def get_fields(self) -> dict[str, serializers.Field]:
        numbers = {name: serializers.FloatField(allow_null=True) for name in COLUMNS}
        return {"day": serializers.DateField(), **numbers}


class ForecastSerializer(serializers.ModelSerializer):
    """Where there is no forecast, `days` is empty, and `cause` and `reason` say why."""

    as_of = serializers.DateField(source="run.as_of")
    days = ForecastDaySerializer(many=True)

    class Meta:
        model = Forecast
        fields = [
            *("measure", "method", "as_of", "run", "cause", "reason"),
            *("mean", "mean_sd", "direction", "chance_high", "chance_low", "days", "explanation"),
        ]


class SimilarHistorySerializer(serializers.Serializer):
    """Values are differences from the mean of `past`. Only the patient's own have dates."""

    measure = serializers.CharField()
    rank = serializers.IntegerField()
    similarity = serializers.FloatField(help_text="From 0 to 1, which is the same shape.")
    own = serializers.BooleanField()
    first_day = serializers.DateField(allow_null=True)
    last_day = serializers.DateField(allow_null=True, help_text="Of `past`.")
    past = serializers.ListField(child=serializers.FloatField())
    future = serializers.ListField(child=serializers.FloatField(), help_text="What followed.")


class NightFilter(django_filters.FilterSet):
    as_of = django_filters.DateFilter(field_name="run__as_of", help_text="Default: the newest.")
    measure = django_filters.ChoiceFilter(choices=[(name, name) for name in MEASURES])


class ForecastFilter(NightFilter):
    method = django_filters.CharFilter()


class OneNightView(PatientView, generics.ListAPIView):
    queryset = Forecast.objects.prefetch_related("run").order_by("id")

    def filter_queryset(self, queryset: Any) -> QuerySet:
        own = queryset.filter(patient=self.patient)
        if not self.request.query_params.get("as_of", "").strip():
            own = own.newest()
        return super().filter_queryset(own)


@extend_schema(summary="A patient's forecasts of one night")
class ForecastList(OneNightView):
    serializer_class = ForecastSerializer
    filterset_class = ForecastFilter


@extend_schema(summary="The similar histories behind a patient's wmm forecasts")
class SimilarList(OneNightView):
    serializer_class = SimilarHistorySerializer
    filterset_class = NightFilter

    def list(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        forecasts = self.paginate_queryset(self.filter_queryset(self.get_queryset()))
        shown = [history for forecast in forecasts for history in shown_histories(forecast)]
        return self.get_paginated_response(self.get_serializer(shown, many=True).data)
