from datetime import UTC, date, datetime, timedelta

import pytest

from patients.curation import corrections
from patients.formats.rows import Row
from patients.measures import Values
from patients.models import AccessRecord, Patient, Reading
from telehealth.fhir import searching
from tests.clinic import AS_OF, because, live_flags, measure, night, noisy, store
from tests.telehealth.fhir.checks import BASE, checked, get, pages, said, search


def at(day, hour=8):
    return datetime(2026, 3, day, hour, tzinfo=UTC)


def ids(client, path):
    return [each["id"] for each in search(client, path)]


def numbers(observation):
    parts = [observation, *observation.get("component", [])]
    return [each["valueQuantity"]["value"] for each in parts if "valueQuantity" in each]


@pytest.fixture
def readings(api):
    store(
        [
            Row(1, "ada", at(1), Values(131, 81, 61)),
            Row(2, "ada", at(2), Values(pulse=62)),
            Row(3, "ada", at(3), Values(pulse=63, weight_kg=80.5)),
            Row(4, "ada", at(4, 23), Values(134)),
            Row(5, "24/0017", at(2), Values(weight_kg=70)),
        ]
    )
    store([Row(1, "southerner", at(2), Values(150, 90, 70))], team="south")


def test_metadata_needs_no_token_and_every_parameter_in_it_works(client, api, readings):
    (rest,) = get(client, "metadata")["rest"]
    types = [each["type"] for each in rest["resource"]]
    assert types == ["Patient", "Observation", "Flag", "RiskAssessment"]
    for served in rest["resource"]:
        for parameter in served["searchParam"]:
            assert get(api, f"{served['type']}?{parameter['name']}=1901")["total"] == 0


def test_a_patient(api, readings, settings):
    settings.IDENTIFIER_SYSTEM = "https://clinic.example/mrn"
    details = {"name": "Ada Muñoz", "birth_date": date(1950, 2, 3), "phone": "+44 20 7946 0000"}
    Patient.objects.filter(identifier="ada").update(**details)

    ada = get(api, "Patient/ada")

    assert (ada["name"], ada["birthDate"]) == ([{"text": "Ada Muñoz"}], "1950-02-03")
    assert (ada["telecom"][0]["value"], ada["active"]) == (details["phone"], True)
    for query in ["identifier=https://clinic.example/mrn|ada", "name=mu", "birthdate=lt1951"]:
        assert search(api, f"Patient?{query}") == [ada]
    for query in ["identifier=https://other.example|ada", "name=oz", "birthdate=ne1950-02"]:
        assert search(api, f"Patient?{query}") == []


@pytest.mark.parametrize("identifier", ["24/0017", "Muñoz 7", "a,b|c", "number.1", "A-1.b"])
def test_any_identifier_has_an_id_of_its_own(api, identifier):
    measure("first", [110])
    measure(identifier, [120])
    token = identifier.replace(",", r"\,").replace("|", r"\|")

    (patient,) = search(api, f"Patient?identifier={token}")
    (reading,) = search(api, f"Observation?patient={patient['id']}")

    assert patient["identifier"][0]["value"] == identifier
    assert get(api, reading["subject"]["reference"]) == patient
    assert numbers(reading) == [120, 60]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("", [[131, 81, 61], [62], [63, 80.5], [134]]),
        ("code=85354-9", [[131, 81, 61], [134]]),
        ("code=http://loinc.org|8867-4", [[61], [62], [63]]),
        ("code=http://snomed.info/sct|8867-4", []),
        ("code=85354-9,8867-4,29463-7", [[131, 81, 61], [61], [62], [63], [80.5], [134]]),
        ("code=85354-9&code=8867-4", []),
        ("combo-code=8867-4", [[131, 81, 61], [62], [63, 80.5]]),
        ("component-code=8867-4", [[131, 81, 61], [63, 80.5]]),
        ("category=laboratory", []),
        ("date=2026-03-02", [[62]]),
        ("date=gt2026-03-02&date=le2026-03-03", [[63, 80.5]]),
        ("date=ge2026-03-03T08:00:00Z", [[63, 80.5], [134]]),
        ("date=gt2026-03-03T09:00:00+01:00", [[134]]),
        ("date=lt2026-03-02T08:00", [[131, 81, 61]]),
        ("date=2026-03-01,2026-03-04&date=2026", [[131, 81, 61], [134]]),
        ("date=ne2026-03", []),
    ],
)
def test_observations_are_found_once_each_however_they_are_paged(api, readings, query, expected):
    path = f"Observation?patient=ada&_sort=date&{query}"
    whole = get(api, path)
    found = [each["resource"] for each in whole.get("entry", [])]
    assert (list(map(numbers, found)), whole["total"]) == (expected, len(expected))
    if "code" in query and found:
        singly = [page["entry"] for page in pages(api, f"{path}&_count=1")]
        assert singly == [[each] for each in whole["entry"]]
        assert [get(api, each["fullUrl"]) for each in whole["entry"]] == found


@pytest.mark.parametrize(
    "query",
    [
        "patient=Patient/ada",
        f"subject={BASE}/Patient/ada",
        "subject:Patient=ada",
        "patient.identifier=urn:telehealth:patient|ada",
        "subject:Patient.identifier=ada",
        "patient=ada,southerner,https://other.example/Patient/24",
    ],
)
def test_the_ways_to_name_a_patient(api, readings, query):
    assert ids(api, f"Observation?{query}") == ids(api, "Observation?patient=ada") != []


def test_a_day_is_the_patients_own_and_a_time_with_no_offset_is_the_sites(api, readings):
    def found(query):
        return list(map(numbers, search(api, f"Observation?{query}")))

    store([Row(1, "24/0017", at(4, 23), Values(weight_kg=71))])
    Patient.objects.filter(identifier="ada").update(time_zone="Asia/Tokyo")
    assert (found("date=2026-03-04"), found("date=2026-03-05")) == ([[71]], [[134]])
    assert found("date=gt2026-03-04") == [[134]]
    assert found("date=2026-03-04T23:00") == [[71], [134]]

    lived_in_tokyo = [[at(10).isoformat(), "Asia/Tokyo"]]
    Patient.objects.filter(identifier="ada").update(time_zone="UTC", earlier_zones=lived_in_tokyo)
    assert (found("date=2026-03-04"), found("date=2026-03-05")) == ([[71]], [[134]])


def test_readings_that_arrive_between_pages_shift_nothing(api, readings):
    before, found = ids(api, "Observation?_sort=-date"), []
    for page in pages(api, "Observation?_sort=-date&_count=2"):
        found += [each["resource"]["id"] for each in page["entry"]]
        store([Row(1, "ada", at(10, len(found)), Values(120, 80))])
    assert found == before


def test_a_reading_that_was_set_aside_is_only_found_on_purpose(api, readings):
    key = str(Reading.objects.get(pulse=62).pk)
    corrections.exclude(Reading.objects.filter(pk=key), because())

    assert key not in ids(api, "Observation")
    assert ids(api, "Observation?status=entered-in-error") == [key]
    assert get(api, f"Observation/{key}")["status"] == "entered-in-error"


def test_counting(api, readings, monkeypatch):
    monkeypatch.setattr(searching, "_MOST_COUNTED", 2)
    assert "total" not in get(api, "Observation")
    for query in ["_count=0", "_summary=count", "_total=accurate"]:
        page = get(api, f"Observation?{query}")
        assert (page["total"], "entry" in page) == (5, "accurate" in query)


def test_patients_are_included_once(api, readings):
    page = get(api, "Observation?patient=ada&_include=Observation:patient")
    assert [each["search"]["mode"] for each in page["entry"]] == ["match"] * 4 + ["include"]
    assert page["entry"][-1]["fullUrl"] == f"{BASE}/Patient/ada"


def test_a_form_keeps_the_patient_out_of_the_address_and_is_logged_as_a_read(api, readings):
    form = "application/x-www-form-urlencoded"
    response = api.post("/fhir/Observation/_search?code=85354-9", "patient=ada", content_type=form)
    assert checked(response, 200)["total"] == 2
    assert AccessRecord.objects.get().action == "read"


def test_flags_and_forecasts(api):
    ada = measure("ada", [*noisy(45, 150, seed=1), 200])
    night(AS_OF - timedelta(1))
    night()
    urgent = live_flags(ada)["severe_high"].pk
    api.post(f"/api/v1/flags/{urgent}/resolve/", {"outcome": "treated"})

    assert ids(api, "Flag?patient=ada&status=inactive&code=severe_high") == [str(urgent)]
    live = {str(each.pk) for each in live_flags(ada).values()}
    assert set(ids(api, "Flag?status=active")) == set(ids(api, "Flag?date=gt2026")) == live != set()
    assert get(api, f"Flag/{urgent}")["subject"]["reference"] == "Patient/ada"

    systolic = search(api, "RiskAssessment?patient=ada&code=8480-6&_sort=-date&_count=1")
    assert [each["occurrenceDateTime"] for each in systolic] == ["2026-03-15", "2026-03-14"]
    assert search(api, "RiskAssessment?code=8480-6&date=lt2026-03-15") == systolic[1:]
    assert get(api, f"RiskAssessment/{systolic[0]['id']}") == systolic[0]


def test_no_parameter_reaches_another_teams_readings(api, readings):
    key = Reading.objects.get(systolic=150).pk
    for query in [f"_id={key}", "patient=southerner", f"patient=nobody&_rest={key}"]:
        assert search(api, f"Observation?{query}") == []
    get(api, f"Observation/{key}.8867-4", 404)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("Observation?pateint=ada", 400, "'pateint' is not a search parameter"),
        ("Observation?patient=", 400, "patient: its value is empty"),
        ("Observation?patient=a%00", 400, "unprintable"),
        ("Observation?date=yesterday", 400, "not a date"),
        ("Observation?date=2026-02-30", 400, "date: day"),
        ("Observation?date=9999", 400, "date:"),
        ("Observation?_count=-1", 400, "_count"),
        ("Observation?_cursor=x", 400, "cursor"),
        ("Observation?_id=" + "1," * 1500, 400, "200 values"),
        ("Patient?_sort=date", 400, "no date"),
        ("Patient?_format=xml", 406, "json"),
        ("Observation/" + "9" * 30, 404, "No Observation"),
        ("Patient/a%00", 404, "No Patient"),
        ("Encounter", 404, "metadata"),
        ("", 405, "not allowed"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_errors_are_outcomes_that_name_the_cause(api, path, status, cause):
    assert cause in said(get(api, path, status))


def test_an_unknown_parameter_is_passed_over_on_request(api, readings):
    page = get(api, "Patient?gender=female", Prefer="handling=lenient")
    assert (page["total"], page["link"][0]["url"]) == (2, f"{BASE}/Patient")


def test_a_crash_is_an_outcome_too(api, monkeypatch):
    monkeypatch.delattr(searching.Search, "page")
    api.raise_request_exception = False
    assert get(api, "Patient", 500)["issue"][0]["code"] == "exception"


def test_a_reading_is_found_by_every_code_that_it_can_be_sent_under(api, readings):
    store([Row(1, "ada", at(5), Values(spo2=93))])
    for code, count in {"59408-5": 1, "55284-4": 2}.items():
        found = search(api, f"Observation?code=http://loinc.org|{code}")
        assert [code in str(each["code"]) for each in found] == [True] * count
    by_loinc = ids(api, "Observation?code=29463-7")
    assert ids(api, "Observation?code=3141-9") == by_loinc != []
    assert ids(api, "Observation?code=http://snomed.info/sct|27113001") == by_loinc


def test_not_gives_the_others_and_no_modifier_is_ever_dropped(api, readings):
    everything, pressures = ids(api, "Observation"), ids(api, "Observation?code=85354-9")
    lenient = {"Prefer": "handling=lenient"}
    others = get(api, "Observation?code:not=85354-9", **lenient)["entry"]
    assert sorted([*pressures, *(each["resource"]["id"] for each in others)]) == sorted(everything)
    assert len(ids(api, "Observation?code:not=85354-9,85353-1")) == 2

    corrections.exclude(Reading.objects.filter(systolic=134), because())
    assert list(map(numbers, search(api, "Observation?status:not=final"))) == [[134]]
    for query in ("date:missing=true", "patient.name=ada", "code:text=pulse"):
        assert "not supported" in said(get(api, f"Observation?{query}", 400, **lenient))


def test_a_panel_of_vital_signs_leads_to_its_members(api, readings):
    (panel,) = search(api, "Observation?code=85353-1")
    assert [numbers(get(api, each["reference"])) for each in panel["hasMember"]] == [[63], [80.5]]


def test_lastn_gives_the_newest_of_each_measure_wherever_it_stands(api, readings):
    def last(query):
        return list(map(numbers, search(api, f"Observation/$lastn?patient=ada&{query}")))

    assert last("category=vital-signs") == [[134], [63], [80.5]]
    assert last("code=8867-4&max=2") == [[63], [62]]
    assert last("code=85354-9,29463-7&date=lt2026-03-04") == [[131, 81, 61], [80.5]]
    assert "needs the parameter patient" in said(get(api, "Observation/$lastn", 400))
    both = "Observation/$lastn?patient.identifier=ada,24/0017"
    assert "one patient" in said(get(api, both, 400))


@pytest.mark.parametrize("name", ["json", "application/fhir+json"])
def test_format_outranks_the_accept_header(api, readings, name):
    assert get(api, f"Patient/ada?_format={name}", Accept="application/fhir+xml")["id"] == "ada"
