from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import generics, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from forecasting.models import Run
from forecasting.nightly.schedule import night_status
from patients.api.base import TeamView
from patients.api.flags import BriefFlagSerializer, WorklistFilter
from patients.api.paging import KeysetPagination
from patients.flags import sightings, worklist
from patients.flags.escalation import escalate_due
from patients.models import Flag


class WorklistEntrySerializer(serializers.Serializer):
    patient = serializers.CharField(source="patient.identifier")
    team = serializers.CharField(source="patient.team.name")
    severity = serializers.ChoiceField(Flag.Severity.choices)
    new = serializers.BooleanField(source="is_new", help_text="Whether any of the flags is.")
    flags = BriefFlagSerializer(many=True)


class WorklistPagination(KeysetPagination):
    """Each page names its night, so that a failed night cannot pass for a quiet one."""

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
    """One row per patient, without snoozed and resolved flags. Filters choose the patients; each
    row still shows all that waits for its patient."""

    queryset = Flag.objects.all()
    serializer_class = WorklistEntrySerializer
    pagination_class = WorklistPagination
    filterset_class = WorklistFilter

    def list(self, request: Request, *args: Any, **kwargs: Any) -> Response:
        now, visible = timezone.now(), self.get_queryset()
        escalate_due(now, visible)
        leading = worklist.leading_flags(self.filter_queryset(visible), now=now)
        leading = leading.only("priority", "patient__identifier", "patient__team__name")
        entries = worklist.entries(self.paginate_queryset(leading), now=now)
        sightings.record(self.caller, (flag for entry in entries for flag in entry.flags))
        return self.get_paginated_response(self.get_serializer(entries, many=True).data)
