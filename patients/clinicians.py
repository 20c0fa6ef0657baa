"""Giving a clinician access."""

from datetime import datetime
from typing import NamedTuple

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from knox.models import AuthToken

from patients.models import CareTeam


class Token(NamedTuple):
    secret: str
    """Shown once. Only its hash is stored."""
    expires_at: datetime


@transaction.atomic
def add_clinician(name: str, *, team: str) -> Token:
    """Add the user and the team as needed, and issue a new token. Earlier tokens stay valid."""
    name = User.normalize_username(name)
    User._meta.get_field("username").clean(name, None)
    user = User.objects.filter(username=name).first() or User.objects.create_user(name)
    if not user.is_active:
        raise ValidationError(f"{name} is deactivated; reactivate the user in the admin first.")
    CareTeam.objects.get_or_create(name=team)[0].members.add(user)
    stored, secret = AuthToken.objects.create(user)
    return Token(secret, stored.expiry)
