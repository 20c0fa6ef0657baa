"""One search for people, on whichever database the tests run on."""

import unicodedata

import pytest

from patients.models import Patient
from tests.clinic import measure, record

PEOPLE = {
    "H101": ("Synthetic Müller", "+44 (0)20 7946-0017"),
    "999 000 0115": ("Synthetic O’Brien", "030/123456, 07700 900018"),
    "Ä-7": ("ΟΔΥΣΣΕΎΣ Synthetic", ""),
    "d": ("Фёдор Straße", ""),
    "e": ("Işık Łukasz-Sæther", ""),
    "f": (unicodedata.normalize("NFD", "Nguyễn 김민준"), ""),
    "100%": ("山田 किरण", ""),
}
FOUND_BY = {
    "H101": ["muller", "MÜLLER, syn", "h101", "h 101", "02079460017", "7946.0017"],
    "999 000 0115": ["o'brien", "OBRIEN", "o`brien", "9990000115", "030 123456", "+447700900018"],
    "Ä-7": ["οδυσσευς", "Οδυσσεύς", "ä7"],
    "d": ["ФЕДОР", "strasse", "stras", "STRAẞE"],
    "e": ["isik", "IŞIK", "lukasz saether", "Lukasz-Sa"],
    "f": ["nguyen", "Nguyễn", "민준"],
    "100%": ["山田", "किरण", "%"],
}


@pytest.fixture
def people(clinic):
    for identifier, (name, phone) in PEOPLE.items():
        measure(identifier, [120])
        Patient.objects.filter(identifier=identifier).update(name=name, phone=phone)


def found(text):
    return list(Patient.objects.matching(text).values_list("identifier", flat=True))


def test_spelling_does_not_matter(people):
    expected = {text: [identifier] for identifier, texts in FOUND_BY.items() for text in texts}
    assert {text: found(text) for text in expected} == expected


def test_other_text_finds_nobody(people):
    # "456077" would span two telephone numbers.
    for text in ["miller", "muller brien", "456077", ".*", "[", "\\", "'", "\0", "ß" * 5000, "करण"]:
        assert found(text) == [], text


def test_every_route_searches_alike(people, api, admin_client):
    assert len(api.get("/api/v1/patients/", {"search": "muller"}).json()["results"]) == 1
    for page in ("/admin/patients/patient/?q=muller", "/review/patients/?search=muller"):
        assert "Synthetic Müller" in admin_client.get(page).text
    totals = {
        "name=muller": 1,
        "name=uller": 0,
        "family=o'bri": 1,
        "given=федор": 1,
        "phone=020 7946 0017": 1,
        "phone=030123456": 1,
        "phone=123456": 0,
    }
    answers = {query: api.get(f"/fhir/Patient?{query}").json()["total"] for query in totals}
    assert answers == totals


def test_lookalikes_differ_only_in_case_punctuation_or_leading_zeros(people):
    asked = ["h101", "H0101", "9990000115", "H101", "H1010", "x"]
    assert Patient.objects.lookalikes(asked) == {
        "h101": "H101",
        "H0101": "H101",
        "9990000115": "999 000 0115",
    }


@pytest.mark.parametrize("rows", ["patients/reading", "patients/flag", "patients/recording"])
def test_the_admins_lists_find_a_patients_rows_by_name(people, admin_client, rows):
    for identifier in ("H101", "d"):
        measure(identifier, [220], hour=23)
        record(identifier, {"core_temp_c": [37, 37.1]})
    listed = admin_client.get(f"/admin/{rows}/", {"q": "muller"}).context["cl"].result_list
    assert {row.patient.identifier for row in listed} == {"H101"}
