"""The routes that list a patient's forecasts and precedents of one night.

A "night" is the daily run, named by `as_of`, the last day whose readings it used. A "precedent", or
similar history, is a past stretch whose trend was like the patient's, with what followed it.
Precedents are stored with the forecast of `wmm`, the wavelet method, which itself forecasts from a
second set of past stretches, its "patterns".
"""

from itertools import chain
from typing import Any

import django_filters
from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema, extend_schema_serializer
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.methods.daily.results import COLUMNS, rests_on
from forecasting.models import Forecast, newest_forecasts
from forecasting.storage.similar import precedents, shown_histories
from patients.api.base import PatientView
from patients.measures import MEASURES


class ForecastDaySerializer(serializers.Serializer):
    def get_fields(self) -> dict[str, serializers.Field]:
        numbers = {name: serializers.FloatField(allow_null=True) for name in COLUMNS}
        return {"day": serializers.DateField(), **numbers}

    def to_representation(self, day: dict[str, Any]) -> dict[str, Any]:
        """Skip the fields' own conversion, which took a third of the request's time."""
        numbers = {name: None if day[name] is None else float(day[name]) for name in COLUMNS}
        return {"day": day["day"].isoformat(), **numbers}


class ForecastSerializer(serializers.ModelSerializer):
    """Where there is no forecast, `days` is empty, and `cause` and `reason` say why."""

    as_of = serializers.DateField(source="run.as_of")
    days = ForecastDaySerializer(many=True)
    rests_on = serializers.SerializerMethodField(
        help_text="What the forecast is based on, in words. `explanation` has the numbers."
    )

    class Meta:
        model = Forecast
        fields = [
            *("measure", "method", "as_of", "run", "cause", "reason"),
            *("mean", "mean_sd", "direction", "chance_high", "chance_low", "days", "explanation"),
            "rests_on",
        ]

    def get_rests_on(self, forecast: Forecast) -> str:
        return rests_on(forecast.explanation)


# Requests share this one, since building its fields takes as long as using them.
_SERIALIZER = ForecastSerializer()


class SimilarHistorySerializer(serializers.Serializer):
    """This is a past stretch of days that resembles the patient's recent ones, and what followed.

    Values are daily, and are differences from the mean of `past`. Only a stretch from the
    patient's own history has dates.
    """

    measure = serializers.CharField()
    rank = serializers.IntegerField()
    similarity = serializers.FloatField(help_text="From 0 to 1, where 1 means the same shape.")
    own = serializers.BooleanField()
    first_day = serializers.DateField(allow_null=True)
    last_day = serializers.DateField(allow_null=True, help_text="The last day of `past`.")
    past = serializers.ListField(child=serializers.FloatField())
    future = serializers.ListField(
        child=serializers.FloatField(), help_text="What followed, for 8 to 28 days."
    )
    likeness = serializers.FloatField(
        allow_null=True,
        help_text="The share of the patient's day-to-day variance that `past` reproduces.",
    )
    passed_limit = serializers.ChoiceField(
        ["high", "low"],
        allow_null=True,
        help_text="Which of the patient's limits the mean of the next 8 days would pass, if this "
        "history were shifted to the patient's level.",
    )
    difference = serializers.FloatField(
        allow_null=True,
        help_text="How far its trend is from the patient's, in the measure's unit.",
    )
    passed_limit_later = serializers.ChoiceField(
        ["high", "low"],
        allow_null=True,
        help_text="The same as `passed_limit` for days 15 to 28, if `future` has them all.",
    )


class PrecedentsSerializer(serializers.Serializer):
    """This sums up one measure's similar histories: their number, and how many passed a limit."""

    measure = serializers.CharField()
    count = serializers.IntegerField()
    passed_high = serializers.IntegerField()
    passed_low = serializers.IntegerField()
    text = serializers.CharField()


class SimilarPageSerializer(serializers.Serializer):
    next = serializers.URLField(allow_null=True)
    results = SimilarHistorySerializer(many=True)
    precedents = PrecedentsSerializer(many=True)


class SimilarQuery(serializers.Serializer):
    all = serializers.BooleanField(
        default=False,
        help_text="List instead the past stretches from which the wavelet method (wmm) forecast.",
    )


class NightFilter(django_filters.FilterSet):
    as_of = django_filters.DateFilter(field_name="run__as_of", help_text="Default: the newest.")
    measure = django_filters.ChoiceFilter(choices=[(name, name) for name in MEASURES])


class ForecastFilter(NightFilter):
    method = django_filters.CharFilter()


class OneNightView(PatientView, generics.ListAPIView):
    # This is the base of the lists of one patient's forecasts, by default of their newest night.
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

    def list(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        if request.query_params:
            return super().list(request, *args, **kwargs)
        # One night's forecasts always fit on a page.
        newest = map(_SERIALIZER.to_representation, newest_forecasts(self.patient.pk))
        return Response({"next": None, "results": [*newest]})


@extend_schema(
    summary="Histories that are like a patient's last weeks, and what followed them",
    parameters=[SimilarQuery],
    responses=extend_schema_serializer(many=False)(SimilarPageSerializer),
)
class SimilarList(OneNightView):
    serializer_class = SimilarHistorySerializer
    filterset_class = NightFilter

    def list(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        # Only the known names are looked up, so that the response can name any other as ignored.
        asked = request.query_params.keys() & SimilarQuery().fields.keys()
        query = SimilarQuery(data={name: request.query_params[name] for name in asked})
        query.is_valid(raise_exception=True)
        own = self.filter_queryset(self.get_queryset())
        forecasts = self.paginate_queryset(own.filter(method="wmm"))
        found = list(map(precedents, forecasts))
        by_measure = [each.histories for each in found]
        if query.validated_data["all"]:
            by_measure = list(map(shown_histories, forecasts))
        shown = self.get_serializer(list(chain.from_iterable(by_measure)), many=True)
        page = self.get_paginated_response(shown.data)
        page.data["precedents"] = PrecedentsSerializer(found, many=True).data
        return page
