"""The `changes/` route, from which a record system learns what it has yet to fetch.

The change feed lists what has changed, not the new data. Each change has a position, and a cursor
is the last position that the caller has seen. Changes get their positions when the feed is read,
so a GET here may write to the database.
"""

from datetime import datetime

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param

from patients import feed
from patients.api.base import TeamView
from patients.api.paging import DEFAULT_PAGE, LARGEST_PAGE
from patients.models import Change

LATEST = "latest"


class FeedQuery(serializers.Serializer):
    after = serializers.RegexField(
        rf"^([0-9]{{1,18}}|{LATEST})$",
        default="",
        allow_blank=True,
        help_text=f"The last answer's `cursor`. Without it, from the start; `{LATEST}`, from now.",
        error_messages={"invalid": "Not a cursor of this feed."},
    )
    limit = serializers.IntegerField(min_value=1, max_value=LARGEST_PAGE, default=DEFAULT_PAGE)


class FeedEntrySerializer(serializers.Serializer):
    type = serializers.CharField(help_text=f"One of {', '.join(Change.Type.values)}.")
    id = serializers.IntegerField(
        source="key",
        help_text="The id of what changed. For the types `patient` and `readings` it is the "
        "patient's internal number, which stays the same if their identifier changes.",
    )
    patient = serializers.CharField(
        source="patient.identifier",
        allow_null=True,
        help_text="Null for a night, and for a patient who was erased or has left your teams.",
    )
    at = serializers.DateTimeField()
    since = serializers.DateTimeField(
        required=False,
        help_text="Only for `readings`. Those measured before this time have not changed. If it "
        "is absent, any may have.",
    )

    def to_representation(self, change: Change) -> dict[str, str | int | datetime | None]:
        shown = super().to_representation(change)
        # After 7 days (`ALL_KEPT`) the feed keeps only the newest change to each thing. Its `since`
        # could then miss the readings that an earlier change touched, so it is left out.
        if not change.since or change.at < timezone.now() - feed.ALL_KEPT:
            del shown["since"]
        return shown


class FeedPageSerializer(serializers.Serializer):
    next = serializers.URLField(allow_null=True, help_text="Null once you have caught up.")
    cursor = serializers.CharField(
        help_text="Pass this as `after`, now or later, to get the next changes."
    )
    results = FeedEntrySerializer(many=True)


class ChangeList(TeamView):
    queryset = Change.objects.select_related("patient").order_by("position")
    serializer_class = FeedPageSerializer

    @extend_schema(summary="What changed since a cursor, oldest first", parameters=[FeedQuery])
    def get(self, request: Request) -> Response:
        query = FeedQuery(data=request.query_params)
        query.is_valid(raise_exception=True)
        after, limit = query.validated_data["after"], query.validated_data["limit"]
        # Give the newly committed changes their positions. `head` is the feed's last position.
        head = feed.settle()
        start = head if after == LATEST else int(after or 0)
        if start > head:
            problem = "It is past the feed's end, as after a restored backup. Begin without it."
            raise serializers.ValidationError({"after": problem})
        found = list(self.get_queryset().filter(position__gt=start)[: limit + 1])
        changes = found[:limit]
        self.log(changes)
        cursor = changes[-1].position if changes else start
        has_more = len(found) > limit
        next_url = replace_query_param(request.build_absolute_uri(), "after", cursor)
        page = {"next": next_url if has_more else None, "cursor": cursor, "results": changes}
        return Response(self.get_serializer(page).data)
