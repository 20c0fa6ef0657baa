import secrets
from argparse import ArgumentParser
from typing import Any

from django.contrib.auth.models import User

from patients.management.base import DatabaseCommand, team_name
from patients.security.roles import Role, add_user, issue_token


class Command(DatabaseCommand):
    help = "Add a clinician to a care team, creating either as needed, and print a new API token."
    role = Role.CLINICIAN

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", help="the user name")
        parser.add_argument("--team", required=True, type=team_name)
        if self.role is Role.CLINICIAN:
            parser.add_argument(
                "--login", action="store_true", help="print a first password for /review/ instead"
            )

    def handle(self, *, name: str, team: str, login: bool = False, **options: Any) -> None:
        user = add_user(name, self.role, team=team)
        self.say(f"{name} is in team {team}.")
        if login:
            self.give_password(user, "/review/")
        else:
            self.give_access(user)

    def give_access(self, user: User) -> None:
        token = issue_token(user)
        self.say(f"This token is shown once, and ends on {token.expires_at:%F}:")
        self.stdout.write(token.secret)

    def give_password(self, user: User, page: str) -> None:
        if user.has_usable_password():
            self.say(f"Their password stays as it is: `telehealth changepassword {user}` sets one.")
        else:
            password = secrets.token_urlsafe(12)
            user.set_password(password)
            self.say(f"This password for {page} is shown once:")
            self.stdout.write(password)
        user.save()
