"""A bulk job that is stopped after any of its steps ends as if it had not been."""

import io
import itertools
from contextlib import contextmanager, suppress
from datetime import timedelta

import pytest
from django.conf import settings as site
from django.core.exceptions import ValidationError
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import transaction
from django.urls import reverse

from forecasting.curation.merging import merge_patients
from forecasting.curation.privacy import erase_patient
from patients.curation import corrections, undoing
from patients.db import steps
from patients.formats.rows import Row
from patients.imports import ImportOptions, import_file, start_import
from patients.imports.rosters import RosterOptions, import_roster
from patients.ingest import pipeline
from patients.jobs import bulk
from patients.jobs.leases import MAX_ATTEMPTS
from patients.measures import Values
from patients.models import (
    AccessRecord,
    BulkJob,
    DailySeries,
    Flag,
    Import,
    Patient,
    Reading,
    ReadingChange,
    ReadingVersion,
    Recording,
)
from patients.models.jobs import UploadPart
from patients.security.roles import Role
from patients.series import rebuild_series
from tests.clinic import NOW, because, client_for, command, live_flags, measure, night, record
from tests.patients.admin.test_pages import log_in, page

URGENT = {"measured_at": "2026-03-16T05:00:00Z", "systolic": 215, "diastolic": 100}
HEADER = "patient,measured_at,systolic,external_id,version\n"


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(steps, "STEP_ROWS", 20)
    monkeypatch.setattr(pipeline, "BATCH_ROWS", 250)


@pytest.fixture
def killed_after(monkeypatch, clock):
    """Ends a job as `kill -9` does, with no word in its row. Then its lease runs out."""

    @contextmanager
    def killed_after(count):
        counted, step = itertools.count(1), bulk.Runner.step

        @contextmanager
        def dying(runner):
            with step(runner):
                yield
            if next(counted) == count:
                raise Killed

        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(bulk.Runner, "step", dying)
            patch.setattr(bulk.Runner, "give_back", lambda *_: None)
            yield
        BulkJob.objects.update(lease_until=NOW)

    return killed_after


def rows(patient, count, *, first=0, hours=19, zone="Z"):
    """Back from three days ago. The sixth is urgent, and the others differ by little."""
    times = (NOW - timedelta(3, hours=hours * each) for each in range(first, first + count))
    return "".join(
        f"{patient},{at:%Y-%m-%dT%H:%M}{zone},{200 if each == 5 else 120 + each % 3},,\n"
        for each, at in enumerate(times, first)
    )


def hand_in(text, **options):
    options = ImportOptions(team="north", **options)
    return import_file(io.BytesIO(text.encode()), name="ada.csv", options=options, now=NOW)


def named(identifier):
    return Patient.objects.get(identifier=identifier)


def series():
    stored = DailySeries.objects.exclude(packed=b"")
    fields = ("patient__identifier", "measure", "first_day", "packed", "packed_sittings")
    return {(*row[:3], *map(bytes, row[3:])) for row in stored.values_list(*fields)}


def everything():
    """Without keys, which a step that is rolled back may use up."""
    whose, reading = "patient__identifier", ("reading__measured_at", "reading__systolic")
    counts = ("new", "known", "corrected", "skipped", "refused", "enrolled")
    tables = {
        Patient: ("identifier", "name", "monitoring"),
        Reading: (whose, "measured_at", "systolic", "state", "note", "imported_by__name"),
        ReadingChange: (*reading, "state", "reason"),
        ReadingVersion: (whose, "name", "rank", *reading),
        Recording: (whose, "name", "samples"),
        Flag: (whose, "kind", "status", "outcome", "reason"),
        Import: ("name", "status", "refusals", "notes", "layout", *counts),
    }
    found = {m: sorted(map(repr, m.objects.values_list(*fields))) for m, fields in tables.items()}
    return found | {DailySeries: series()}


def an_import():
    measure("ada", [150])
    text = HEADER + "".join(rows(name, 100, hours=9) + "bob,soon,120,,\n" for name in "abc")
    return lambda: hand_in(text + "ada,2999-01-01,120,,\nada,2026-01-01,,,\n" + rows("ada", 9))


def an_import_of_recordings():
    samples = "".join(f"{name},{60 * at},{40 + at / 10}\n" for name in "abc" for at in range(9))
    return lambda: hand_in(f"patient,seconds,core_temp_c\n{samples}a,x,37\n", kind="recordings")


def a_roster():
    text = b"patient,name\n" + b"".join(b"p%d,Synthetic %d\n" % (n, n) for n in range(3))
    return lambda: import_roster(io.BytesIO(text), RosterOptions(team="north"), now=NOW)


def an_undo():
    hand_in(HEADER + "ada,2026-03-14T08:00Z,210,x,1\n" + rows("ada", 5, first=20))
    corrections = "ada,2026-03-14T08:00Z,130,x,2\nbob,2026-03-01T08:00Z,130,y,1\n"
    wrong = hand_in(HEADER + rows("ada", 45) + rows("bob", 10) + corrections)
    return lambda: undoing.undo_import(wrong, because())


def an_undo_of_corrected_readings():
    wrong = hand_in(HEADER + rows("ada", 25) + "ada,2026-03-14T08:00Z,210,x,1\n")
    for reading, systolic in zip(
        Reading.objects.filter(systolic__gte=200), (220, 125), strict=True
    ):
        corrections.correct(
            reading, Row(1, "ada", reading.measured_at, Values(systolic)), because()
        )
    return lambda: undoing.undo_import(wrong, because())


def an_exclusion():
    hand_in(HEADER + rows("ada", 4, first=3) + rows("bob", 2))
    return lambda: corrections.exclude(Reading.objects.all(), because())


def a_restoring():
    an_exclusion()()
    return lambda: corrections.restore(Reading.objects.all(), because())


def a_move():
    an_exclusion()
    return lambda: corrections.move_in_steps(named("ada").readings.all(), named("bob"), because())


def an_undo_of_recordings():
    def heat(minutes):
        lines = "".join(f"ada,{60 * at},40\n" for at in minutes)
        return hand_in(f"patient,seconds,core_temp_c\n{lines}", kind="recordings")

    heat(range(10))
    wrong = heat(range(10, 20))
    return lambda: undoing.undo_import(wrong, because())


def a_merge():
    """Twins at one instant and at one time on the clock, equal values an hour apart, versions."""
    hand_in(HEADER + rows("ada", 25) + rows("ada", 10, first=40, zone="+01:00"))
    versions = "twin,2026-01-05T08:00Z,140,x,1\ntwin,2026-03-01T08:00Z,141,x,2\n"
    repeated = "twin,2025-10-26T01:30+01:00,125,,\ntwin,2025-10-26T01:30Z,125,y,1\n"
    hand_in(HEADER + rows("twin", 60) + versions + repeated)
    return lambda: merge_patients(named("twin"), named("ada"), because())


def an_erasure():
    hand_in(HEADER + rows("ada", 45) + "ada,2026-03-01T08:00Z,130,x,1\nada,soon,120,,\n")
    hand_in(HEADER + rows("bob", 6))
    record("ada", {"core_temp_c": [37, 37]})
    return lambda: erase_patient(named("ada"), by=because().by)


@contextmanager
def on_trial():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


@pytest.mark.parametrize(
    "prepare",
    [
        an_import,
        an_import_of_recordings,
        a_roster,
        an_undo,
        an_undo_of_recordings,
        an_undo_of_corrected_readings,
        an_exclusion,
        a_restoring,
        a_move,
        a_merge,
        an_erasure,
    ],
)
def test_killed_after_any_step_it_ends_as_it_would_in_one(
    clinic, killed_after, monkeypatch, prepare
):
    work = prepare()
    before = everything()
    with on_trial(), monkeypatch.context() as patch:
        patch.setattr(steps, "STEP_ROWS", 10**6)
        work()
        expected = everything()
        for patient in Patient.objects.all():
            rebuild_series(patient)
        assert before != expected == everything()

    for count in itertools.count(1):
        with on_trial():
            with killed_after(count):
                work()
            was_cut_off = BulkJob.objects.unfinished().exists()
            bulk.run_pending_jobs()
            assert everything() == expected, f"after step {count}"
            assert list(BulkJob.objects.values_list("status", "state").distinct()) == [("done", {})]
            assert not UploadPart.objects.exists()
        if not was_cut_off:
            break
    assert count >= 3


@pytest.mark.parametrize(
    ("prepare", "to"), [(an_import, "ada"), (an_undo, "ada"), (a_merge, "twin"), (a_merge, "ada")]
)
def test_an_urgent_reading_and_a_night_in_the_middle_lose_nothing(api, killed_after, prepare, to):
    work = prepare()
    with killed_after(3):
        work()

    def is_flagged():
        flag = live_flags(Patient.objects.named(to).get())["severe_high"]
        return flag.status == "open" and 215 in [r["systolic"] for r in flag.evidence["readings"]]

    assert api.post(f"/api/v1/patients/{to}/readings/", [URGENT]).status_code == 201
    assert is_flagged()
    assert night().status == "complete"
    assert command("jobs", "--resume")[0] == 0
    assert is_flagged()
    kept = series()
    command("rebuild_series")
    assert series() == kept


def test_a_withdrawal_reaches_a_reading_that_the_merge_has_moved_already(api, killed_after):
    def send(**row):
        assert (
            api.post("/api/v1/patients/twin/readings/", [{"external_id": 1} | row]).status_code
            < 300
        )

    measure("ada", [120])
    hand_in(HEADER + rows("twin", 45))
    send(measured_at="2025-01-01T08:00Z", systolic=150)
    with killed_after(2):
        merge_patients(named("twin"), named("ada"), because())
    assert Reading.objects.get(systolic=150).patient == named("ada")
    send(version=2, withdrawn=True)
    bulk.run_pending_jobs()
    assert Reading.objects.get(systolic=150).state == "withdrawn"


def test_an_erasure_waits_until_an_urgent_reading_that_came_meanwhile_is_seen(api, killed_after):
    erase = an_erasure()
    with killed_after(2):
        erase()
    assert live_flags(named("ada")) == {}
    assert api.post("/api/v1/patients/ada/readings/", [URGENT]).status_code == 201
    assert night().status == "complete"

    status, said, _ = command("jobs", "--resume")
    assert (status, "erasure: held" in said, named("ada").readings.count()) == (3, True, 1)
    with pytest.raises(ValidationError, match="erasure must end first"):
        merge_patients(named("bob"), named("ada"), because())
    flag = live_flags(named("ada"))["severe_high"]
    api.get(f"/api/v1/flags/{flag.pk}/")
    api.post(f"/api/v1/flags/{flag.pk}/acknowledge/", {"note": "rang"})
    bulk.run_pending_jobs()
    assert Patient.objects.get().identifier == "bob"


def test_an_erasure_leaves_nothing_in_a_file_that_was_waiting(clinic):
    by, file = because().by, io.BytesIO((HEADER + rows("ada", 3) + rows("bob", 3)).encode())
    start_import(file, name="ada.csv", options=ImportOptions(team="north"), now=NOW, by=by)
    erase_patient(measure("ada", [120]), by=by)
    assert (Patient.objects.get().identifier, Reading.objects.count()) == ("bob", 3)
    assert not UploadPart.objects.exists()
    assert "ada" not in repr([*BulkJob.objects.values(), *Import.objects.values()])


def test_only_one_runner_can_commit(clinic):
    an_undo()
    first = undoing.create_undo_job(Import.objects.latest("pk"), because())
    bulk.try_to_run(first.job.pk)
    assert not Reading.objects.filter(state="undone").exists()
    second = undoing.create_undo_job(Import.objects.latest("pk"), because())
    with pytest.raises(bulk.TakenOverError):
        bulk.run(first)
    assert not Reading.objects.filter(state="undone").exists()
    assert bulk.run(second) == {named("ada").pk, named("bob").pk}


def test_a_job_that_keeps_dying_is_left_to_a_person(clinic, killed_after):
    merge = a_merge()
    with killed_after(1):
        merge()
    for _ in range(MAX_ATTEMPTS - 1):
        with killed_after(1):
            bulk.run_pending_jobs()
    bulk.run_pending_jobs()
    assert "merge: failed, 0 of 64 rows. The process died on every attempt." in command("jobs")[1]
    assert not BulkJob.objects.free(NOW + 10 * site.TICK).exists()
    assert command("jobs", "--resume", BulkJob.objects.unfinished().get().pk)[0] == 0


@pytest.mark.parametrize("is_replaced", [False, True])
def test_the_night_goes_on_with_a_commands_file_if_it_is_the_same(
    clinic, killed_after, tmp_path, is_replaced
):
    (path := tmp_path / "ada.csv").write_text(HEADER + rows("ada", 500, hours=1))
    with killed_after(3):
        command("import_readings", path, "--team", "north")
    so_far = Reading.objects.count()
    assert 0 < so_far < 500
    if is_replaced:
        path.write_text(HEADER + rows("bob", 3))
    command("nightly")
    expected = ("failed", so_far) if is_replaced else ("done", 500)
    assert (BulkJob.objects.get(state={}).status, Reading.objects.count()) == expected


def test_a_gateway_follows_its_own_upload_in_the_background(api):
    gateway = client_for("hub", team="north", role=Role.GATEWAY)

    def start(text, **options):
        body = {"file": SimpleUploadedFile("ada.csv", text.encode()), "team": "north"} | options
        return gateway.post(
            "/api/v1/imports/", body, format="multipart", HTTP_PREFER="wait=1, respond-async"
        )

    good, bad = start(HEADER + rows("ada", 9)), start("no table")
    assert (good.status_code, good.json()["status"], Reading.objects.count()) == (202, "waiting", 0)
    assert start(HEADER, timezone="Mars").status_code == 400
    assert start(HEADER + rows("ada", 9), dry_run=True).json()["new"] == 9
    bulk.run_pending_jobs()

    job = gateway.get(good["Location"]).json()
    assert (job["status"], job["rows_done"], job["report"]["new"]) == ("done", 9, 9)
    assert gateway.get(bad["Location"]).json()["report"]["status"] == "file_refused"
    assert api.get(good["Location"]).status_code == 404
    logged = AccessRecord.objects.values_list("user", "action", "patient_number")
    assert list(logged) == [("hub", "change", named("ada").pk)]


def test_a_steward_follows_each_kind_in_the_background(client, clinic):
    steward, ada = log_in(client, Role.STEWARD), measure("ada", [120])

    def in_background(url, **answers):
        shown = steward.post(url, answers | {"answered": 1, "in_background": "on"}).url
        assert "<strong>Waiting" in steward.get(shown).text
        assert shown in steward.get("/admin/").text
        bulk.run_pending_jobs()
        assert "<strong>Done" in steward.get(shown).text

    file = SimpleUploadedFile("twin.csv", (HEADER + rows("twin", 9)).encode())
    in_background(page(Import, "add"), file=file, team=ada.team_id)
    merge = reverse("admin:patient_merge_confirm", args=[ada.pk, named("twin").pk])
    in_background(merge, reason="twice", confirmation="twin")
    undo = {"action": "undo", "_selected_action": Import.objects.get().pk, "reason": "a slip"}
    in_background(page(Import, "changelist"), **undo)
    assert (ada.readings.count(), ada.readings.active().count()) == (10, 1)
    in_background(page(Patient, "delete", ada.pk), identifier="ada")
    assert not Patient.objects.exists()
