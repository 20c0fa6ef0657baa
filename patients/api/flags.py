"""The API routes that list, read and review flags.

Every route that shows a flag records a "sighting": which revision of it the caller was sent. A
flag's revision grows with each new danger, and a review is checked against the revision that its
author last saw. A review that comes too late raises OvertakenError, and is answered with 409.
"""

from collections.abc import Callable
from typing import Any

import django_filters
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone
from django.utils.http import quote_etag
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, serializers, status
from rest_framework.exceptions import APIException
from rest_framework.request import Request
from rest_framework.response import Response

from patients.api.base import TeamView
from patients.api.etags import IF_MATCH, check_if_match
from patients.api.parsing import StrictSerializer
from patients.flags import review, sightings, worklist
from patients.models import Flag, FlagEvent, Patient


class BriefFlagSerializer(serializers.ModelSerializer):
    status = serializers.SerializerMethodField()
    reason = serializers.SerializerMethodField()
    owner = serializers.CharField(source="owner.username", allow_null=True)
    new = serializers.BooleanField(
        source="is_new",
        help_text="True if it is new or has got worse. Otherwise it is being followed.",
    )
    version = serializers.SerializerMethodField(help_text="Its ETag, for a review's If-Match.")

    class Meta:
        model = Flag
        fields = [
            "id",
            "kind",
            "severity",
            "status",
            "reason",
            "raised_at",
            "new",
            "revision",
            "owner",
            "escalated_at",
            "version",
        ]

    def get_version(self, flag: Flag) -> str:
        return review.version_of(flag)

    @extend_schema_field(serializers.ChoiceField(Flag.Status.choices))
    def get_status(self, flag: Flag) -> str:
        return flag.status_at(timezone.now())

    def get_reason(self, flag: Flag) -> str:
        return flag.sentence_at(timezone.now())


class FlagEventSerializer(serializers.ModelSerializer):
    by = serializers.CharField(source="by.username", allow_null=True, help_text="Null for a rule.")

    class Meta:
        model = FlagEvent
        fields = ["at", "action", "by", "note"]


class FlagSerializer(BriefFlagSerializer):
    patient = serializers.CharField(source="patient.identifier")
    history = FlagEventSerializer(many=True)

    class Meta(BriefFlagSerializer.Meta):
        fields = [
            *BriefFlagSerializer.Meta.fields,
            *("patient", "snoozed_until", "resolved_at", "outcome", "evidence", "history"),
            "follow_up_on",
        ]


class WorklistFilter(django_filters.FilterSet):
    team = django_filters.CharFilter(field_name="patient__team__name")
    kind = django_filters.ChoiceFilter(choices=Flag.Kind.choices)
    severity = django_filters.ChoiceFilter(choices=Flag.Severity.choices)
    status = django_filters.ChoiceFilter(choices=Flag.Status.choices, method="filter_status")
    new = django_filters.BooleanFilter(
        method=lambda flags, _, is_new: worklist.by_newness(
            flags, is_new=is_new, now=timezone.now()
        ),
        help_text="Patients with something new or worse; or false, those who are being followed.",
    )
    needs = django_filters.ChoiceFilter(
        choices=[("clinician", "A clinician"), ("reminder", "Only a reminder")],
        method=lambda flags, _, need: worklist.by_need(flags, need, timezone.now()),
        help_text="Patients who are only silent need a reminder, and all others a clinician.",
    )
    assigned = django_filters.CharFilter(
        method="filter_owner", help_text="me, none or a user name."
    )
    search = django_filters.CharFilter(
        method=lambda flags, _, text: flags.filter(patient__in=Patient.objects.matching(text)),
        help_text="Part of a patient's identifier, name or telephone number.",
    )

    def filter_owner(self, flags: QuerySet[Flag], name: str, value: str) -> QuerySet[Flag]:
        owner = self.request.user.get_username() if value == "me" else value
        return worklist.by_owner(flags, None if value == "none" else owner)

    def filter_status(self, flags: QuerySet[Flag], name: str, value: str) -> QuerySet[Flag]:
        return flags.filter(Flag.has_status(value, timezone.now()))


class FlagFilter(WorklistFilter):
    patient = django_filters.CharFilter(
        method=lambda flags, _, name: flags.filter(patient__in=Patient.objects.named(name))
    )
    new = django_filters.BooleanFilter(field_name="is_new")


class FlagView(TeamView):
    queryset = (
        Flag.objects.select_related("patient", "owner")
        .prefetch_related("history__by")
        .order_by("-id")
    )
    serializer_class = FlagSerializer
    lookup_field = "id"

    def answer_with(self, flag: Flag) -> Response:
        etag = quote_etag(review.version_of(flag))
        return Response(self.get_serializer(flag).data, headers={"ETag": etag})

    def change(self, flag: Flag, make_change: Callable[[], None]) -> Response:
        """Make a change to the flag, unless `If-Match` is stale (412) or it is too late (409)."""
        with transaction.atomic():
            try:
                if "If-Match" in self.request.headers:
                    review.lock(flag)
                    check_if_match(self.request, review.version_of(flag))
                make_change()
            except review.OvertakenError as error:
                # Raise Conflict only after the commit, so that the reviewer's note is kept.
                refusal = str(error)
            else:
                return self.answer_with(flag)
        raise Conflict(refusal)


@extend_schema(summary="List flags, newest first")
class FlagList(FlagView, generics.ListAPIView):
    filterset_class = FlagFilter

    def paginate_queryset(self, queryset: Any) -> list[Any]:
        flags = super().paginate_queryset(queryset)
        sightings.record(self.caller, flags)
        return flags


@extend_schema(summary="Read a flag with its evidence and history")
class FlagDetail(FlagView, generics.RetrieveAPIView):
    def get_object(self) -> Any:
        flag = super().get_object()
        sightings.record(self.caller, [flag])
        return flag

    def retrieve(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        return self.answer_with(self.get_object())


class Conflict(APIException):
    status_code = status.HTTP_409_CONFLICT


class NoteSerializer(StrictSerializer):
    note = serializers.CharField(default="", allow_blank=True, max_length=2000)
    revision = serializers.IntegerField(
        required=False,
        min_value=1,
        help_text="The flag's `revision` when you read it. Default: the last that you were sent.",
    )


class SnoozeSerializer(NoteSerializer):
    until = serializers.DateTimeField()


class ResolveSerializer(NoteSerializer):
    outcome = serializers.ChoiceField([outcome.value for outcome in review.OUTCOMES])
    follow_up_on = serializers.DateField(
        required=False,
        help_text="When to look again at a high pressure that was treated. Default: in two weeks.",
    )


class ReviewView(FlagView):
    # A subclass gives the serializer of its request as `body`, and the review's function as `act`.
    # The history is not prefetched, so that the answer includes the review that was just made.
    queryset = Flag.objects.select_related("patient")
    body: type[StrictSerializer]
    act: Callable[..., None]

    @extend_schema(parameters=[IF_MATCH])
    def post(self, request: Request, id: int) -> Response:
        flag = sightings.as_last_seen(self.get_object(), self.caller)
        body = self.body(data=request.data)
        body.is_valid(raise_exception=True)
        answers = body.validated_data
        return self.change(
            flag, lambda: self.act(flag, by=self.caller, now=timezone.now(), **answers)
        )


@extend_schema(summary="Acknowledge a flag: it stays on the worklist", request=NoteSerializer)
class Acknowledge(ReviewView):
    body, act = NoteSerializer, staticmethod(review.acknowledge)


@extend_schema(summary="Hide a flag until a time, or until it worsens", request=SnoozeSerializer)
class Snooze(ReviewView):
    body, act = SnoozeSerializer, staticmethod(review.snooze)


@extend_schema(summary="Close a flag with an outcome", request=ResolveSerializer)
class Resolve(ReviewView):
    body, act = ResolveSerializer, staticmethod(review.resolve)


class ReopenSerializer(StrictSerializer):
    note = serializers.CharField(default="", allow_blank=True, max_length=2000)


@extend_schema(summary="Take back an acknowledgement or a snooze", request=ReopenSerializer)
class Reopen(ReviewView):
    body, act = ReopenSerializer, staticmethod(review.reopen)


class AssignSerializer(StrictSerializer):
    to = serializers.CharField(allow_null=True, help_text="A user name; null for nobody.")


@extend_schema(summary="Say who in the patient's team deals with a flag", request=AssignSerializer)
class Assign(FlagView):
    queryset = ReviewView.queryset

    @extend_schema(parameters=[IF_MATCH])
    def post(self, request: Request, id: int) -> Response:
        flag, body = self.get_object(), AssignSerializer(data=request.data)
        body.is_valid(raise_exception=True)
        name = body.validated_data["to"]
        owner = review.assignable(flag.patient).filter(username=name).first() if name else None
        if name and not owner:
            raise serializers.ValidationError({"to": review.NOT_IN_THE_TEAM})
        return self.change(
            flag, lambda: review.assign(flag, to=owner, by=self.caller, now=timezone.now())
        )
