"""This command adds a data steward to a care team."""

from django.contrib.auth.models import User

from patients.management.commands import add_clinician
from patients.security.roles import Role


class Command(add_clinician.Command):
    help = "Give a data steward the admin for a care team, and print a first password."
    role = Role.STEWARD

    def give_access(self, user: User) -> None:
        self.give_password(user, "/admin/")
