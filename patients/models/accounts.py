"""These models hold what the site knows of a user beyond Django's own `User`.

"Sign-on" is single sign-on through an OpenID Connect (OIDC) provider, which knows each person by an
id called the subject. A "gateway" is a program's account, which only sends readings.
"""

from django.conf import settings
from django.contrib.auth.models import User
from django.db import models

from patients.models.people import CareTeam


class Account(models.Model):
    """An Account says how a user logs in and whether they have left. Not every user has one."""

    class Departure(models.TextChoices):
        LAST_TEAM = "last_team", "Taken off their last team"
        REMOVED = "removed", "Removed from the site"

    user = models.OneToOneField(
        settings.AUTH_USER_MODEL, models.CASCADE, primary_key=True, related_name="account"
    )
    has_printed_password = models.BooleanField(
        default=False, help_text="Whoever added the user has seen the present password."
    )
    subject = models.CharField(
        max_length=255, blank=True, help_text="The sign-on provider's lasting id for this person."
    )
    issuer = models.CharField(
        max_length=255, blank=True, help_text="The provider that issued the subject."
    )
    departure = models.CharField(
        max_length=16, blank=True, choices=Departure, help_text="Why the user is deactivated."
    )
    # An auditor is not a member of these teams, so that no patient is visible to them.
    audited_teams = models.ManyToManyField(CareTeam, related_name="auditors", blank=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["subject"], condition=~models.Q(subject=""), name="one_user_per_subject"
            )
        ]

    def __str__(self) -> str:
        return f"Account of user {self.pk}"

    @classmethod
    def of(cls, user: User) -> "Account":
        """Return the user's account, which is new and unsaved if they have none yet."""
        return cls.objects.filter(user=user).first() or cls(user=user)

    @property
    def uses_sign_on(self) -> bool:
        """Return whether the account is tied to the site's present sign-on provider."""
        is_of_this_provider = self.issuer in ("", settings.OIDC_ISSUER)
        return bool(settings.OIDC_ISSUER and self.subject and is_of_this_provider)


class TokenRenewal(models.Model):
    """A TokenRenewal marks an API token that was obtained by presenting another token.

    A first token and all that descend from it are one family, which is revoked as a whole.
    """

    token = models.OneToOneField(
        "knox.AuthToken", models.CASCADE, primary_key=True, related_name="renewal"
    )
    family = models.CharField(max_length=25, help_text="The key of the family's first token.")

    def __str__(self) -> str:
        return f"Renewal of {self.family}"


class Colleague(User):
    """A Colleague is a user as stewards see them in the admin: by team and role."""

    class Meta:
        proxy = True
        verbose_name, verbose_name_plural = "person or gateway", "people and gateways"
        default_permissions = ()
