"""This command adds a clinician to a care team. The commands for other roles extend it."""

from argparse import ArgumentParser
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction

from patients.management.base import DatabaseCommand, team_name
from patients.models import Account
from patients.security import membership
from patients.security.account_log import Actor
from patients.security.api_tokens import issue_token
from patients.security.roles import Role


class Command(DatabaseCommand):
    help = "Add a clinician to a care team, creating either as needed, and print a new API token."
    role = Role.CLINICIAN

    @property
    def actor(self) -> Actor:
        return Actor.command(f"add_{self.role.singular}")

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", help="the user name")
        parser.add_argument("--team", required=True, type=team_name)
        if self.role is Role.CLINICIAN:
            parser.add_argument(
                "--login", action="store_true", help="print a first password for /review/ instead"
            )
        if self.role is not Role.GATEWAY:
            parser.add_argument(
                "--subject", default="", help="their id at the sign-on provider; prints nothing"
            )
            parser.add_argument(
                "--email", default="", help="the same by an address that the provider has verified"
            )

    @transaction.atomic
    def handle(
        self,
        *,
        name: str,
        team: str,
        login: bool = False,
        subject: str = "",
        email: str = "",
        **options: Any,
    ) -> None:
        user = membership.join_team(name, self.role, team=team, actor=self.actor)
        if subject or email:
            membership.expect_sign_on(user, subject=subject, email=email, actor=self.actor)
            self.say(f"{name} is in team {team}, and logs in with single sign-on.")
            return
        self.say(f"{name} is in team {team}.")
        if login:
            self.give_password(user, "/review/")
        else:
            self.give_access(user)

    def give_access(self, user: User) -> None:
        """Print what this role needs to get in."""
        token = issue_token(user, actor=self.actor)
        self.say(f"This token is shown once, and ends on {token.expires_at:%F}:")
        self.stdout.write(token.secret)

    def give_password(self, user: User, page: str) -> None:
        """Print a first password, unless the user can log in already."""
        if Account.of(user).uses_sign_on:
            self.say("They log in with single sign-on, as before.")
        elif user.has_usable_password():
            self.say(f"Their password stays as it is: `telehealth changepassword {user}` sets one.")
        else:
            self.say(f"This password for {page} is shown once:")
            self.stdout.write(membership.set_first_password(user))
