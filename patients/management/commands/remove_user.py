"""This command takes a leaver off a care team, or off the whole site."""

from argparse import ArgumentParser
from typing import Any

from django.core.management.base import CommandError

from patients.management.base import DatabaseCommand, team_name
from patients.models import CareTeam
from patients.security import membership
from patients.security.account_log import Actor
from patients.security.roles import find_user


class Command(DatabaseCommand):
    help = "Take a user off a care team or, without --team, end all their access."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", help="the user name")
        parser.add_argument("--team", type=team_name, help="leave them in their other teams")

    def handle(self, *, name: str, team: str | None, **options: Any) -> None:
        user, actor = find_user(name), Actor.command("remove_user")
        if team is None:
            membership.leave_site(user, actor=actor)
            self.say(f"{user} is removed. Their logins and tokens have ended.")
            return

        found = CareTeam.objects.filter(name=team).first()
        if found is None:
            raise CommandError(f"There is no team {team}.")
        membership.leave_team(user, found, actor=actor)
        self.say(f"{user} is off team {team}, and their flags there are free.")
        if user.is_superuser:
            self.say("As a superuser they still see every team. Leave out --team to end that.")
        elif not user.is_active:
            self.say("That was their last team, so their logins and tokens have ended.")
