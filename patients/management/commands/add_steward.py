import secrets

from django.contrib.auth.models import User

from patients.management.commands import add_clinician
from patients.roles import Role


class Command(add_clinician.Command):
    help = "Give a data steward the admin for a care team, and print a first password."
    role = Role.STEWARD

    def give_access(self, user: User) -> None:
        user.is_staff = True
        if user.has_usable_password():
            self.say("Their password stays as it is.")
        else:
            password = secrets.token_urlsafe(12)
            user.set_password(password)
            self.say("This password for /admin/ is shown once:")
            self.stdout.write(password)
        user.save()
