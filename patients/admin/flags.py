from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils import timezone

from patients.admin.base import ReadOnly, TeamAdmin
from patients.models import Flag, FlagEvent


class StatusFilter(admin.SimpleListFilter):
    title = parameter_name = "status"

    def lookups(self, request: HttpRequest, model_admin: admin.ModelAdmin) -> list[tuple[str, str]]:
        return [(status.value, str(status.label)) for status in Flag.Status]

    def queryset(self, request: HttpRequest, queryset: QuerySet[Flag]) -> QuerySet[Flag]:
        status = self.value()
        return queryset.filter(Flag.has_status(status, timezone.now())) if status else queryset


class History(ReadOnly, admin.TabularInline):
    model = FlagEvent
    verbose_name_plural = "history"

    def has_view_permission(self, request: HttpRequest, obj: Flag | None = None) -> bool:
        return request.user.has_perm("patients.view_flag")


@admin.register(Flag)
class FlagAdmin(ReadOnly, TeamAdmin):
    list_display = ["patient", "kind", "severity", "current_status", "reason", "raised_at"]
    list_filter = [StatusFilter, "severity", "kind"]
    search_fields = ["patient__identifier"]
    ordering = ["outcome", "-priority"]
    fields = [
        "patient",
        "kind",
        "severity",
        "current_status",
        "reason",
        "raised_at",
        "snoozed_until",
        "resolved_at",
        "outcome",
        "evidence",
    ]
    inlines = [History]

    @admin.display(description="status")
    def current_status(self, flag: Flag) -> str:
        return str(Flag.Status(flag.status_at(timezone.now())).label)
