"""This admin page issues gateways' API tokens, and revokes anybody's.

A steward cannot issue a token in a person's name, since the audit log would then blame that person
for what the steward does with it. People get their own on the review pages. A token's "family" is
the token that was first issued, and all that were renewed from it.
"""

from typing import Any

from django import forms
from django.contrib import admin
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.db.models.functions import Coalesce
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils.html import format_html
from knox import admin as _knox_admin  # noqa: F401
from knox.models import AuthToken

from patients.admin.base import ask, user_of
from patients.security.account_log import Actor
from patients.security.api_tokens import issue_token, revoke_token
from patients.security.roles import Role, colleagues_of, token_holders

# Remove the page of Knox, the token library.
# It would let whoever may add a token add one for a superuser.
admin.site.unregister(AuthToken)
# The admin would head the section with the name of the library.
AuthToken._meta.app_config.verbose_name = "API tokens"


class HolderForm(forms.Form):
    user = forms.ModelChoiceField(
        User.objects.none(),
        label="Gateway",
        help_text="People get their own tokens, under their name on the review pages.",
    )

    def __init__(self, *args: Any, steward: User, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        gateways = token_holders(steward).filter(groups__name=Role.GATEWAY.value)
        self.fields["user"].queryset = gateways  # type: ignore[attr-defined]


def show_secret(
    page: admin.ModelAdmin, request: HttpRequest, title: str, about: str, secret: str
) -> HttpResponse:
    """Return a page that shows a new token or password.

    It is not shown as a Django message, because that would store the secret in the session.
    """
    shown = format_html('<p>{}</p><p class="secret">{}</p>', about, secret)
    context = page.admin_site.each_context(request) | {"title": title, "shown": shown}
    return TemplateResponse(request, "admin/show.html", context)


def show_new_token(page: admin.ModelAdmin, request: HttpRequest, gateway: User) -> HttpResponse:
    """Issue a token to a gateway, and return the page that shows it."""
    token = issue_token(gateway, actor=Actor.of(request))
    about = f"Shown once; it ends on {token.expires_at.date()}."
    return show_secret(page, request, f"New token for {gateway}", about, token.secret)


@admin.register(AuthToken)
class TokenAdmin(admin.ModelAdmin):
    """Deleting a token revokes it, with every token that was renewed from the same first one."""

    list_display = fields = ["token_key", "user", "created", "expiry", "family", "end_access"]  # type: ignore[assignment]
    search_fields = ["user__username", "token_key", "renewal__family"]
    ordering = ["user__username", "-created"]

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        steward = user_of(request)
        theirs = super().get_queryset(request).filter(user__in=colleagues_of(steward))
        tokens: QuerySet = theirs.annotate(first_key=Coalesce("renewal__family", "token_key"))
        return tokens

    @admin.display(description="First token of its family")
    def family(self, token: Any) -> str:
        return str(token.first_key)

    @admin.display(description="End access")
    def end_access(self, token: AuthToken) -> str:
        revoke = reverse("admin:knox_authtoken_delete", args=[token.pk])
        return format_html('<a href="{}">End its access</a>', revoke)

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        may_delete = super().has_delete_permission(request, obj)
        return may_delete and (obj is None or not self._serves_other_teams(request, obj))

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        def issue(answers: dict[str, Any]) -> HttpResponse:
            self.log_addition(request, answers["user"], "Issued a token.")
            return show_new_token(self, request, answers["user"])

        if not self.has_add_permission(request):
            raise PermissionDenied
        return ask(self, request, "Issue a token", HolderForm, issue, steward=user_of(request))

    def delete_view(self, request: HttpRequest, object_id: str, extra_context: Any = None) -> Any:
        token = self.get_object(request, object_id)
        if token and self._serves_other_teams(request, token):
            why = (
                f"{token.user} is also in another team, which revoking the token would cut off. "
                "Take them off your team instead: the token then loses your patients at once."
            )
            self.message_user(request, why, "warning")
            return redirect("admin:patients_colleague_leave", token.user_id)
        return super().delete_view(request, object_id, extra_context)

    def get_deleted_objects(self, objs: Any, request: HttpRequest) -> Any:
        """Say on the confirmation page that each token's family goes with it."""
        tokens = list(objs)
        lines = [f"{each.token_key} of {each.user}, and the rest of its family" for each in tokens]
        shared = [each for each in tokens if self._serves_other_teams(request, each)]
        refused = {f"a token of {each.user}, who is also in another team" for each in shared}
        return lines, {"tokens": len(tokens)}, refused, []

    def delete_model(self, request: HttpRequest, obj: AuthToken) -> None:
        revoke_token(obj, actor=Actor.of(request))

    def delete_queryset(self, request: HttpRequest, queryset: QuerySet) -> None:
        for token in queryset:
            revoke_token(token, actor=Actor.of(request))

    def _serves_other_teams(self, request: HttpRequest, token: AuthToken) -> bool:
        return not token_holders(user_of(request)).filter(pk=token.user_id).exists()
