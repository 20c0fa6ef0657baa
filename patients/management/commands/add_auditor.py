"""This command adds an auditor of a care team."""

from patients.management.commands import add_steward
from patients.security.roles import Role


class Command(add_steward.Command):
    help = "Add a login that reads a care team's audit log and nothing else, and print a password."
    role = Role.AUDITOR
