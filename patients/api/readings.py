"""This module has the API's routes for listing a patient's readings, and for sending readings.

A post is answered with a "receipt" that counts its new, known and refused rows. A sender may give a
reading an `external_id`, and later correct or withdraw it by sending a higher `version` of that id.
Readings for an unknown patient are kept in the inbox, where staff can match them to a patient.
"""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any, TypeVar

import django_filters
from django.core.exceptions import RequestDataTooBig, ValidationError
from django.db.models import QuerySet
from django.http import Http404
from django.utils import timezone
from django_filters.fields import IsoDateTimeField
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import OpenApiResponse, extend_schema, extend_schema_field
from rest_framework import mixins, serializers, status
from rest_framework.exceptions import APIException, ParseError
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import PatientView, TeamView
from patients.formats.json_rows import has_external_id, ignored_fields, parse_json_rows
from patients.formats.rows import Refusal
from patients.formats.senders import EXTERNAL_ID, sent_by
from patients.imports.reporting import report_notes
from patients.ingest import IngestReport, ingest
from patients.ingest.inbox import keep_for_unknown
from patients.measures import MEASURES
from patients.models import Reading, ReadingVersion
from patients.security import audit

MAX_ROWS = 10_000
REMARKS = ("irregular", "note")

Method = TypeVar("Method", bound=Callable[..., Response])


def external_ids_of(readings: Iterable[Reading]) -> dict[int, str]:
    """Return, by the reading's key, the `external_id` that it was last sent under as JSON."""
    versions = ReadingVersion.objects.filter(
        reading__in=[reading.pk for reading in readings], name__startswith=EXTERNAL_ID
    )
    names = versions.order_by("pk").values_list("reading", "name")
    return {key: name.removeprefix(EXTERNAL_ID) for key, name in names}


class ReadingSerializer(serializers.ModelSerializer):
    measured_at = serializers.SerializerMethodField()
    external_id = serializers.SerializerMethodField(
        help_text="The sender's own id for it. Null if it was not sent as JSON with one."
    )

    class Meta:
        model = Reading
        fields = [
            *("id", "measured_at", *MEASURES, "entry", "source", "received_at"),
            *(*REMARKS, "external_id"),
        ]

    def get_external_id(self, reading: Reading) -> str | None:
        # A list looks up the ids of its whole page at once.
        of_the_page = self.context.get("external_ids")
        external_ids = external_ids_of([reading]) if of_the_page is None else of_the_page
        return external_ids.get(reading.pk)

    @extend_schema_field(OpenApiTypes.DATETIME)
    def get_measured_at(self, reading: Reading) -> str:
        return reading.measured_at_with_offset.isoformat()


class NewReadingSerializer(serializers.ModelSerializer):
    """A time with no offset is read in the patient's time zone."""

    external_id = serializers.CharField(required=False, help_text="The sender's own id for it.")
    version = serializers.IntegerField(
        default=1,
        min_value=0,
        help_text="Of the rows with one `external_id`, the highest version counts.",
    )
    withdrawn = serializers.BooleanField(
        default=False,
        help_text="Withdraws the reading with this `external_id`. It needs no time or values.",
    )

    class Meta:
        model = Reading
        fields = [
            "measured_at",
            *MEASURES,
            *REMARKS,
            "entry",
            "external_id",
            "version",
            "withdrawn",
        ]


class AnyPatientsReadingSerializer(NewReadingSerializer):
    patient = serializers.CharField()

    class Meta(NewReadingSerializer.Meta):
        fields = ["patient", *NewReadingSerializer.Meta.fields]


class RefusalSerializer(serializers.Serializer):
    row = serializers.IntegerField(source="line", help_text="Counted from 1.")
    reason = serializers.CharField()


class ReceiptSerializer(serializers.Serializer):
    """This says what became of the rows. Optional fields appear if a row has an `external_id`."""

    new = serializers.IntegerField()
    known = serializers.IntegerField(help_text="Sent before, and not stored again.")
    refused = RefusalSerializer(many=True)
    ignored_fields = serializers.ListField(child=serializers.CharField())
    corrected = serializers.IntegerField(required=False)
    withdrawn = serializers.IntegerField(required=False)
    skipped = serializers.IntegerField(required=False, help_text="Versions that change nothing.")
    notes = serializers.ListField(child=serializers.CharField(), required=False)


# Shared, so that no post has to build its fields.
_RECEIPT = ReceiptSerializer()


def _sending(summary: str, row: type[NewReadingSerializer]) -> Callable[[Method], Method]:
    """Return the decorator that describes a route for sending readings in the schema."""
    return extend_schema(
        summary=summary,
        description="Good rows are stored even if others are refused. Sending again is safe.",
        request=row(many=True),
        responses={
            200: OpenApiResponse(ReceiptSerializer, "No row was new."),
            201: OpenApiResponse(ReceiptSerializer, "Every row is stored."),
            207: OpenApiResponse(ReceiptSerializer, "Some rows were refused; the rest are stored."),
        },
    )


class MomentField(IsoDateTimeField):
    def clean(self, value: Any) -> datetime | None:
        """Return the moment in UTC, since PostgreSQL refuses offsets that Python accepts."""
        moment: datetime | None = super().clean(value)
        try:
            return moment and moment.astimezone(UTC)
        except OverflowError:
            raise ValidationError("That year is out of range.") from None


class MomentFilter(django_filters.IsoDateTimeFilter):
    field_class = MomentField


class ReadingFilter(django_filters.FilterSet):
    since = MomentFilter(field_name="measured_at", lookup_expr="gte")
    before = MomentFilter(field_name="measured_at", lookup_expr="lt")


class ReadingList(PatientView, mixins.ListModelMixin):
    queryset = Reading.objects.active().order_by("-measured_at", "-id")
    serializer_class = ReadingSerializer
    filterset_class = ReadingFilter
    takes_uploads = True

    def filter_queryset(self, queryset: QuerySet) -> QuerySet:
        return super().filter_queryset(queryset.filter(patient=self.patient))

    @extend_schema(
        summary="List a patient's readings, newest first", responses=ReadingSerializer(many=True)
    )
    def get(self, request: Request, **kwargs: Any) -> Response:
        page = self.paginate_queryset(self.filter_queryset(self.get_queryset()))
        context = {"external_ids": external_ids_of(page)}
        return self.get_paginated_response(ReadingSerializer(page, many=True, context=context).data)

    @_sending("Send readings", NewReadingSerializer)
    def post(self, request: Request, identifier: str) -> Response:
        try:
            self.log([self.patient])
        except Http404:
            _keep_in_inbox(self, identifier)
            raise
        # Pass the identifier from the URL, not the patient's own. It may be that of a merged
        # record, whose versions of readings are found under it.
        return _receive(self, identifier)


class ManyPatientsReadings(TeamView):
    takes_uploads = True

    @_sending("Send readings of many patients", AnyPatientsReadingSerializer)
    def post(self, request: Request) -> Response:
        return _receive(self, None)


def _keep_in_inbox(view: TeamView, identifier: str) -> None:
    """Put readings for an unknown patient in the inbox.

    A bad body raises nothing here, because the request is answered with 404 in any case.
    """
    try:
        items = view.request.data
    except (APIException, RequestDataTooBig):
        return
    if isinstance(items, list) and len(items) <= MAX_ROWS:
        rows = parse_json_rows(items, patient=identifier, source=sent_by(view.caller.pk))
        keep_for_unknown(rows, by=view.caller, now=timezone.now())


def _receive(view: TeamView, patient: str | None) -> Response:
    """Store the readings in a request's body, and return the receipt."""
    items = view.request.data
    if not isinstance(items, list) or len(items) > MAX_ROWS:
        raise ParseError(f"The body must be a JSON list of at most {MAX_ROWS:,} readings.")

    def log(so_far: IngestReport) -> None:
        audit.note_keys(view.request, so_far.patients, changed=True)
        if so_far.new:
            # Write the audit log now, in the transaction that stores this batch.
            audit.write_noted(view.request)

    refused: list[Refusal] = []
    report = ingest(
        parse_json_rows(items, patient=patient, source=sent_by(view.caller.pk)),
        source=Reading.Source.API,
        now=timezone.now(),
        on_refusal=refused.append,
        by=view.caller,
        on_batch=log,
    )
    revised = {name: getattr(report, name) for name in ("corrected", "withdrawn", "skipped")}
    if refused and not (report.new or report.known or any(revised.values())):
        raise serializers.ValidationError({f"row {row.line}": row.reason for row in refused})
    receipt = {"new": report.new, "known": report.known, "refused": refused}
    receipt["ignored_fields"] = ignored_fields(items)
    if any(map(has_external_id, items)):
        receipt |= revised | {"notes": list(report_notes(report))}
    stored = status.HTTP_201_CREATED if report.new else status.HTTP_200_OK
    return Response(
        _RECEIPT.to_representation(receipt), status.HTTP_207_MULTI_STATUS if refused else stored
    )
