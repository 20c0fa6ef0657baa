"""Whose a FHIR Observation is, and whose its id is."""

import json
from datetime import date

import pytest

from patients.curation import corrections
from patients.models import Patient, Reading
from patients.security.roles import Role, add_user
from tests.clinic import because, command, measure
from tests.patients.ingest.importing import active_systolics, counts, hand_in, pressure
from tests.patients.ingest.versions import FIRST, FOR_BOB, SECOND, WITHDRAWN, owners, send

pytestmark = pytest.mark.usefixtures("clinic")

MRN, OTHER = "https://clinic.example/mrn", "https://hospital.example/mrn"
A, B = "https://a.example/fhir", "https://b.example/r4"
LATER = {"effectiveDateTime": "2026-03-04T09:30:00+01:00"}
TIMELESS = WITHDRAWN | {"effectiveDateTime": None}


def enrol(*names):
    for name in names:
        measure(name, [100]).readings.all().delete()


def person(id="123", **fields):
    return {"resourceType": "Patient", "id": id, **fields}


def known_as(*identifiers, **fields):
    return person(identifier=[{"system": s, "value": v} for s, v in identifiers], **fields)


def about(reference="Patient/123", systolic=120, **subject):
    return pressure(systolic, subject={"reference": reference, **subject})


def entries(base, *resources):
    return [{"fullUrl": f"{base}/{r['resourceType']}/{r['id']}", "resource": r} for r in resources]


def bundle(*entries):
    return json.dumps({"resourceType": "Bundle", "entry": entries})


def by_address(base, resource):
    return hand_in(bundle(*entries(base, resource)))


def by_meta(base, resource):
    return send(resource | {"meta": {"source": f"{base}#request-{resource['status']}"}})


def by_subject(base, resource):
    return send(resource | {"subject": {"reference": f"{base}/Patient/ada"}})


def by_option(base, resource):
    return send(resource, source=base)


def by_gateway(base, resource):
    return send(resource, by=add_user(base[8], Role.GATEWAY, team="north"))


def untold(base, resource):
    return send(resource)


WAYS = [by_address, by_meta, by_subject, by_option, by_gateway]


@pytest.mark.parametrize(
    "resources",
    [
        [about(), known_as((OTHER, "123"), (MRN, "987"))],
        [about(identifier={"system": MRN, "value": "987"})],
        [about(None, identifier={"value": "987"})],
        [about(f"Patient?identifier={MRN}%7C987")],
        [about("#p") | {"contained": [known_as((OTHER, "123"), (MRN, "987"), id="p")]}],
    ],
)
@pytest.mark.parametrize("by_site", [False, True])
def test_the_named_system_decides(settings, resources, by_site):
    enrol("123", "987")
    settings.IDENTIFIER_SYSTEM = MRN if by_site else OTHER
    send(*resources, identifier_system=None if by_site else MRN)
    assert owners() == [("987", 120)]


@pytest.mark.parametrize(
    ("resources", "cause"),
    [
        ([about()], "'Patient/123' may be somebody else"),
        ([about(), known_as((OTHER, "123"))], f"no identifier of the system {MRN}"),
        ([about(f"Patient?identifier={OTHER}|123")], f"no identifier of the system {MRN}"),
        ([about(), known_as((MRN, "123")), known_as((MRN, "987"))], "'123' or '987'"),
    ],
)
def test_a_subject_without_the_named_system_is_refused(resources, cause):
    enrol("123", "987")
    assert cause in send(*resources, identifier_system=MRN).refusals[0]["reason"]
    assert owners() == []


def test_a_number_that_is_no_longer_in_use_is_passed_over():
    patient = known_as((MRN, "123"), (MRN, "24/0017"))
    patient["identifier"][0]["use"] = "old"
    send(about(), patient, identifier_system=MRN)
    assert owners() == [("24/0017", 120)]


def test_each_servers_patients_are_its_own():
    ours = entries(A, about(), known_as((MRN, "ada")))
    theirs = entries(B, about(systolic=130), known_as((MRN, "bob")))
    hand_in(bundle(*ours, *theirs), identifier_system=MRN)
    assert owners() == [("ada", 120), ("bob", 130)]


@pytest.mark.parametrize("enrolled", [["123"], ["987"], ["123", "987"]])
def test_with_no_system_an_id_beside_a_record_number_is_refused_and_the_advice_works(enrolled):
    enrol(*enrolled)
    file = [about(), known_as((MRN, "987"))]

    reason = send(*file).refusals[0]["reason"]

    assert f"--identifier-system '{MRN}' or --identifier-system id" in reason
    send(*file, identifier_system="id")
    assert owners() == [("123", 120)]


@pytest.mark.parametrize(("born", "expected"), [("1950-02-03", [("123", 120)]), ("1960-02-03", [])])
def test_a_birth_date_settles_the_doubt(born, expected):
    enrol("123")
    Patient.objects.update(birth_date=date(1950, 2, 3))
    send(about(), known_as((MRN, "987"), birthDate=born))
    assert owners() == expected


@pytest.mark.parametrize(
    "pair",
    [
        (f"{A}/Patient/123", f"{B}/Patient/123"),
        (f"Patient?identifier={MRN}|123", f"Patient?identifier={OTHER}|123"),
    ],
)
def test_namesakes_of_two_servers_or_systems_are_not_taken_for_one(pair):
    assert counts(send(about(pair[0]), about(pair[1], 130))) == {"refused": 2}


@pytest.mark.parametrize(
    "patient",
    [
        person(),
        known_as((MRN, "123"), (OTHER, "9")),
        known_as(("http://hl7.org/fhir/sid/us-ssn", "9")),
    ],
)
def test_an_id_that_nothing_casts_doubt_on_is_the_clinics(patient):
    enrol("123")
    send(about(), patient)
    assert owners() == [("123", 120)]


def test_a_patient_who_was_enrolled_by_id_goes_on_by_it():
    patient = known_as((MRN, "987"))
    assert "--identifier-system" in send(about(), patient).layout["patients"]
    hand_in(bundle(*entries(A, about(systolic=130) | {"id": "two"}, patient)))
    assert owners() == [("123", 120), ("123", 130)]


def test_the_patient_option_may_name_the_record_number_of_a_doubtful_id():
    enrol("123", "987", "555")
    file = [about(), known_as((MRN, "987"))]
    assert "names another" in send(*file, patient="555").error
    send(*file, patient="987")
    assert owners() == [("987", 120)]


@pytest.mark.parametrize("deliver", WAYS)
@pytest.mark.parametrize(("revision", "expected"), [(SECOND, [120, 130]), (TIMELESS, [120])])
def test_two_sources_that_share_an_id_leave_each_other_alone(deliver, revision, expected):
    deliver(A, FIRST)
    deliver(B, pressure(125))
    assert not deliver(B, revision).refused
    assert active_systolics() == expected


@pytest.mark.parametrize(
    ("first", "then"), [(untold, by_address), (by_address, untold), (by_meta, by_address)]
)
@pytest.mark.parametrize(
    ("revision", "expected"),
    [(SECOND, [130]), (FIRST | LATER | {"status": "amended"}, [120]), (TIMELESS, [])],
)
@pytest.mark.parametrize("step", [1, -1])
def test_one_source_is_followed_however_it_is_told(first, then, revision, expected, step):
    for deliver, resource in [(first, FIRST), (then, revision)][::step]:
        deliver(A, resource)
    assert active_systolics() == expected


def test_a_server_is_the_same_over_https():
    by_address("http://A.example:80/fhir", FIRST)
    by_address(A, SECOND | LATER)
    assert active_systolics() == [130]


def test_a_version_of_unknown_source_is_not_ended_by_one_for_another_time():
    send(FIRST)
    by_address(A, WITHDRAWN | LATER)
    assert "both count" in by_address(B, SECOND | LATER).refusals[0]["reason"]
    assert active_systolics() == [120, 130]


def test_a_revision_that_tells_no_source_goes_by_its_time_or_is_refused():
    by_address(A, FIRST)
    by_address(B, pressure(125, **LATER))
    assert "several sources" in send(TIMELESS).refusals[0]["reason"]
    send(SECOND | LATER)
    assert active_systolics() == [120, 130]


def test_a_deletion_ends_only_its_own_servers_observation():
    deletion = {"request": {"method": "DELETE", "url": f"{B}/Observation/one"}}
    hand_in(bundle(*entries(A, FIRST), *entries(B, about("Patient/bob", 130)), deletion))
    assert owners() == [("ada", 120)]


@pytest.mark.parametrize(
    ("first", "base", "expected"),
    [(untold, A, ["bob"]), (by_address, A, ["bob"]), (by_address, B, ["ada", "bob"])],
)
def test_only_its_own_source_gives_a_reading_to_another_patient(first, base, expected):
    first(A, FIRST)
    by_address(base, FIRST | FOR_BOB)
    assert owners() == [(name, 120) for name in expected]


def test_a_move_takes_along_one_sources_versions():
    enrol("bob")
    by_address(A, FIRST)
    by_address(B, pressure(125, **LATER))
    corrections.move(Reading.objects.filter(systolic=120), Patient.objects.first(), because())
    send(SECOND)
    by_address(B, pressure(135, status="corrected", **LATER))
    assert owners() == [("ada", 135), ("bob", 130)]


def test_the_command_takes_both_options(tmp_path):
    path = tmp_path / "sent.json"
    options = ["--team", "north", "--identifier-system", MRN, "--source"]
    for source, resource in [("a", FIRST), ("b", SECOND)]:
        path.write_text(json.dumps([resource, known_as((MRN, "987"), id="ada")]))
        assert command("import_readings", path, *options, source)[0] == 0
    assert owners() == [("987", 120), ("987", 130)]
