"""This command adds a gateway, a program that sends readings, to a care team."""

from patients.management.commands import add_clinician
from patients.security.roles import Role


class Command(add_clinician.Command):
    help = "Print a token that can upload for a care team's patients, and read nothing."
    role = Role.GATEWAY
