"""Short ways to log in without a browser."""

import re
from base64 import b32decode

from django.test import Client
from django_otp.oath import totp

from patients.models import AccessRecord
from tests.clinic import command

DOORS = ["/review/login/", "/admin/login/"]


def add_steward(name="ann", *options):
    """Return the printed password."""
    return command("add_steward", name, "--team", "north", *options)[1].strip()


def log_in(client, password, *, door=DOORS[0], name="ann"):
    return client.post(door, {"username": name, "password": password}, follow=True)


def is_in(client):
    statuses = {client.get(path).status_code for path in ("/review/", "/admin/")}
    assert len(statuses) == 1
    return statuses == {200}


def key_on(page):
    return b32decode(re.search(r'id="key">([^<]+)', page)[1].replace(" ", ""))


def code_for(key, drift=0):
    return f"{totp(key, drift=drift):06}"


def give_code(client, code):
    return client.post("/review/login/code/", {"code": code}, follow=True)


def set_up_app(password):
    """Return the app's key and the recovery codes."""
    client = Client()
    key = key_on(log_in(client, password).text)
    return key, re.findall(r"<li><code>(\w+)", give_code(client, code_for(key, -1)).text)


def events(*actions):
    rows = AccessRecord.objects.filter(action__in=actions).order_by("pk")
    return list(rows.values_list("user", "action", "detail"))
