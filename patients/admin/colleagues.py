"""This admin page lists a steward's colleagues and gateways, and adds and removes them.

A "joiner" is being added to a team, and a "leaver" taken off one. With single sign-on, a new
person is recognised by their email address or by their "subject", the provider's id for them.
"""

from typing import Any

from django import forms
from django.conf import settings
from django.contrib import admin
from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied, ValidationError
from django.db import transaction
from django.db.models import Exists, OuterRef, Prefetch, QuerySet
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, path, reverse
from django.utils.html import format_html
from django_otp.plugins.otp_totp.models import TOTPDevice

from patients.admin.base import ask, user_of
from patients.admin.tokens import show_new_token, show_secret
from patients.models import Account, CareTeam, Colleague
from patients.security import membership
from patients.security.account_log import Actor, teams_concerned
from patients.security.roles import Role, colleagues_of, is_steward, role_names, roles_of


class JoinerForm(forms.Form):
    """This form adds a new or existing user to one of the steward's own teams."""

    name = forms.CharField(max_length=150, help_text="A new user name, or an existing one.")
    role = forms.ChoiceField(choices=[(role.value, role.singular.capitalize()) for role in Role])
    team = forms.ModelChoiceField(CareTeam.objects.none(), empty_label=None)
    email = forms.EmailField(
        required=False,
        label="Sign-on email address",
        help_text="For a new person. It counts only if the provider has verified it.",
    )
    subject = forms.CharField(
        required=False,
        max_length=255,
        label="Sign-on subject",
        help_text="Instead of the address. It is shown to them when they first try to sign on.",
    )

    def __init__(self, *args: Any, steward: User, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.steward = steward
        self.fields["team"].queryset = CareTeam.objects.visible_to(steward)  # type: ignore[attr-defined]
        if not settings.OIDC_ISSUER:
            del self.fields["email"], self.fields["subject"]

    def clean(self) -> dict[str, Any]:
        answers = self.cleaned_data
        if self.errors:
            return answers
        name, role = User.normalize_username(answers["name"]), Role(answers["role"])
        existing = User.objects.filter(username=name).first()
        signs_on = bool(answers.get("email") or answers.get("subject"))
        if signs_on and (existing or role is Role.GATEWAY):
            # Otherwise a steward could attach their own identity to a colleague's account.
            raise ValidationError("Only a new person can be given a sign-on address or subject.")
        if existing:
            self._check_existing(existing, role)
        elif lookalike := User.objects.filter(username__iexact=name).first():
            raise ValidationError(f"There is already a user {lookalike}. Use that spelling.")
        return answers | {"role": role, "is_new": existing is None, "signs_on": signs_on}

    def _check_existing(self, user: User, role: Role) -> None:
        """Raise ValidationError if the steward may not add this existing user in this role."""
        if self.steward.is_superuser:
            return
        if user.is_superuser:
            raise ValidationError(f"{user} is a superuser, and sees every team already.")
        if not user.is_active and Account.of(user).departure != Account.Departure.LAST_TEAM:
            raise ValidationError(f"{user} is deactivated. Ask the site's operator.")
        # A role applies in all of a user's teams. So a steward may not give a new role to somebody
        # who is also in a team that is not the steward's.
        is_shared = not set(teams_concerned(user)) <= set(teams_concerned(self.steward))
        would_gain = role not in roles_of(user) or (role is Role.STEWARD and not user.is_staff)
        if is_shared and would_gain:
            roles = " or ".join(role_names(user)) or "nothing"
            raise ValidationError(f"{user} is also in another team, so can only join as {roles}.")


class LeaverForm(forms.Form):
    """This form chooses which of the steward's teams a colleague leaves."""

    teams = forms.ModelMultipleChoiceField(
        CareTeam.objects.none(), widget=forms.CheckboxSelectMultiple, label="Take off"
    )

    def __init__(self, *args: Any, shared_teams: QuerySet[CareTeam], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["teams"].initial = shared_teams
        self.fields["teams"].queryset = shared_teams  # type: ignore[attr-defined]


@admin.register(Colleague)
class ColleagueAdmin(admin.ModelAdmin):
    """This page is open to stewards and superusers. It shows only the viewer's own teams."""

    list_display = [
        "username",
        "teams",
        "role",
        "last_login",
        "second_factor",
        "is_active",
        "leave",
    ]
    list_display_links = None
    search_fields = ["username"]
    ordering = ["-is_active", "username"]

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.is_authenticated and is_steward(user_of(request))

    def has_module_permission(self, request: HttpRequest) -> bool:
        return self.has_view_permission(request)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return self.has_view_permission(request)

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def get_queryset(self, request: HttpRequest) -> QuerySet:
        steward = user_of(request)
        own_teams = CareTeam.objects.visible_to(steward)
        has_app = Exists(TOTPDevice.objects.filter(user=OuterRef("pk"), confirmed=True))
        colleagues = Colleague.objects.filter(pk__in=colleagues_of(steward))
        return colleagues.annotate(has_app=has_app).prefetch_related(
            Prefetch("care_teams", own_teams), Prefetch("account__audited_teams", own_teams)
        )

    def lookup_allowed(self, lookup: str, value: str, request: HttpRequest | None = None) -> bool:
        """Allow no filter in the address, since one on the password's hash would reveal it."""
        return False

    def get_urls(self) -> list[URLPattern]:
        """Return the list, the joiner's form and the leaver's. A user has no page of their own."""
        view = self.admin_site.admin_view
        return [
            path("", view(self.changelist_view), name="patients_colleague_changelist"),
            path("add/", view(self.add_view), name="patients_colleague_add"),
            path("<int:user_id>/leave/", view(self.leave_view), name="patients_colleague_leave"),
        ]

    def teams(self, user: Any) -> str:
        audited = user.account.audited_teams.all() if hasattr(user, "account") else []
        return ", ".join(team.name for team in [*user.care_teams.all(), *audited])

    def role(self, user: User) -> str:
        return ", ".join(role_names(user))

    def second_factor(self, user: Any) -> str:
        if hasattr(user, "account") and user.account.uses_sign_on:
            return "Single sign-on"
        return "Authenticator app" if user.has_app else "None"

    @admin.display(description="Leaving")
    def leave(self, user: User) -> str:
        if not self.teams(user):
            return ""
        link = reverse("admin:patients_colleague_leave", args=[user.pk])
        return format_html('<a href="{}">Take {} off a team</a>', link, user)

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        if not self.has_add_permission(request):
            raise PermissionDenied

        def add(answers: dict[str, Any]) -> HttpResponse:
            return self._add(request, answers)

        return ask(self, request, "Add to the team", JoinerForm, add, steward=user_of(request))

    @transaction.atomic
    def _add(self, request: HttpRequest, answers: dict[str, Any]) -> HttpResponse:
        """Add the user. Only a new one is given a way in, so nobody can take over an account."""
        actor, role, team = Actor.of(request), answers["role"], answers["team"]
        user = membership.join_team(answers["name"], role, team=team.name, actor=actor)
        if answers["signs_on"]:
            identity = {"subject": answers["subject"], "email": answers["email"]}
            membership.expect_sign_on(user, **identity, actor=actor)
        elif answers["is_new"] and role is Role.GATEWAY:
            return show_new_token(self, request, user)
        elif answers["is_new"]:
            about = f"{user} is in {team}. Give them this first password, which is shown once."
            password = membership.set_first_password(user)
            return show_secret(self, request, f"First password for {user}", about, password)
        kept = "" if answers["is_new"] else " They had an account already, and log in as before."
        self.message_user(request, f"{user} is in {team}.{kept}")
        return redirect("admin:patients_colleague_changelist")

    def leave_view(self, request: HttpRequest, user_id: int) -> Any:
        """Ask which of the steward's teams a colleague leaves, and take them off."""
        steward = user_of(request)
        if not is_steward(steward):
            raise PermissionDenied
        user = colleagues_of(steward).filter(pk=user_id).first()
        if user is None:
            raise Http404

        @transaction.atomic
        def take_off(answers: dict[str, Any]) -> HttpResponse:
            if user == steward:
                raise ValidationError("Another steward or the site's operator must take you off.")
            for team in answers["teams"]:
                membership.leave_team(user, team, actor=Actor.of(request))
            names = ", ".join(team.name for team in answers["teams"])
            ended = "" if user.is_active else " Their logins and tokens have ended."
            self.message_user(request, f"{user} is off {names}.{ended}")
            return redirect("admin:patients_colleague_changelist")

        about = [
            "Their logins and tokens lose the team's patients at once, and their flags are freed.",
            "If they are in no other team, their logins and tokens end.",
        ]
        shared_teams = CareTeam.objects.visible_to(steward).filter(pk__in=teams_concerned(user))
        title = f"Take {user} off"
        return ask(
            self, request, title, LeaverForm, take_off, about=about, shared_teams=shared_teams
        )
