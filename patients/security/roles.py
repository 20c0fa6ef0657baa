"""The three roles, and giving someone access in one of them. Care teams limit all three."""

from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from django.contrib.auth.models import Group, Permission, User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone
from knox.models import AuthToken

from patients.db.inserting import get_or_insert
from patients.db.prepared import prepared
from patients.models import Amendment, CarePlan, CareTeam
from patients.security.access import access_of


class Role(StrEnum):
    """Each is a group of this name."""

    CLINICIAN = "Clinicians"
    STEWARD = "Data stewards"
    GATEWAY = "Gateways"


_REVIEWING = [
    *("view_patient", "view_reading", "view_recording", "view_forecast", "view_run", "view_chunk"),
    *("view_careplan", "view_flag", "change_flag", "change_patient"),
    *("view_event", "add_event"),
]
# What each role may do in the admin, if its user is staff.
PERMISSIONS = {
    Role.CLINICIAN: _REVIEWING,
    Role.STEWARD: [
        *_REVIEWING,
        *("add_patient", "delete_patient", "add_reading", "change_reading", "delete_recording"),
        *("view_import", "add_import", "change_import", "add_careplan", "change_careplan"),
        *("add_run", "view_authtoken", "add_authtoken", "delete_authtoken", "view_careteam"),
        *("view_accessrecord", "view_notification", "view_trainedmodel", "delete_event"),
    ],
    Role.GATEWAY: [],
}

# Those that the migrations bring.
BUILT_IN_PLANS = ("esh-nice", "acc-aha", "pregnancy", "heart-failure")


class Token(NamedTuple):
    secret: str
    """Shown once. Only its hash is stored."""
    expires_at: datetime


@transaction.atomic
def add_user(name: str, role: Role, *, team: str) -> User:
    """Add the user and the team as needed. Someone may be in many teams."""
    name = User.normalize_username(name)
    User._meta.get_field("username").clean(name, None)
    existing = User.objects.filter(username=name).first()
    if existing and not existing.is_active:
        raise ValidationError(f"{name} is deactivated; reactivate the user in the admin first.")
    if existing and is_gateway(existing) != (role is Role.GATEWAY):
        raise ValidationError(f"{name} exists, and a gateway and a person cannot share a name.")
    user = existing or User.objects.create_user(name)
    group = get_or_insert(Group.objects.all(), name=role.value)
    group.permissions.add(*Permission.objects.filter(codename__in=PERMISSIONS[role]))
    user.groups.add(group)
    get_or_insert(CareTeam.objects.all(), name=team).members.add(user)
    return user


def issue_token(user: User) -> Token:
    """Earlier tokens stay valid, and those that have ended are deleted."""
    AuthToken.objects.filter(user=user, expiry__lt=timezone.now()).delete()
    stored, secret = AuthToken.objects.create(user)
    return Token(secret, stored.expiry)


def is_gateway(user: User) -> bool:
    access = access_of(user)
    return Role.GATEWAY in (access.roles if access else _roles(user.pk))


@prepared
def _roles(user: int) -> QuerySet[Group, str]:
    return Group.objects.filter(user=user).values_list("name", flat=True)


def token_holders(steward: User) -> QuerySet[User]:
    """Whose tokens a steward may issue and revoke: nobody who can see more than they can."""
    users = User.objects.filter(is_active=True).order_by("username")
    if steward.is_superuser:
        return users
    own = CareTeam.objects.visible_to(steward)
    others = CareTeam.objects.exclude(pk__in=own)
    colleagues = users.filter(pk__in=own.values("members"), is_superuser=False)
    return colleagues.exclude(care_teams__in=others)


def why_plan_is_fixed(plan: CarePlan, user: User) -> str:
    """Say why the user may not edit the plan, if so. Any team may choose any plan, so one that
    others are on or will be given is for superusers."""
    if user.is_superuser:
        return ""
    if plan.code in BUILT_IN_PLANS or plan.is_default:
        return "This is one of the site's standard plans, which every team is offered."
    own = CareTeam.objects.visible_to(user)
    if plan.patients.exclude(team__in=own).exists():
        return "Another team's patients are on this plan."
    added = plan.amendments.filter(kind=Amendment.Kind.ADDED, by__is_superuser=False)
    if added.exclude(by__care_teams__in=own).exists():
        return "Another team added this plan."
    return ""
