import io
import os

import pytest
from django.contrib.auth.models import User
from django.utils import timezone

from patients import imports
from patients.ingest import pipeline, storing
from patients.models import DailySeries, Import, Patient, Reading
from patients.security.roles import Role, add_user
from patients.series import rebuild_series
from tests.clinic import command, live_flags, measure
from tests.patients.ingest.importing import HEADER, active_systolics, counts, hand_in

pytestmark = pytest.mark.usefixtures("clinic")


def table(*systolics, patient="ada", day=4):
    return HEADER + "".join(f"{patient},2026-03-{day:02}T08:00:00,{s},80,,\n" for s in systolics)


def stored():
    series = DailySeries.objects.values_list(
        "patient__identifier", "measure", "first_day", "packed"
    )
    readings = Reading.objects.values_list("patient__identifier", "measured_at", "systolic")
    return sorted(readings), sorted((*each[:3], bytes(each[3])) for each in series)


@pytest.fixture
def nurse():
    add_user("nurse", Role.CLINICIAN, team="north")
    return User.objects.get()


def test_the_report_is_stored_and_leads_to_its_readings():
    record = hand_in(table(120, 120, 1340, "").replace(",,80", ",,"))

    assert record == Import.objects.get(status="rows_refused", team__name="north", enrolled=1)
    assert counts(Import.objects.get()) == {"new": 1, "known": 1, "skipped": 1, "refused": 1}
    assert [each["line"] for each in record.refusals] == [4]
    assert record.notes == ["Skipped 1: no value was measured."]
    assert record.patients.get().readings.get() == record.readings.get()


def test_every_refusal_is_counted_and_the_first_are_kept(monkeypatch):
    monkeypatch.setattr(imports.reporting, "REFUSALS_KEPT", 2)
    record = hand_in(table(1, 2, 3))
    assert (record.refused, [each["line"] for each in record.refusals]) == (3, [2, 3])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "empty"),
        (table(120), {"time_zone": "Mars"}, "not a time zone"),
        (table(120), {"patient": "a\0"}, "unprintable"),
        (table(120), {"entry": "guess"}, "entry is one of"),
        (table(120), {"columns": ["mood=x"]}, "MEANING=HEADER"),
    ],
)
def test_a_refused_file_gives_a_report_and_no_reading(content, options, cause):
    hand_in(content, **options)
    assert cause in Import.objects.get(status="file_refused").error
    assert not Reading.objects.exists()


def test_a_dry_run_gives_the_same_report_and_stores_nothing():
    measure("bob", [120])
    content = table(190, 190, 1340, day=15)
    before = stored()

    dry = hand_in(content, dry_run=True)

    assert (dry.pk, Import.objects.count(), stored(), live_flags()) == (None, 0, before, {})
    real = hand_in(content)
    for name in ("status", "layout", "notes", "refusals", "enrolled", "team"):
        assert getattr(dry, name) == getattr(real, name)
    assert counts(dry) == counts(real)
    assert "severe_high" in live_flags()


def test_a_user_writes_only_their_own_patients_and_learns_nothing_of_others(nurse):
    measure("ada", [120])
    measure("bob", [120], team="south")

    record = hand_in(
        table(130) + table(131, patient="bob") + table(132, patient="eve"), by=nurse, team=None
    )

    assert active_systolics() == [120, 120, 130]
    bob, eve = (each["reason"] for each in record.refusals)
    assert bob.replace("bob", "eve") == eve
    assert (record.team.name, record.by, record.notes) == ("north", nurse, [])


def test_a_refused_file_is_not_filed_under_a_team_that_the_user_cannot_see(nurse):
    measure("bob", [120], team="south")
    assert hand_in("", by=nurse, team=None, patient="bob").team is None
    assert hand_in("", team=None, patient="bob").team.name == "south"


def test_the_entry_is_the_rows_own_or_else_the_option():
    rows = "date,sys,entry\n2026-03-04,120,device\n2026-03-04,121,\n"
    hand_in(rows, patient="ada", entry="typed")
    hand_in(table(122))
    entries = dict(Reading.objects.values_list("systolic", "entry"))
    assert entries == {120: "device", 121: "typed", 122: "unknown"}


@pytest.mark.parametrize("state", ["excluded", "corrected", "moved", "withdrawn"])
def test_a_reading_that_was_set_aside_stays_aside(state):
    hand_in(table(120))
    Reading.objects.update(state=state)

    assert counts(hand_in(table(120, 140))) == {"new": 1, "known": 1}
    assert active_systolics() == [140]
    assert DailySeries.objects.get(measure="systolic").means.tolist() == [140]


def test_a_reading_whose_import_was_undone_counts_again_when_sent_again():
    hand_in(table(190, day=15))
    Reading.objects.update(state="undone")
    rebuild_series(Patient.objects.get())
    Patient.objects.get().flags.all().delete()

    record = hand_in(table(190, 190, day=15))

    assert counts(record) == {"new": 1, "known": 1}
    assert record.readings.active().get().changes.get().state == "active"
    assert DailySeries.objects.get(measure="systolic").means.tolist() == [190]
    assert "severe_high" in live_flags()


def test_an_interrupted_import_run_again_leaves_the_same_data(monkeypatch):
    monkeypatch.setattr(pipeline, "BATCH_ROWS", 1000)
    content = HEADER + "".join(
        f"p{row % 7},2026-02-{row % 28 + 1:02}T08:{row % 59:02}:00,{100 + row % 61},80,,\n"
        for row in range(2500)
    )
    hand_in(content)
    whole = stored()
    Patient.objects.all().delete()
    batches, store = [], storing.store_days

    def fail_in_the_second_batch(changes):
        batches.append(store(changes))
        if len(batches) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(storing, "store_days", fail_in_the_second_batch)
    with pytest.raises(KeyboardInterrupt):
        hand_in(content)

    assert Import.objects.get(status="running").new == Reading.objects.count() == 1000
    assert counts(hand_in(content)) == {"new": 1500, "known": 1000}
    assert stored() == whole


def test_times_that_a_clock_change_skips_or_repeats_are_kept_and_noted():
    rows = "date,sys\n2025-03-30 02:30,120\n2025-10-26 02:30,121\n2025-10-26 03:30,122\n"
    record = hand_in(rows, patient="ada", time_zone="Europe/Berlin")
    offsets = dict(Reading.objects.values_list("systolic", "utc_offset_minutes"))
    assert offsets == {120: 60, 121: 120, 122: 60}
    assert "2 of the times" in record.notes[0]


@pytest.mark.parametrize("last", ["2026-03-04T23:59:59Z", "2026-03-04T08:00:00.25Z"])
def test_a_time_written_in_bulk_is_found_by_the_orm(last):
    times = ["1980-01-01T00:00:00Z", "2024-02-29T09:05:07Z", last]
    hand_in(HEADER + "".join(f"a,{each},120,80,,\n" for each in times))
    assert [Reading.objects.filter(measured_at=each).count() for each in times] == [1, 1, 1]


@pytest.mark.parametrize("side", ["15,", "Hi,", "IHB,", ",900"])
def test_a_pressure_is_stored_beside_a_bad_value_and_its_line_reported(side):
    record = hand_in(f"{HEADER}ada,2026-03-15T08:00:00,150,92,{side}\n")
    (refusal,) = record.refusals
    assert (record.status, record.new) == ("rows_refused", 1)
    assert "was stored" in refusal["reason"]


def test_a_pressure_that_cannot_be_placed_is_not_said_to_be_stored():
    (refusal,) = hand_in(f"{HEADER}ada,2036-03-15T08:00:00,220,125,15,\n").refusals
    assert refusal["reason"] == "measured_at 2036-03-15 is in the future"


@pytest.mark.parametrize("systolic", [130, 1340])
@pytest.mark.parametrize("team", [None, "north"])
def test_a_report_on_several_teams_is_for_those_who_are_in_all(nurse, systolic, team):
    measure("ada", [120])
    measure("bob", [120], team="south")
    add_user("floater", Role.CLINICIAN, team="north")
    floater = add_user("floater", Role.CLINICIAN, team="south")
    southerner = add_user("southerner", Role.CLINICIAN, team="south")

    record = hand_in(table(130) + table(systolic, patient="bob"), by=floater, team=team)

    readable = [list(Import.objects.visible_to(each)) for each in (floater, nurse, southerner)]
    assert readable == [[record], [], []]


def test_patients_outside_the_given_team_are_named_only_to_the_operator(tmp_path):
    measure("bob", [120], team="south")
    (path := tmp_path / "both.csv").write_text(table(130) + table(130, patient="bob"))

    _, _, err = command("import_readings", path, "--team", "north")

    assert "bob" not in str(Import.objects.get().notes)
    assert "'bob'" in err


def test_a_pipe_can_be_imported():
    reader, writer = os.pipe()
    os.write(writer, table(120).encode())
    os.close(writer)
    with io.FileIO(reader) as pipe:
        options = imports.ImportOptions(team="north")
        assert imports.import_file(pipe, name="-", options=options, now=timezone.now()).new == 1
