"""A token, a password and a session, each made by a release's own code, outlive the upgrade."""

import json

import pytest

from tests.releases.dump import FOLDER, shell
from tests.releases.test_upgrade import restore

USE_THEM = """
import json, time_machine
from django.test import Client
old = json.load(open({path!r}))
with time_machine.travel(old["at"], tick=False):
    program, returning, browser = (Client(HTTP_HOST="localhost") for _ in range(3))
    bearer = {{"Authorization": "Bearer " + old["token"]}}
    print(program.get("/api/v1/me/", headers=bearer).json()["name"])
    print(program.post("/api/v1/me/tokens/", headers=bearer).status_code)
    returning.post("/admin/login/", {{"username": "old-steward", "password": old["password"]}})
    print(returning.get("/review/").status_code)
    browser.cookies["sessionid"] = old["session"]
    print(browser.get("/admin/").status_code)
"""


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_what_a_release_issued_still_opens_the_site(site, release):
    path = FOLDER / release / "logins.json"
    old = json.loads(path.read_text())
    site.env["TELEHEALTH_SECRET_KEY"] = old["secret_key"]
    restore(site, FOLDER / release)
    site.run("loaddata", "--format", "json", "-", stdin=json.dumps(old["rows"]))
    site.run("migrate")

    assert shell(site, USE_THEM.format(path=str(path))).split() == [
        "old-nurse",
        "201",
        "200",
        "200",
    ]
