"""This command helps somebody back in who has lost their password, phone or sign-on.

Either reset logs the person out everywhere. `reset_second_factor` deletes their sessions, and
Django rejects any session that was opened under an earlier password.
"""

from argparse import ArgumentParser
from typing import Any

from django.core.management.base import CommandError
from django.db import transaction

from patients.management.base import DatabaseCommand
from patients.models import AccessRecord, Account
from patients.security import membership
from patients.security.account_log import Actor, log_event
from patients.security.roles import find_user, is_gateway


class Command(DatabaseCommand):
    help = "Reset a person's password or second factor, and log them out everywhere."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", help="the user name")
        parser.add_argument(
            "--second-factor",
            action="store_true",
            help="have them set up an authenticator app again at their next login",
        )
        parser.add_argument(
            "--password",
            action="store_true",
            help="print a new first password, which replaces single sign-on if they use it",
        )

    @transaction.atomic
    def handle(self, *, name: str, second_factor: bool, password: bool, **options: Any) -> None:
        if not (second_factor or password):
            raise CommandError("Say what to reset: --second-factor, --password or both.")
        user, actor = find_user(name), Actor.command("reset_login")
        if is_gateway(user) or not user.is_active:
            raise CommandError(f"{user} is a gateway or is deactivated, and so cannot log in.")

        if second_factor:
            membership.reset_second_factor(user, actor=actor)
            self.say(f"{user} sets up a new authenticator app at their next login.")
        if password:
            # A subject is the person's id at the single sign-on provider, if they use one.
            if Account.of(user).subject:
                membership.untie_from_sign_on(user, actor=actor)
                self.say(f"{user} is no longer tied to single sign-on, and can link it again.")
            log_event(actor, AccessRecord.Action.ACCOUNT, user, "Reset the password.")
            self.say("This password is shown once:")
            self.stdout.write(membership.set_first_password(user))
