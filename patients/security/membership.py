"""This module adds people to care teams and takes them off, for the commands and the admin.

It also sets how they log in. With single sign-on, a "subject" is the provider's id for a person.
`Account.departure` records why somebody lost their access: they left their last team, or were
removed from the site. `join_team` reactivates only users who have a departure.
"""

import secrets

from django.contrib.auth import SESSION_KEY
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.core.exceptions import ValidationError
from django.core.validators import validate_email
from django.db import transaction
from django.utils import timezone
from django_otp.plugins.otp_static.models import StaticDevice
from django_otp.plugins.otp_totp.models import TOTPDevice

from patients.flags import review
from patients.models import AccessRecord, Account, CareTeam, Flag
from patients.security.account_log import Actor, log_event, teams_concerned
from patients.security.api_tokens import revoke_all_tokens
from patients.security.roles import Role, add_user

_ROLES_WITH_THE_ADMIN = (Role.STEWARD, Role.AUDITOR)


@transaction.atomic
def join_team(name: str, role: Role, *, team: str, actor: Actor) -> User:
    """Add a user to a team, creating either as needed, and bring back one who had left."""
    name = User.normalize_username(name)
    User._meta.get_field("username").clean(name, None)
    leaver = Account.objects.filter(user__username=name).exclude(departure="")
    User.objects.filter(account__in=leaver).update(is_active=True)
    leaver.update(departure="")

    user = add_user(name, role, team=team)
    if role in _ROLES_WITH_THE_ADMIN:
        user.is_staff = True
        user.save(update_fields=["is_staff"])
    joined = CareTeam.objects.get(name=team)
    detail = f"Added to {joined} as {role.singular}."
    log_event(actor, AccessRecord.Action.MEMBER, user, detail, teams=[joined.pk])
    return user


@transaction.atomic
def leave_team(user: User, team: CareTeam, *, actor: Actor) -> None:
    """Take a user off a team, and free their flags there.

    Their sessions and tokens lose this team at once, and go on working for any other. If it was
    their last team, those end, and the user is deactivated until a team adds them again.
    """
    if team.pk not in teams_concerned(user):
        raise ValidationError(f"{user} is not in the team {team}.")
    _take_off(user, team, actor)
    if not (teams_concerned(user) or user.is_superuser):
        _end_access(user, Account.Departure.LAST_TEAM, actor)


@transaction.atomic
def leave_site(user: User, *, actor: Actor) -> None:
    """End all of a user's access. Their name stays on what they did."""
    teams = teams_concerned(user)
    _end_access(user, Account.Departure.REMOVED, actor)
    for team in CareTeam.objects.filter(pk__in=teams):
        _take_off(user, team, actor)
    # Clear every way to log in, so that none works if this user name is ever added again.
    user.is_superuser = False
    user.email = ""
    user.set_unusable_password()
    user.save()
    Account.objects.filter(user=user).update(subject="", issuer="")
    _delete_second_factor(user)


def set_first_password(user: User) -> str:
    """Give the user a random password, and return it to be shown once."""
    password = secrets.token_urlsafe(12)
    user.set_password(password)
    user.save(update_fields=["password"])
    Account.objects.update_or_create(user=user, defaults={"has_printed_password": True})
    return password


@transaction.atomic
def expect_sign_on(user: User, *, subject: str = "", email: str = "", actor: Actor) -> None:
    """Say who the user is at the sign-on provider.

    A subject ties the account at once. An email address ties it at the first sign-on for which the
    provider has verified that address.
    """
    if email:
        validate_email(email)
        if User.objects.filter(email__iexact=email).exclude(pk=user.pk).exists():
            raise ValidationError("Another user has that email address.")
        user.email = email
        user.save(update_fields=["email"])
        log_event(actor, AccessRecord.Action.ACCOUNT, user, f"May sign on as {email}.")
    if subject:
        tie_to_subject(user, subject, issuer="", actor=actor)


@transaction.atomic
def tie_to_subject(user: User, subject: str, *, issuer: str, actor: Actor) -> None:
    """Tie an account to a subject of the sign-on provider, which then replaces its password."""
    if not (subject.isprintable() and len(subject) <= 255):
        raise ValidationError("A subject has at most 255 printable characters.")
    if Account.objects.filter(subject=subject).exclude(user=user).exists():
        raise ValidationError("Another user signs on with that subject.")
    Account.objects.update_or_create(user=user, defaults={"subject": subject, "issuer": issuer})
    log_event(actor, AccessRecord.Action.ACCOUNT, user, f"Tied to the subject {subject}.")


@transaction.atomic
def untie_from_sign_on(user: User, *, actor: Actor) -> None:
    """Let a user log in with a password again."""
    Account.objects.filter(user=user).update(subject="", issuer="")
    end_sessions(user)
    log_event(actor, AccessRecord.Action.ACCOUNT, user, "Untied from sign-on.")


@transaction.atomic
def reset_second_factor(user: User, *, actor: Actor) -> None:
    """Forget a user's authenticator and recovery codes, so that they set up new ones."""
    _delete_second_factor(user)
    end_sessions(user)
    log_event(actor, AccessRecord.Action.ACCOUNT, user, "Reset the second factor.")


def end_sessions(user: User) -> None:
    """Log the user out of every browser."""
    # A session names its user only inside its signed data, so each live one has to be read.
    live = Session.objects.filter(expire_date__gt=timezone.now())
    theirs = [each.pk for each in live if each.get_decoded().get(SESSION_KEY) == str(user.pk)]
    Session.objects.filter(pk__in=theirs).delete()


def free_flags(user: User, team: CareTeam | None, *, actor: Actor) -> None:
    """Unassign the user's live flags, in one team or in all."""
    owned = Flag.objects.filter(owner=user).exclude(status=Flag.Status.RESOLVED).order_by("patient")
    for flag in owned.filter(patient__team=team) if team else owned:
        try:
            review.assign(flag, to=None, by=actor.user, now=timezone.now())
        except review.OvertakenError:
            continue  # It was resolved meanwhile, and needs no owner.


def _take_off(user: User, team: CareTeam, actor: Actor) -> None:
    team.members.remove(user)
    team.auditors.remove(user.pk)
    free_flags(user, team, actor=actor)
    log_event(actor, AccessRecord.Action.MEMBER, user, f"Taken off {team}.", teams=[team.pk])


def _end_access(user: User, departure: Account.Departure, actor: Actor) -> None:
    revoke_all_tokens(user, actor=actor)
    end_sessions(user)
    free_flags(user, None, actor=actor)
    log_event(actor, AccessRecord.Action.ACCOUNT, user, f"Deactivated: {departure.label.lower()}.")
    # A gateway stays one, so that no person can inherit the external ids that it has sent.
    user.groups.remove(*user.groups.exclude(name=Role.GATEWAY.value))
    # Do not record "left their last team" for somebody who was deactivated already. It would let a
    # steward bring back a user whom a superuser had shut out.
    may_come_back = user.is_active or departure is Account.Departure.REMOVED
    user.is_active = user.is_staff = False
    user.save(update_fields=["is_active", "is_staff"])
    if may_come_back:
        Account.objects.update_or_create(user=user, defaults={"departure": departure})


def _delete_second_factor(user: User) -> None:
    TOTPDevice.objects.filter(user=user).delete()
    StaticDevice.objects.filter(user=user).delete()
