from argparse import ArgumentParser
from typing import Any

from patients.clinicians import add_clinician
from patients.management.base import DatabaseCommand, team_name


class Command(DatabaseCommand):
    help = "Add a clinician to a care team, creating either as needed, and print a new API token."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", help="the user name")
        parser.add_argument("--team", required=True, type=team_name)

    def handle(self, *, name: str, team: str, **options: Any) -> None:
        token = add_clinician(name, team=team)
        self.say(
            f"{name} is in team {team}. This token, shown once, ends on {token.expires_at:%F}:"
        )
        self.stdout.write(token.secret)
