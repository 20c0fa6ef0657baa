"""Tokens, the access log and the outbox."""

from typing import Any

from django import forms
from django.contrib import admin
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.template.response import TemplateResponse
from django.utils.html import format_html
from knox import admin as _knox_admin  # noqa: F401
from knox.models import AuthToken

from patients.admin.base import ReadOnly, TeamAdmin, ask, user_of
from patients.models import AccessRecord, Notification
from patients.security.roles import issue_token, token_holders

# Knox's own page would let whoever may add a token add one for a superuser.
admin.site.unregister(AuthToken)


class HolderForm(forms.Form):
    user = forms.ModelChoiceField(User.objects.none())

    def __init__(self, *args: Any, steward: User, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["user"].queryset = token_holders(steward)  # type: ignore[attr-defined]


@admin.register(AuthToken)
class TokenAdmin(admin.ModelAdmin):
    """Deleting a token revokes it."""

    list_display = fields = ["token_key", "user", "created", "expiry"]  # type: ignore[assignment]
    search_fields = ["user__username", "token_key"]

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        return super().get_queryset(request).filter(user__in=token_holders(user_of(request)))

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        def issue(answers: dict[str, Any]) -> HttpResponse:
            token = issue_token(answers["user"])
            self.log_addition(request, answers["user"], "Issued a token.")
            # In the page and not a message, which would leave it in a cookie.
            shown = format_html(
                '<p>Shown once; it ends on {}.</p><p class="secret">{}</p>',
                token.expires_at.date(),
                token.secret,
            )
            context = {"title": f"New token for {answers['user']}", "shown": shown}
            return TemplateResponse(
                request, "admin/show.html", self.admin_site.each_context(request) | context
            )

        if not self.has_add_permission(request):
            raise PermissionDenied
        return ask(self, request, "Issue a token", HolderForm, issue, steward=user_of(request))


@admin.register(AccessRecord)
class AccessRecordAdmin(ReadOnly, TeamAdmin):
    list_display = fields = ["at", "user", "action", "patient_number", "route"]  # type: ignore[assignment]
    list_filter = ["action"]
    search_fields = ["user"]
    ordering = ["-id"]


@admin.register(Notification)
class NotificationAdmin(ReadOnly, TeamAdmin):
    list_display = ["created_at", "flag", "event", "attempts", "sent_at", "error"]
    list_filter = [("sent_at", admin.EmptyFieldListFilter)]
    ordering = ["-id"]
