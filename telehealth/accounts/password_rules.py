"""This module is a password validator, which Django calls wherever a password is changed.

A "printed" password is one that a command made up and showed to the operator. Once it is changed,
the login stops asking for a new one.
"""

from django.contrib.auth.hashers import check_password
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError

from patients.models import Account


class NewPasswordValidator:
    """This validator refuses the present password, and notes when a printed one is replaced."""

    def validate(self, password: str, user: User | None = None) -> None:
        if user and user.password and check_password(password, user.password):
            raise ValidationError("That is the present password. Choose a new one.", code="same")

    def password_changed(self, password: str, user: User | None = None) -> None:
        Account.objects.filter(user=user).update(has_printed_password=False)

    def get_help_text(self) -> str:
        return "Your password can't be the one that you have now."
