"""This module holds the API routes that list, record and remove a patient's events.

An event is something that staff record about a patient, such as a contact or a change of
medication. The serializers are given timeline entries: an event together with its "response",
which is how the blood pressure moved after a change of medication.
"""

from typing import Any

import django_filters
from django.db.models import QuerySet
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers, status
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.timeline import CAUTION, NEWEST_FIRST, Entry, timeline
from patients.api.base import PatientView
from patients.api.parsing import StrictSerializer
from patients.care.events import record_event, remove_event
from patients.measures import PRESSURES
from patients.models import Event


class ChangeSerializer(serializers.Serializer):
    """This is how far one pressure moved after a change of medication, in mmHg.

    It is the mean of days 8 to 28 after the change, minus what was expected without the change.
    """

    change = serializers.FloatField()
    lower_95 = serializers.FloatField()
    upper_95 = serializers.FloatField()
    days_before = serializers.IntegerField(
        help_text="How many days before the change had a reading."
    )
    days_after = serializers.IntegerField()
    final = serializers.BooleanField()


class TreatmentResponseSerializer(serializers.Serializer):
    def get_fields(self) -> dict[str, serializers.Field]:
        final = serializers.BooleanField(help_text="False while more days may still come in.")
        return {**{name: ChangeSerializer(allow_null=True) for name in PRESSURES}, "final": final}

    def get_attribute(self, instance: Entry) -> Entry | None:
        return instance if instance.response else None

    def to_representation(self, instance: Entry) -> dict[str, Any]:
        """Build the result directly, because the declared fields are slow for a hundred events."""
        estimates = {name: vars(each) for name, each in (instance.response or {}).items()}
        return dict.fromkeys(PRESSURES) | estimates | {"final": instance.is_final}


class NewEventSerializer(StrictSerializer):
    kind = serializers.ChoiceField(Event.Kind.choices)
    day = serializers.DateField()
    text = serializers.CharField(default="", allow_blank=True)
    minutes = serializers.IntegerField(
        default=None, allow_null=True, min_value=0, help_text="The time spent on a contact."
    )
    look_again_on = serializers.DateField(
        default=None, allow_null=True, help_text="Keeps the patient off `due/` until this day."
    )


class EventSerializer(serializers.Serializer):
    id = serializers.IntegerField(source="event.pk")
    kind = serializers.ChoiceField(Event.Kind.choices, source="event.kind")
    day = serializers.DateField(source="event.day")
    text = serializers.CharField(source="event.text")
    drug = serializers.CharField(
        source="event.drug", help_text="The drug's name, if it was recorded through `medications/`."
    )
    dose = serializers.CharField(source="event.dose", help_text="Empty if the drug was stopped.")
    minutes = serializers.IntegerField(source="event.minutes", allow_null=True)
    look_again_on = serializers.DateField(source="event.look_again_on", allow_null=True)
    recorded_at = serializers.DateTimeField(source="event.recorded_at")
    by = serializers.CharField(source="event.by.username", allow_null=True)
    removed_at = serializers.DateTimeField(source="event.removed_at", allow_null=True)
    removed_by = serializers.CharField(source="event.removed_by.username", allow_null=True)
    response = TreatmentResponseSerializer(
        allow_null=True,
        help_text=f"How the pressure moved after a change of medication, from day 14. {CAUTION}",
    )
    judged_with = serializers.ListField(
        child=serializers.IntegerField(),
        help_text="The ids of the changes of medication that are judged together with this one. "
        "Only the last of them has the `response`.",
    )


class EventView(PatientView):
    queryset = Event.objects.select_related("by").order_by(*NEWEST_FIRST)
    serializer_class = EventSerializer
    lookup_field = "id"

    def filter_queryset(self, queryset: Any) -> Any:
        return super().filter_queryset(queryset.filter(patient=self.patient))

    def shown(self, *events: Event) -> Any:
        entries = timeline(self.patient, events, now=timezone.now())
        return self.get_serializer(entries, many=True).data


class EventFilter(django_filters.FilterSet):
    kind = django_filters.ChoiceFilter(choices=Event.Kind.choices)
    removed = django_filters.BooleanFilter(
        # This does nothing. `filter_queryset` applies it, so that it also holds when not given.
        method=lambda events, _name, _is_removed: events,
        help_text="True lists the events that were removed, in place of the others.",
    )

    def filter_queryset(self, queryset: QuerySet[Event]) -> QuerySet[Event]:
        wants_removed = bool(self.form.cleaned_data["removed"])
        events = queryset.filter(removed_at__isnull=not wants_removed)
        return super().filter_queryset(events)  # type: ignore[no-any-return]


class EventList(EventView, generics.ListAPIView):
    queryset = Event.with_removed.select_related("by", "removed_by").order_by(*NEWEST_FIRST)
    filterset_class = EventFilter
    # The filter must run even without parameters, since it hides the removed events.
    is_filtered = True

    @extend_schema(summary="A patient's events, newest first, with the response to treatment")
    def get(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        events = self.paginate_queryset(self.filter_queryset(self.get_queryset()))
        return self.get_paginated_response(self.shown(*events))

    @extend_schema(
        summary="Record an event", request=NewEventSerializer, responses={201: EventSerializer}
    )
    def post(self, request: Request, identifier: str) -> Response:
        patient, body = self.patient, NewEventSerializer(data=request.data)
        body.is_valid(raise_exception=True)
        event = record_event(patient, by=self.caller, now=timezone.now(), **body.validated_data)
        return Response(self.shown(event)[0], status.HTTP_201_CREATED)


class EventDetail(EventView):
    @extend_schema(summary="Read an event")
    def get(self, request: Request, **kwargs: Any) -> Response:
        return Response(self.shown(self.get_object())[0])

    @extend_schema(summary="Remove an event that was recorded by mistake")
    def delete(self, request: Request, **kwargs: Any) -> Response:
        remove_event(self.get_object(), by=self.caller, now=timezone.now())
        return Response(status=status.HTTP_204_NO_CONTENT)
