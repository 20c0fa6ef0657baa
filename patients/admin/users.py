"""These are the superusers' pages for users, groups and teams, made to write the audit log."""

from typing import Any

from django.contrib import admin
from django.contrib.auth import admin as stock
from django.contrib.auth.models import Group, User
from django.db.models import QuerySet
from django.http import HttpRequest
from django_otp.plugins.otp_static import admin as _static_admin  # noqa: F401
from django_otp.plugins.otp_static.models import StaticDevice
from django_otp.plugins.otp_totp import admin as _totp_admin  # noqa: F401
from django_otp.plugins.otp_totp.models import TOTPDevice

from patients.admin.base import TeamAdmin
from patients.models import AccessRecord, Account, CareTeam
from patients.security import membership
from patients.security.account_log import Actor, log_event
from patients.security.roles import role_names

# django-otp's own pages would show everybody's secrets.
admin.site.unregister([TOTPDevice, StaticDevice, User, Group])


@admin.register(User)
class UserAdmin(stock.UserAdmin):
    def save_model(self, request: HttpRequest, obj: User, form: Any, change: bool) -> None:
        super().save_model(request, obj, form, change)
        if "is_active" in form.changed_data:
            # Clear the recorded reason for leaving. A steward may reactivate only a user who left
            # their last team, so this keeps stewards from overriding the superuser.
            Account.objects.filter(user=obj).update(departure="")
            if not obj.is_active:
                membership.free_flags(obj, None, actor=Actor.of(request))

    def log_addition(self, request: HttpRequest, obj: User, message: Any) -> Any:
        log_event(Actor.of(request), AccessRecord.Action.ACCOUNT, obj, "Added.")
        return super().log_addition(request, obj, message)

    def log_change(self, request: HttpRequest, obj: User, message: Any) -> Any:
        entry = super().log_change(request, obj, message)
        roles = ", ".join(role_names(obj)) or "none"
        state = "active" if obj.is_active else "deactivated"
        detail = f"{entry.get_change_message()} Now {state}, with the roles: {roles}."
        log_event(Actor.of(request), AccessRecord.Action.ACCOUNT, obj, detail)
        return entry

    def log_deletions(self, request: HttpRequest, queryset: QuerySet[User]) -> Any:
        for user in queryset:
            log_event(Actor.of(request), AccessRecord.Action.ACCOUNT, user, "Deleted.")
        return super().log_deletions(request, queryset)


@admin.register(Group)
class GroupAdmin(stock.GroupAdmin):
    def log_change(self, request: HttpRequest, obj: Group, message: Any) -> Any:
        entry = super().log_change(request, obj, message)
        detail = f"The role {obj}: {entry.get_change_message()}"
        log_event(Actor.of(request), AccessRecord.Action.ACCOUNT, None, detail)
        return entry


@admin.register(CareTeam)
class CareTeamAdmin(TeamAdmin):
    search_fields = ["name"]
    filter_horizontal = ["members"]

    def save_related(self, request: HttpRequest, form: Any, formsets: Any, change: bool) -> None:
        team, actor = form.instance, Actor.of(request)
        before, after = set(team.members.all()), set(form.cleaned_data["members"])
        for leaver in before - after:
            membership.leave_team(leaver, team, actor=actor)
        super().save_related(request, form, formsets, change)
        for joiner in after - before:
            detail = f"Added to {team}."
            log_event(actor, AccessRecord.Action.MEMBER, joiner, detail, teams=[team.pk])
