"""This module defines the roles, and what each may do. Care teams limit every role.

A clinician reviews flags, and a steward also looks after the data in the admin. A gateway is a
program that only sends readings, and an auditor only reads the audit log.
"""

from enum import StrEnum

from django.contrib.auth.models import Group, Permission, User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Q, QuerySet

from patients.db.inserting import get_or_insert
from patients.db.prepared import prepared
from patients.models import Account, Amendment, CarePlan, CareTeam
from patients.refusals import quoted
from patients.security.access import access_of


class Role(StrEnum):
    """A Role is stored as a Django group of this name."""

    CLINICIAN = "Clinicians"
    STEWARD = "Data stewards"
    GATEWAY = "Gateways"
    AUDITOR = "Auditors"

    @property
    def singular(self) -> str:
        """Return the role's name for one user, such as "steward"."""
        return self.name.lower()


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
    Role.AUDITOR: ["view_accessrecord"],
}

# These care plans are added by migrations.
BUILT_IN_PLANS = ("esh-nice", "acc-aha", "pregnancy", "heart-failure", "aged-80", "heat-work")


@transaction.atomic
def add_user(name: str, role: Role, *, team: str) -> User:
    """Give a user a role and a team, creating the user and the team as needed.

    Somebody may be in many teams, and their roles hold in all of them.
    """
    name = User.normalize_username(name)
    User._meta.get_field("username").clean(name, None)
    existing = User.objects.filter(username=name).first()
    if existing:
        _check_can_take(existing, role)
    user = existing or User.objects.create_user(name)
    group = get_or_insert(Group.objects.all(), name=role.value)
    group.permissions.add(*Permission.objects.filter(codename__in=PERMISSIONS[role]))
    user.groups.add(group)
    care_team = get_or_insert(CareTeam.objects.all(), name=team)
    if role is Role.AUDITOR:
        account, _ = Account.objects.get_or_create(user=user)
        account.audited_teams.add(care_team)
    else:
        care_team.members.add(user)
    return user


def _check_can_take(user: User, role: Role) -> None:
    """Raise ValidationError unless an existing user may be given this role."""
    if not user.is_active:
        raise ValidationError(f"{user} is deactivated; reactivate the user in the admin first.")
    if is_gateway(user) != (role is Role.GATEWAY):
        raise ValidationError(f"{user} exists, and a gateway and a person cannot share a name.")
    sees_patients = user.is_superuser or user.care_teams.exists()
    # An auditor may not see patients, and somebody who is an auditor may take no other role.
    would_mix_roles = sees_patients if role is Role.AUDITOR else is_auditor(user)
    if would_mix_roles:
        raise ValidationError(f"{user} exists, and an auditor needs a login of their own.")


def find_user(name: str) -> User:
    """Return the user of this name, or raise ValidationError."""
    user = User.objects.filter(username=User.normalize_username(name)).first()
    if user is None:
        raise ValidationError(f"There is no user {quoted(name)}.")
    return user


def roles_of(user: User) -> set[Role]:
    """Return the user's roles."""
    access = access_of(user)
    groups = access.roles if access else _group_names(user.pk)
    return {role for role in Role if role.value in groups}


def role_names(user: User) -> list[str]:
    """Return the user's roles as the API names them, such as "clinician"."""
    names = sorted(role.singular for role in roles_of(user))
    return [*names, "superuser"] if user.is_superuser else names


def is_gateway(user: User) -> bool:
    return Role.GATEWAY in roles_of(user)


def is_auditor(user: User) -> bool:
    return Role.AUDITOR in roles_of(user)


def is_steward(user: User) -> bool:
    """Return whether the user may do what a steward does, as a superuser also may."""
    return user.is_superuser or Role.STEWARD in roles_of(user)


@prepared
def _group_names(user: int) -> QuerySet[Group, str]:
    return Group.objects.filter(user=user).values_list("name", flat=True)


def colleagues_of(steward: User) -> QuerySet[User]:
    """Return the users whom a steward looks after: her teams' members and auditors.

    Only a superuser looks after superusers.
    """
    users = User.objects.order_by("username")
    if steward.is_superuser:
        return users
    own_teams = CareTeam.objects.visible_to(steward)
    is_colleague = Q(pk__in=own_teams.values("members")) | Q(pk__in=own_teams.values("auditors"))
    return users.filter(is_colleague, is_superuser=False)


def token_holders(steward: User) -> QuerySet[User]:
    """Return the colleagues whose tokens a steward may revoke: those in no team but hers."""
    if steward.is_superuser:
        return colleagues_of(steward).filter(is_active=True)
    other_teams = CareTeam.objects.exclude(pk__in=CareTeam.objects.visible_to(steward))
    return colleagues_of(steward).filter(is_active=True).exclude(care_teams__in=other_teams)


def why_plan_is_fixed(plan: CarePlan, user: User) -> str:
    """Return why the user may not edit the plan, or an empty string if they may.

    A team can always edit a plan that it added: see `patients.care.borrowed_plans`.
    """
    if user.is_superuser:
        return ""
    if plan.code in BUILT_IN_PLANS or plan.is_default:
        return "This is one of the site's standard plans, which every team is offered."
    own = CareTeam.objects.visible_to(user)
    added = plan.amendments.filter(kind=Amendment.Kind.ADDED, by__is_superuser=False)
    if added.filter(by__care_teams__in=own).exists():
        return ""
    if plan.patients.exclude(team__in=own).exists():
        return "Another team's patients are on this plan."
    if added.exists():
        return "Another team added this plan."
    return ""
