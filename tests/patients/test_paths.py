"""Identifiers with a slash, in every route that names a patient."""

import json
import re
import urllib.error
import urllib.request
from urllib.parse import quote

import pytest
from django.urls import URLResolver, get_resolver

from patients.models import Patient
from tests.clinic import measure

# Each of the last three would be taken for something else if a path were decoded too soon or twice.
IDENTIFIERS = ["24", "24/0017", "é/1 2?#", "24/readings", "24/fhir/Flag", "24%2F0017"]


def routes_of_a_patient(resolver=None, prefix="/"):
    for each in (resolver or get_resolver()).url_patterns:
        if isinstance(each, URLResolver):
            yield from routes_of_a_patient(each, prefix + str(each.pattern))
        elif "<identifier:" in (route := prefix + str(each.pattern)):
            yield route


def test_every_route_tells_them_apart_behind_the_real_server(site):
    rows = (
        f"{name},2026-03-0{day},{120 + place}"
        for place, name in enumerate(IDENTIFIERS)
        for day in (1, 2)
    )
    site.migrate()
    (site.folder / "readings.csv").write_text("\n".join(["patient,date,systolic", *rows]))
    site.run("import_readings", "readings.csv", "--team", "north")
    token = site.run("add_clinician", "nurse", "--team", "north").stdout.strip()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.addheaders = [("Authorization", f"Bearer {token}")]

    def get(url):
        try:
            with opener.open(url) as response:
                return response.status, response.read()
        except urllib.error.HTTPError as error:
            return error.code, error.read()

    with site.serve() as url:
        for place, name in enumerate(IDENTIFIERS):
            patient = f"{url}/api/v1/patients/{quote(name, safe='')}/"
            assert json.loads(get(patient)[1])["identifier"] == name
            following = json.loads(get(f"{patient}readings/?limit=1")[1])["next"]
            assert following.startswith(f"{patient}readings/?")
            assert json.loads(get(following)[1])["results"][0]["systolic"] == 120 + place
        for route in routes_of_a_patient():
            if route.startswith("/api/"):
                plain, slashed = (
                    get(url + re.sub("<identifier:.*?>", name, route))[0]
                    for name in ("24", "24%2f0017")
                )
                assert plain == slashed != 404 or "<" in route.replace("<identifier:", ""), route
        assert get(f"{url}/api/v1/patients/24/0017/")[0] == 404


def test_a_server_that_hides_what_was_sent_still_finds_the_patient(api):
    measure("24/0017", [120])
    reading = {"measured_at": "2026-03-15T20:00", "systolic": 130}
    assert api.post("/api/v1/patients/24%2F0017/readings/", [reading]).status_code == 201
    assert api.patch("/api/v1/patients/24%2F0017/", {"phone": "020 7946 0017"}).status_code == 200
    assert Patient.objects.get(phone="020 7946 0017").readings.count() == 2


@pytest.mark.parametrize("identifier", ["/24", "24/", "24//1", "24/../25", "24\x1f1"])
def test_an_identifier_that_a_proxy_would_rewrite_is_refused(api, identifier):
    answer = api.post("/api/v1/patients/", {"identifier": identifier, "team": "north"})
    assert (answer.status_code, list(answer.json()["errors"])) == (400, ["identifier"])
