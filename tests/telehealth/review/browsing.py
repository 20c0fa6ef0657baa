"""Short ways to use the review pages without a browser."""

import html
import re

from django.test import Client

from patients.security.roles import Role, add_user


def logged_in(name, *, team="north", role=Role.CLINICIAN):
    client = Client()
    client.force_login(add_user(name, role, team=team), "django.contrib.auth.backends.ModelBackend")
    return client


def words(response):
    """The text of a page, as a reader meets it."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


def queue(client, **filters):
    rows = client.get("/review/", filters).context["rows"]
    return [(row.section, row.patient.identifier) for row in rows]


def review(client, flag, action, **fields):
    body = {"action": action, "revision": flag.revision} | fields
    return client.post(f"/review/flags/{flag.pk}/", body)
