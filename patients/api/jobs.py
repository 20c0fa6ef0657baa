"""The `jobs/` routes give the progress and result of long work, such as an import or a merge."""

from typing import Any

from django.utils import timezone
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import generics, permissions, serializers

from patients.api.base import TeamView
from patients.api.permissions import RolePermission
from patients.api.reports import ImportSerializer
from patients.models import BulkJob
from patients.security.roles import is_gateway


class JobSerializer(serializers.ModelSerializer):
    status = serializers.SerializerMethodField()
    report = serializers.SerializerMethodField(
        help_text="The import that this job creates or undoes."
    )

    class Meta:
        model = BulkJob
        fields = [
            *("id", "kind", "status", "message", "rows_done", "rows_in_all"),
            *("created_at", "finished_at", "report"),
        ]

    @extend_schema_field(serializers.ChoiceField(BulkJob.Status.choices))
    def get_status(self, job: BulkJob) -> str:
        return job.status_at(timezone.now())

    @extend_schema_field(ImportSerializer(allow_null=True))
    def get_report(self, job: BulkJob) -> Any:
        report = job.report_for(self.context["request"].user)
        return report and ImportSerializer(report).data


class JobView(TeamView):
    queryset = BulkJob.objects.defer("state").order_by("-id")
    serializer_class = JobSerializer
    lookup_field = "id"


@extend_schema(summary="List jobs, such as imports, undos, merges and erasures, newest first")
class JobList(JobView, generics.ListAPIView):
    pass


@extend_schema(summary="Read a job's progress and result")
class JobDetail(JobView, generics.RetrieveAPIView):
    # The one thing that a gateway may read is the answer to its own upload.
    permission_classes = [permissions.IsAuthenticated]

    def get_object(self) -> Any:
        if is_gateway(self.caller) and not self.get_queryset().filter(**self.kwargs).exists():
            self.permission_denied(self.request, RolePermission.message)
        return super().get_object()
