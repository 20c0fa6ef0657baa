"""The route that lists who needs attention, with each patient's flags and forecast.

The list is paged by each patient's "leading" flag, which is their most urgent one. The other flags
and the forecast are then loaded for that page alone.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, cast

from django.db.models import QuerySet
from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.models import Run
from forecasting.nightly.schedule import night_status
from forecasting.storage.row_forecasts import RowForecast, row_forecasts
from patients.api.base import TeamView
from patients.api.flags import BriefFlagSerializer, WorklistFilter
from patients.api.paging import KeysetPagination, after
from patients.db.prepared import prepared
from patients.flags import review, sightings, worklist
from patients.flags.escalation import escalate_due
from patients.measures import MEASURES
from patients.models import Flag
from patients.security.access import Teams, teams_of

_IN_ORDER = Flag.objects.order_by(*worklist.ORDER)


class RowForecastSerializer(serializers.Serializer):
    """The forecast of the measure that the row's most urgent flag is about."""

    measure = serializers.ChoiceField(MEASURES)
    as_of = serializers.DateField(help_text="The night that made it.")
    mean = serializers.FloatField(help_text="Over the 8 days after that night.")
    chance = serializers.FloatField(
        allow_null=True, help_text="The greater of `chance_high` and `chance_low`."
    )
    chance_high = serializers.FloatField(
        allow_null=True,
        help_text="The chance that the mean is at or above its high limit, if one is set.",
    )
    chance_low = serializers.FloatField(
        allow_null=True, help_text="The chance that the mean is below its low limit, if one is set."
    )
    overtaken = serializers.BooleanField(
        help_text="Whether a newer day has fallen outside the forecast's 80% interval."
    )
    text = serializers.CharField()

    def to_representation(self, forecast: RowForecast) -> dict[str, Any]:
        """Build the result directly, because the declared fields are slow for many rows."""
        figures = {name: getattr(forecast, name) for name in self._declared_fields}
        return figures | {"as_of": forecast.as_of.isoformat()}


_FORECAST_SERIALIZER = RowForecastSerializer()


class WorklistEntrySerializer(serializers.Serializer):
    patient = serializers.CharField(source="patient.identifier")
    team = serializers.CharField(source="patient.team.name")
    severity = serializers.ChoiceField(Flag.Severity.choices)
    new = serializers.BooleanField(
        source="is_new", help_text="Whether any of the flags is new or has got worse."
    )
    flags = BriefFlagSerializer(many=True)
    name = serializers.CharField(source="patient.name")
    phone = serializers.CharField(source="patient.phone")
    forecast = serializers.SerializerMethodField()

    @extend_schema_field(RowForecastSerializer(allow_null=True))
    def get_forecast(self, entry: worklist.Entry) -> dict[str, Any] | None:
        forecast = self.context.get("forecasts", {}).get(entry.patient.pk)
        return _FORECAST_SERIALIZER.to_representation(forecast) if forecast else None

    def to_representation(self, entry: worklist.Entry) -> dict[str, Any]:
        """Build the result directly, five times as fast as the fields. A test compares the two."""
        return {
            "patient": entry.patient.identifier,
            "team": entry.patient.team.name,
            "severity": entry.severity,
            "new": entry.is_new,
            "flags": list(map(self._brief, entry.flags)),
            "name": entry.patient.name,
            "phone": entry.patient.phone,
            "forecast": self.get_forecast(entry),
        }

    def _brief(self, flag: Flag) -> dict[str, Any]:
        now, moment = self._clock
        return {
            "id": flag.pk,
            "kind": flag.kind,
            "severity": flag.severity,
            "status": flag.status_at(now),
            "reason": flag.sentence_at(now),
            "raised_at": moment.to_representation(flag.raised_at),
            "new": flag.is_new,
            "revision": flag.revision,
            "owner": flag.owner and flag.owner.username,
            "escalated_at": flag.escalated_at and moment.to_representation(flag.escalated_at),
            "version": review.version_of(flag),
        }

    @cached_property
    def _clock(self) -> tuple[datetime, serializers.DateTimeField]:
        """Return the present time and a field that formats times, made once for all rows."""
        zone = timezone.get_current_timezone()
        return timezone.now(), serializers.DateTimeField(default_timezone=zone)


class WorklistPagination(KeysetPagination):
    """Each page reports on the latest nightly run, so that a failed run cannot look like calm."""

    def get_paginated_response(self, data: Any) -> Response:
        night = vars(night_status(timezone.now()))
        return Response({"night": night, **super().get_paginated_response(data).data})

    def get_paginated_response_schema(self, schema: dict[str, Any]) -> dict[str, Any]:
        page = super().get_paginated_response_schema(schema)
        page["properties"]["night"] = {
            "type": "object",
            "properties": {
                "as_of": {"type": "string", "format": "date", "nullable": True},
                "status": {"type": "string", "enum": [*Run.Status.values, "none"]},
                "is_current": {"type": "boolean"},
                "warning": {"type": "string", "nullable": True},
            },
        }
        return page


@extend_schema(summary="Who needs attention, most urgent first")
class Worklist(TeamView, generics.ListAPIView):
    """There is one row for each patient. Snoozed and resolved flags are left out.

    Filters choose which patients are listed. A row still shows all of its patient's waiting flags.
    """

    queryset = Flag.objects.all()
    serializer_class = WorklistEntrySerializer
    pagination_class = WorklistPagination
    filterset_class = WorklistFilter

    def list(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        now, teams = timezone.now(), teams_of(self.caller)
        # This read also writes: it flags lost sensors and escalates overdue flags first.
        escalate_due(now, teams)

        def fetch(cursor: str, most: int) -> Sequence[Flag]:
            if not (cursor or self.is_filtered):
                # The unfiltered first page is the usual request, so its SQL is built only once.
                return _first_leading.first(most, teams, now)
            leading = _leading(self.filter_queryset(self.get_queryset()), now)
            return [*after(cursor, leading)[:most]]

        pages = cast(WorklistPagination, self.paginator)
        page = pages.paginate(fetch, _IN_ORDER, request)
        self.log(page)
        entries = worklist.entries(page, now=now, in_brief=True)
        sightings.record(self.caller, (flag for entry in entries for flag in entry.flags))
        forecasts = row_forecasts({entry.patient.pk: entry.flags for entry in entries})
        rows = self.get_serializer(entries, many=True, context={"forecasts": forecasts})
        return self.get_paginated_response(rows.data)


def _leading(flags: QuerySet[Flag], now: datetime) -> QuerySet[Flag]:
    """Return each patient's most urgent flag, with only the columns that a row needs."""
    leading = worklist.leading_flags(flags, now=now)
    about_patient = (f"patient__{name}" for name in ("identifier", "name", "phone", "team__name"))
    return leading.only("priority", *about_patient)


@prepared
def _first_leading(teams: Teams, now: datetime) -> QuerySet[Flag]:
    return _leading(Flag.objects.of_teams(teams), now)
