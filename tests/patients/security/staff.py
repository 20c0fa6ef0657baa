"""People who are logged in to the admin."""

from django.test import Client

from patients.security.account_log import Actor
from patients.security.membership import join_team
from patients.security.roles import Role

ADMIN = "/admin/patients/colleague/"


def logged_in_steward(name="steward", *, team="north", role=Role.STEWARD):
    client, user = Client(), join_team(name, role, team=team, actor=Actor.command("test"))
    client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    return client
