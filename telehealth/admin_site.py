"""The admin site, and its first page: what needs a steward's attention today.

A steward is a member of staff who looks after the data. The site is Django's own, with the review
pages' login, entries in the audit log, and a check that refuses forms which are out of date.
"""

from collections.abc import Collection
from typing import Any, cast

from django.conf import settings
from django.contrib import admin
from django.contrib.admin.views.autocomplete import AutocompleteJsonView
from django.contrib.auth.models import User
from django.db.models import Count, Q
from django.http import HttpRequest
from django.shortcuts import redirect
from django.urls import reverse
from django.utils import timezone
from django.utils.decorators import method_decorator
from django.views.decorators.cache import never_cache

from forecasting.models import Run
from forecasting.nightly.schedule import night_status
from forecasting.nightly.summary import recent_accuracy, summarise
from patients import changes
from patients.care.labels import patient_label
from patients.flags import worklist
from patients.forms.conflicts import ConflictCheckedAdmin
from patients.ingest import gateways
from patients.models import BulkJob, Flag, Import, Notification, Patient, Reading, UnmatchedReading
from patients.models.operations import last_backup_at
from patients.security import audit
from patients.security.access import teams_of
from patients.security.roles import is_auditor
from telehealth.accounts.logins import AdminLoginForm, Login, log_logout
from telehealth.accounts.passwords import log_password_change


class LoggedAutocomplete(AutocompleteJsonView):
    """This view writes the patients whom a picker offers to the audit log."""

    def serialize_result(self, obj: Any, to_field_name: str) -> dict[str, str]:
        audit.note(self.request, [obj])
        label = patient_label(obj) if isinstance(obj, Patient) else str(obj)
        return {"id": str(getattr(obj, to_field_name)), "text": label}


class Site(admin.AdminSite):
    index_title = "Today"
    index_template = "admin/today.html"
    site_url = "/api/docs/"

    def register(self, model_or_iterable: Any, admin_class: Any = None, **options: Any) -> None:
        """Register an admin, with the check against stale forms. Django's own admins get it too."""
        admin_class = admin_class or admin.ModelAdmin
        attributes = {"__module__": admin_class.__module__}
        checked = type(admin_class.__name__, (ConflictCheckedAdmin, admin_class), attributes)
        super().register(model_or_iterable, checked, **options)

    @method_decorator(never_cache)
    def login(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> Any:
        """Log in by the same steps as the review pages do, so that the same checks apply."""
        index = reverse("admin:index")
        if request.method == "GET" and self.has_permission(request):
            return redirect(index)
        context = self.each_context(request) | {"title": "Log in", "subtitle": None}
        context |= {"app_path": request.get_full_path(), "username": request.user.get_username()}
        # The admin's own template has no room for the sign-on button.
        template = Login.template_name if settings.OIDC_ISSUER else "admin/login.html"
        view = Login.as_view(
            form_class=AdminLoginForm,
            template_name=template,
            next_page=index,
            extra_context=context,
        )
        return view(request)

    def logout(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> Any:
        if request.method == "POST":
            log_logout(request)
        return super().logout(request, extra_context)

    def password_change(
        self, request: HttpRequest, extra_context: dict[str, Any] | None = None
    ) -> Any:
        response = super().password_change(request, extra_context)
        # Django redirects only if the password was changed.
        if response.status_code == 302:
            log_password_change(request, cast(User, request.user))
        return response

    def index(self, request: HttpRequest, extra_context: dict[str, Any] | None = None) -> Any:
        if is_auditor(cast(User, request.user)):
            return redirect("admin:patients_accessrecord_changelist")
        return super().index(request, today(cast(User, request.user)))

    def autocomplete_view(self, request: HttpRequest) -> Any:
        return LoggedAutocomplete.as_view(admin_site=self)(request)

    def follow_changes(self, patients: Collection[int]) -> None:
        """Recompute these patients' latest forecasts and flags after the commit."""
        changes.recompute(set(patients))


def today(user: User) -> dict[str, Any]:
    """Return the first page's figures, for this user's care teams."""
    now = timezone.now()
    run = Run.objects.order_by("as_of").last()
    waiting = worklist.waiting_flags(Flag.objects.visible_to(user), now)
    counts = dict(waiting.values_list("severity").annotate(Count("pk")))
    refused_imports = Import.objects.visible_to(user).filter(
        status__in=[Import.Status.ROWS_REFUSED, Import.Status.FILE_REFUSED]
    )
    return {
        "night": night_status(now),
        "gateway_warnings": gateways.warnings_for(teams_of(user), now),
        "unmatched": UnmatchedReading.objects.visible_to(user)
        .waiting(now)
        .aggregate(all=Count("pk"), dangerous=Count("pk", filter=Q(dangerous=True))),
        "last_backup_at": last_backup_at(),
        "run": run,
        "summary": run and summarise(run, user),
        "accuracy": run and recent_accuracy(run, user),
        "open_flags": [(name, counts.get(name, 0)) for name in reversed(Flag.Severity.values)],
        "strays": Reading.objects.visible_to(user).active().filter(is_stray=True).count(),
        "jobs": BulkJob.objects.visible_to(user).unfinished().order_by("pk")[:8],
        "imports": refused_imports.order_by("-pk")[:8],
        "unsent": Notification.objects.visible_to(user)
        .filter(sent_at=None)
        .exclude(error="")
        .count(),
    }
