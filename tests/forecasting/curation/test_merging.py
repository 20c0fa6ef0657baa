"""Merging the record "twin" into "ada" loses nothing and doubles nothing."""

import io
from datetime import date, timedelta
from unittest import mock

import pytest
from django.core.exceptions import ValidationError
from django.urls import reverse

from forecasting.curation.merging import merge_patients
from forecasting.curation.privacy import erase_patient, patient_record
from patients.curation import corrections
from patients.formats.rows import Row
from patients.imports import ImportOptions, import_file
from patients.imports.rosters import RosterOptions, import_roster
from patients.measures import Values
from patients.models import AccessRecord, Flag, MergedRecord, Patient, Reading, Recording
from patients.security.roles import Role
from tests.clinic import (
    AS_OF,
    NOW,
    at_once,
    because,
    client_for,
    live_flags,
    measure,
    night,
    noisy,
    record,
    store,
)
from tests.forecasting.curation.test_privacy import relations_to
from tests.patients.admin.test_pages import HOSTILE, log_in
from tests.patients.ingest.versions import daily_systolics

# Whoever adds a relation to Patient must say here what a merge does with its rows.
MOVED = {
    "forecasting.Forecast.patient",
    "patients.Amendment.patient",
    "patients.Event.patient",
    "patients.Flag.patient",
    "patients.Import_patients.patient",
    "patients.MergedRecord.patient",
    "patients.Reading.patient",
    "patients.ReadingVersion.moved_from",
    "patients.ReadingVersion.patient",
    "patients.Recording.patient",
}
MADE_ANEW = {"patients.Change.patient", "patients.DailySeries.patient"}


def named(identifier):
    return Patient.objects.get(identifier=identifier)


def merge(duplicate="twin", kept="ada", **options):
    return merge_patients(named(duplicate), named(kept), because("enrolled twice"), **options)


def counting():
    return sorted(Reading.objects.active().values_list("systolic", flat=True))


def send(api, to, systolic, day=1, **more):
    row = {"measured_at": f"2026-03-{day:02}T08:00:00Z", "systolic": systolic} | more
    answer = api.post(f"/api/v1/patients/{to}/readings/", [row])
    assert answer.status_code in (200, 201), answer.text


def hand_in(text, **options):
    file = io.BytesIO(text.encode())
    return import_file(file, name="file.csv", options=ImportOptions(**options), now=NOW)


@pytest.fixture
def both(api):
    for name in ("ada", "twin"):
        api.post("/api/v1/patients/", {"identifier": name, "team": "north"})


def test_every_relation_to_a_patient_is_moved_or_made_anew(api, both):
    relations = {str(field): field for field in relations_to(Patient)}
    assert relations.keys() == MOVED | MADE_ANEW
    measure("twin", [*noisy(45, 150, seed=1), 200])
    record("twin", {"core_temp_c": [37, 37]})
    hand_in("patient,date,pulse\ntwin,2026-03-01,60\n")
    api.post("/api/v1/patients/twin/events/", {"kind": "note", "day": AS_OF, "text": "rang"})
    night()
    # The night's reasons for having no forecast are not worth moving.
    named("twin").forecasts.exclude(cause="").delete()
    for day in (1, 2):
        send(api, "twin", 110 + day, day, external_id=day)
    corrections.move(Reading.objects.filter(systolic=112), measure("bob", [120]), because())
    measure("third", [120])
    merge("third", "twin")

    def keys(name, patient):
        rows = relations[name].model.objects.filter(**{relations[name].name: patient})
        return set(rows.values_list("pk", flat=True))

    before = {name: keys(name, named("twin")) for name in MOVED}
    ada = merge()
    assert [name for name, old in before.items() if not old or old - keys(name, ada)] == []


def test_the_merged_record_is_what_one_record_would_have_been(
    clinic, django_capture_on_commit_callbacks
):
    days = noisy(60, 150, seed=2)
    measure("ada", days[:40], last_day=AS_OF - timedelta(20))
    measure("twin", days[25:])
    whole = measure("whole", days)
    night()
    assert "silent" in live_flags(named("ada"))

    with django_capture_on_commit_callbacks(execute=True):
        ada = merge()

    def derived(patient):
        series = patient.series.order_by("measure").values_list("measure", "first_day", "packed")
        forecast = patient.forecasts.get(measure="systolic", method="blend")
        return [(m, d, bytes(p)) for m, d, p in series], set(live_flags(patient)), forecast.cause

    assert ada.readings.count() == 60
    assert derived(ada) == derived(whole)


def test_what_is_still_sent_under_the_old_identifier_reaches_the_patient(api, both):
    measure("twin", [120])
    measure("last", [121], hour=9)
    merge()
    merge("ada", "last")
    gateway = client_for("hub", team="north", role=Role.GATEWAY)

    send(gateway, "twin", 200, 15, patient="twin")
    row = {"patient": "twin", "measured_at": "2026-03-02T08:00Z", "systolic": 130, "external_id": 1}
    assert gateway.post("/api/v1/readings/", [row]).status_code == 201
    report = hand_in(
        "patient,date,systolic\ntwin,2026-03-03,140\nada,2026-03-03,140\n", team="north"
    )
    record("twin", {"core_temp_c": [37, 37]})
    samples = {"recording": "walk", "samples": [{"seconds": 0, "core_temp_c": 37.2}]}
    assert gateway.post("/api/v1/patients/twin/recordings/", samples).status_code == 201
    import_roster(
        io.BytesIO(b"patient,phone,team\ntwin,07700 900001,north\n"), RosterOptions(), now=NOW
    )

    last = Patient.objects.get()
    assert (report.new, report.known, report.enrolled) == (1, 1, 0)
    assert (counting(), last.recordings.count()) == ([120, 121, 130, 140, 200], 2)
    assert ("severe_high" in live_flags(last), last.phone) == (True, "07700 900001")
    assert api.get("/api/v1/flags/?patient=twin").json()["results"][0]["patient"] == "last"
    assert api.patch("/api/v1/patients/last/", {"identifier": "twin"}).status_code == 400
    assert api.get("/api/v1/patients/twin/").json()["identifier"] == "last"
    assert api.post("/api/v1/patients/", {"identifier": "twin", "team": "north"}).status_code == 400


def test_the_old_identifier_opens_nothing_to_another_team(api, both):
    merge()
    other = client_for("other", team="south")
    row = {"patient": "twin", "measured_at": "2026-03-02T08:00Z", "systolic": 130, "external_id": 1}
    refused = other.post("/api/v1/readings/", [row])
    assert other.get("/api/v1/patients/twin/").status_code == 404
    assert (refused.status_code, "ada" in refused.text, counting()) == (400, False, [])


def test_a_roster_with_both_identifiers_follows_the_kept_one(both):
    merge()
    file = io.BytesIO(b"patient,name\nada,Synthetic New\ntwin,Synthetic Old\n")
    report = import_roster(file, RosterOptions(), now=NOW)
    assert (named("ada").name, report.refusals) == ("Synthetic New", [])


def exclude(patient):
    corrections.exclude(named(patient).readings.all(), because())


def correct(patient, systolic=125):
    reading = named(patient).readings.active().get()
    row = Row(1, patient, reading.measured_at, Values(systolic, 60))
    corrections.correct(reading, row, because())


def move(patient, to):
    corrections.move(named(patient).readings.all(), named(to), because())


@pytest.mark.parametrize(
    ("earlier", "left"),
    [
        (lambda: None, [200]),
        (lambda: exclude("twin"), []),
        (lambda: exclude("ada"), []),
        (lambda: correct("twin"), [125]),
        (lambda: correct("ada"), [125]),
        (lambda: (correct("ada"), correct("twin")), [125]),
        (lambda: move("twin", "ada"), [200]),
        (lambda: move("ada", "twin"), [200]),
    ],
)
def test_a_reading_that_both_hold_counts_at_most_once_and_its_flag_follows(clinic, earlier, left):
    for name in ("ada", "twin"):
        measure(name, [200])
    earlier()
    merge()
    waiting = [copy["id"] for flag in live_flags().values() for copy in flag.evidence["readings"]]
    assert counting() == daily_systolics() == left
    assert waiting == [each.pk for each in Reading.objects.active().filter(systolic=200)]


def test_one_file_imported_in_two_time_zones_is_kept_once(clinic):
    measure("ada", [120, 200], time_zone="Europe/Berlin")
    measure("twin", [110, 120, 200])
    merge()
    assert counting() == [110, 120, 200]
    assert len(live_flags()["severe_high"].evidence["readings"]) == 1


def test_a_move_that_only_the_duplicate_knows_of_still_places_its_past(api, both):
    api.patch("/api/v1/patients/twin/", {"time_zone": "Asia/Tokyo"})
    measure("twin", [120])
    api.patch("/api/v1/patients/twin/", {"time_zone": "UTC"})
    merge()
    assert hand_in("patient,time,bp\ntwin,2026-03-15 08:00,120/60\n").known == 1


def test_the_mark_and_note_of_a_copy_and_a_misdated_readings_flag_are_kept(api, both):
    send(api, "ada", 120, note="tired")
    send(api, "twin", 120, note="dizzy", irregular=True)
    for name, systolic in (("ada", 200), ("twin", 200), ("twin", 210)):
        row = {"measured_at": "1970-01-01T00:05:00Z", "systolic": systolic}
        api.post(f"/api/v1/patients/{name}/readings/", [row])
    merge()
    assert Reading.objects.active().values_list("note", "irregular").get() == ("tired; dizzy", True)
    waiting = live_flags()["wrong_clock"].evidence["readings"]
    assert sorted(each["systolic"] for each in waiting) == [200, 210]


def test_a_senders_correction_reaches_its_reading_under_either_identifier(api, both):
    send(api, "twin", 120, 1, external_id="a")
    send(api, "twin", 130, 2, external_id="b")
    send(api, "twin", 140, 3, external_id="c")
    send(api, "ada", 141, 3, external_id="c", version=2)
    merge()
    assert counting() == [120, 130, 141]
    send(api, "ada", 121, 1, external_id="a", version=2)
    send(api, "twin", None, 2, external_id="b", version=2, withdrawn=True)
    assert counting() == daily_systolics() == [121, 141]


def test_one_id_for_two_readings_keeps_both_and_each_can_be_corrected(api, both):
    send(api, "twin", 120, 1, external_id=1)
    send(api, "ada", 130, 2, external_id=1, version=5)
    merge()
    send(api, "twin", 120, 1, external_id=1)
    assert counting() == [120, 130]
    send(api, "twin", 121, 1, external_id=1, version=2)
    send(api, "ada", 131, 2, external_id=1, version=6)
    assert counting() == [121, 131]


@pytest.mark.parametrize(("wrong", "right"), [("twin", "ada"), ("ada", "twin")])
def test_a_reading_withdrawn_from_one_record_and_sent_to_the_other_stays(api, both, wrong, right):
    send(api, wrong, 120, external_id=1)
    send(api, wrong, None, external_id=1, version=2, withdrawn=True)
    send(api, right, 120, external_id=1)
    assert counting() == [120]
    merge()
    send(api, right, 120, external_id=1)
    assert counting() == [120]


def test_an_unseen_reading_is_not_hidden_by_the_other_records_review(api, both):
    measure("ada", [230])
    measure("twin", [185], hour=9)
    reviewed = live_flags(named("ada"))["severe_high"]
    api.post(f"/api/v1/flags/{reviewed.pk}/assign/", {"to": "nurse"})
    api.get(f"/api/v1/flags/{reviewed.pk}/")
    assert (
        api.post(f"/api/v1/flags/{reviewed.pk}/acknowledge/", {"note": "rang"}).status_code == 200
    )

    flag = live_flags(merge())["severe_high"]

    assert (flag.status, flag.owner.username, Flag.objects.count()) == ("open", "nurse", 2)
    assert [each["systolic"] for each in flag.evidence["readings"]] == [230, 185]
    assert Flag.objects.filter(history__note="rang").exists()


def test_the_next_night_goes_on_with_the_older_of_two_trend_flags(clinic):
    measure("ada", [160] * 10)
    night()
    measure("twin", [145] * 10, hour=9)
    night()
    flag = live_flags(named("ada"))["sustained_high"]
    merge()
    assert night().chunks.exclude(status="done").count() == 0
    assert live_flags()["sustained_high"] == flag


def test_recordings_of_one_name_are_joined_if_they_agree_and_else_kept_apart(clinic):
    start, hot = NOW - timedelta(hours=2), [39 + step / 20 for step in range(30)]
    record("ada", {"core_temp_c": hot[:20]}, start=start)
    record("twin", {"core_temp_c": hot[10:]}, start=start + timedelta(minutes=10))
    record("ada", {"core_temp_c": [37, 37]}, name="rest")
    record("twin", {"core_temp_c": [37, 37.5]}, name="rest")

    ada = merge()

    held = {each.name: each.arrays()["core_temp_c"].tolist() for each in ada.recordings.all()}
    assert held.pop("shift") == pytest.approx(hot)
    assert sorted(held.values()) == [[37, 37], [37, 37.5]]
    episodes = live_flags(ada)["heat"].evidence["episodes"]
    assert {each["recording"] for each in episodes} == {Recording.objects.get(name="shift").pk}


def test_an_event_that_both_records_have_is_kept_once(api, both):
    for name, text in (("ada", "rang"), ("twin", "rang"), ("twin", "rang again")):
        api.post(
            f"/api/v1/patients/{name}/events/", {"kind": "contact", "day": AS_OF, "text": text}
        )
    assert sorted(merge().events.values_list("text", flat=True)) == ["rang", "rang again"]


def test_an_import_into_the_duplicate_can_still_be_undone(both):
    report = hand_in("patient,date,systolic\ntwin,2026-03-01,120\n")
    merge()
    corrections.undo_import(report, because())
    assert counting() == []


def test_details_set_only_on_the_duplicate_are_taken_and_the_rest_is_exported(api, both):
    api.patch("/api/v1/patients/ada/", {"name": "Synthetic A", "monitoring": "ended"})
    own = {"name": "Synthetic B", "birth_date": "1950-01-02", "care_plan": "pregnancy"}
    api.patch("/api/v1/patients/twin/", own | {"own_limits": {"low_systolic": 95}})
    number = named("twin").pk

    ada = merge()

    assert (ada.name, ada.birth_date, ada.low_systolic) == ("Synthetic A", date(1950, 1, 2), 95)
    assert (ada.care_plan.code, ada.monitoring) == ("pregnancy", "active")
    exported = patient_record(ada)
    assert exported["merged_records"][0]["details"]["name"] == "Synthetic B"
    assert number in {each["patient_number"] for each in exported["access_log"]}
    history = api.get("/api/v1/patients/ada/history/").text
    assert "Merged the record twin into this one: enrolled twice" in history
    assert "On the record twin" in history
    erase_patient(ada, by=because().by)
    assert not MergedRecord.objects.exists()


def test_limits_that_clash_stop_the_whole_merge(api, both):
    measure("twin", [120])
    api.patch("/api/v1/patients/ada/", {"own_limits": {"high_systolic": 170}})
    api.patch("/api/v1/patients/twin/", {"care_plan": "pregnancy"})
    with pytest.raises(ValidationError, match="must be below"):
        merge()
    assert named("twin").readings.count() == 1


def test_a_steward_compares_chooses_and_merges_within_their_teams(client, both):
    steward, ada, twin = log_in(client, Role.STEWARD), named("ada"), named("twin")
    Patient.objects.filter(pk=twin.pk).update(name=HOSTILE, time_zone="CET")
    hidden = measure("southerner", [120], team="south")
    choose = reverse("admin:patient_merge", args=[ada.pk])
    assert choose in steward.get(reverse("admin:patients_patient_change", args=[ada.pk])).text
    for other in (hidden, ada):
        assert "error" in steward.post(choose, {"answered": 1, "patient": other.pk}).text
    for keys in ((ada.pk, hidden.pk), (hidden.pk, ada.pk)):
        assert steward.get(reverse("admin:patient_merge_confirm", args=keys)).status_code == 404

    confirm = steward.post(choose, {"answered": 1, "patient": twin.pk}).url
    assert HOSTILE not in steward.get(confirm).text
    answers = {"answered": 1, "reason": "twice", "name": "kept", "time_zone": "duplicate"}
    assert "not the duplicate" in steward.post(confirm, answers | {"confirmation": "ada"}).text
    steward.post(confirm, answers | {"confirmation": "twin"})

    assert (named("ada").name, named("ada").time_zone) == ("", "CET")
    logged = AccessRecord.objects.filter(route="merge", user="staff")
    assert {each.patient_number for each in logged} == {ada.pk, twin.pk}


def test_a_clinician_merges_nothing(client, both):
    keys = [named("ada").pk, named("twin").pk]
    clinician = log_in(client, Role.CLINICIAN)
    assert clinician.get(reverse("admin:patient_merge", args=keys[:1])).status_code == 403
    assert clinician.post(reverse("admin:patient_merge_confirm", args=keys)).status_code == 403


def test_readings_that_arrive_during_the_merge_are_not_lost(threaded_clinic):
    measure("ada", [120] * 30)
    measure("twin", [121] * 30, hour=9)
    because()

    def keep_sending():
        for hour in range(10, 20):
            measure_at = NOW.replace(day=15, hour=hour)
            store([Row(1, "twin", measure_at, Values(122, 60))])

    at_once(merge, keep_sending)
    assert Patient.objects.get().readings.count() == 70


@pytest.mark.parametrize(("answer", "left"), [({}, []), ({"exclusions": "drop"}, [120])])
def test_the_merge_page_tells_of_an_exclusion_and_keeps_it_unless_told(
    client, clinic, answer, left
):
    keys = [measure(name, [120]).pk for name in ("ada", "twin")]
    exclude("twin")
    steward, url = log_in(client, Role.STEWARD), reverse("admin:patient_merge_confirm", args=keys)
    assert "Excluded in twin, but counting in ada: 1." in steward.get(url).text
    other_way = reverse("admin:patient_merge_confirm", args=keys[::-1])
    assert "They stay excluded, and can be restored" in steward.get(other_way).text
    steward.post(url, {"answered": 1, "reason": "twice", "confirmation": "twin"} | answer)
    assert (Patient.objects.count(), counting()) == (1, left)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("names", [("ada", "twin"), ("twin", "ada")])
def test_a_merged_heat_flag_tells_of_the_newest_episode_and_the_worst(clinic, names, order):
    bouts = [(names[0], "morning", 41, 5), (names[1], "noon", 40.2, 1)]
    for patient, name, peak, hours_ago in bouts[::order]:
        start = NOW - timedelta(hours=hours_ago)
        record(patient, {"core_temp_c": [peak] * 12}, name=name, start=start)
    flag = live_flags(merge())["heat"]
    newest, _, earlier = flag.reason.partition("Earlier:")
    assert ("40.2" in newest, "41" in earlier) == (True, True)
    assert flag.evidence_at > NOW - timedelta(hours=1)


def test_samples_that_were_not_yet_analysed_are_flagged_once_their_recording_is_joined(clinic):
    start = NOW - timedelta(hours=1)
    record("ada", {"core_temp_c": [39] * 2}, start=start)
    with mock.patch("tests.clinic.analyse_on_arrival"):
        record("twin", {"core_temp_c": [39] * 2 + [39.3, 39.6, 39.9] + [40.2] * 12}, start=start)
    assert live_flags(merge())["heat"].severity == "urgent"


def test_medications_postpartum_limits_and_the_inbox_reach_the_kept_record(api, both):
    drug = {"name": "Ramipril", "dose": "5 mg", "day": AS_OF}
    assert api.post("/api/v1/patients/twin/medications/", drug).status_code == 201
    same_words = {
        "kind": "medication_change",
        "day": AS_OF,
        "text": named("twin").events.get().text,
    }
    api.post("/api/v1/patients/ada/events/", same_words)
    postpartum = {
        "postpartum_until": date(2026, 4, 1),
        "postpartum_limits": {"severe_systolic": 160},
    }
    south = measure("bob", [110], team="south").team
    Patient.objects.filter(identifier="twin").update(team=south, **postpartum)
    row = {"patient": "twin", "measured_at": "2026-03-16T05:00Z", "systolic": 215}
    client_for("hub", team="north", role=Role.GATEWAY).post("/api/v1/readings/", [row])

    ada = merge()

    assert "Ramipril" in api.get("/api/v1/patients/ada/medications/").text
    assert {name: getattr(ada, name) for name in postpartum} == postpartum
    assert "severe_high" in live_flags(ada)
