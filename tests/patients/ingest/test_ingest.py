from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from patients import ingest
from patients.care.saving import save_patient
from patients.curation.corrections import exclude
from patients.formats.rows import Row
from patients.ingest import pipeline
from patients.measures import Values
from patients.models import DailySeries, Flag, Patient, Reading
from tests.clinic import AS_OF, NOW, at_once, because, command, measure, store


def row(when, *values, patient="ada"):
    return Row(1, patient, datetime.fromisoformat(when), Values(*values))


def days(measure="systolic"):
    series = DailySeries.objects.get(measure=measure)
    return {
        series.first_day + timedelta(int(place)): series.means[place]
        for place in np.flatnonzero(~np.isnan(series.means))
    }


def test_a_reading_sent_twice_is_stored_once_in_whatever_zone_it_is_written(clinic):
    store([row("2026-03-04T08:30+01:00", 120, 80)] * 2)
    report = store([row("2026-03-04T07:30Z", 120, 80)])
    assert (report.new, report.known) == (0, 1)
    reading = Reading.objects.get()
    assert reading.measured_at_with_offset.isoformat() == "2026-03-04T08:30:00+01:00"
    assert (reading.source, reading.received_at) == ("file", NOW)


def test_two_different_readings_in_one_minute_are_two(clinic):
    store([row("2026-03-04T08:30", 120, 80), row("2026-03-04T08:30", 130, 80)])
    assert Reading.objects.count() == 2
    assert days() == {date(2026, 3, 4): 125}


def test_days_are_the_patients_own(clinic):
    store(
        [row("2026-03-05T06:00Z", 120, 80), row("2026-03-05T09:00Z", 140, 80)],
        time_zone="America/Los_Angeles",
    )
    assert days() == {date(2026, 3, 4): 120, date(2026, 3, 5): 140}


def test_a_time_with_no_offset_is_in_the_patients_zone(clinic):
    store([row("2026-01-01T08:00", 120, 80)], time_zone="Asia/Kolkata")
    store([row("2026-03-04T08:00", 120, 80)])
    assert Reading.objects.latest("pk").measured_at == datetime(2026, 3, 4, 2, 30, tzinfo=UTC)


def test_a_clock_change_loses_no_reading(clinic):
    repeated = [row(f"2025-10-26T02:30+0{hours}:00", 120, 80) for hours in (1, 2)]
    store([*repeated, row("2025-03-30T02:30", 130, 80)], time_zone="Europe/Amsterdam")
    assert Reading.objects.count() == 3
    assert days() == {date(2025, 3, 30): 130, date(2025, 10, 26): 120}


def test_both_ends_of_a_day_of_25_hours_count_in_its_mean(clinic):
    store([row("2025-10-26T00:10", 120)], time_zone="Europe/London")
    store([row("2025-10-26T23:50", 140)])
    assert days() == {date(2025, 10, 26): 130}


def test_a_time_is_in_the_future_by_its_instant_and_not_by_its_clock(clinic):
    assert store([row("2026-03-17T15:00+13:00", 120, 80)]).new == 1


def test_series_kept_piece_by_piece_equal_series_rebuilt(clinic, monkeypatch):
    monkeypatch.setattr(pipeline, "BATCH_ROWS", 7)
    random = np.random.default_rng(0)
    store(
        (
            Row(
                1,
                "ada",
                NOW - timedelta(hours=random.uniform(0, 900)),
                Values(random.normal(130, 9)),
            )
            for _ in range(120)
        ),
        time_zone="Pacific/Auckland",
    )
    kept = DailySeries.objects.get()

    command("rebuild_series")

    rebuilt = DailySeries.objects.get()
    assert rebuilt.revision > kept.revision
    assert rebuilt.first_day == kept.first_day
    assert_array_equal(rebuilt.means, kept.means)


def test_series_keep_their_days_in_a_new_zone_and_follow_a_deleted_reading(clinic):
    store([row("2026-03-04T23:00Z", 120, 80), row("2026-03-06T23:00Z", 140, None, 60)])
    patient = Patient.objects.get()
    patient.time_zone = "Asia/Tokyo"
    save_patient(patient, now=NOW)
    assert days() == {date(2026, 3, 4): 120, date(2026, 3, 6): 140}
    exclude(Reading.objects.filter(systolic=140), because())
    assert days() == {date(2026, 3, 4): 120}
    assert days("pulse") == {}


@pytest.mark.parametrize(
    ("when", "team", "cause"),
    [
        ("2026-03-17T07:00Z", "north", "in the future"),
        ("2026-03-17T01:00-08:00", "north", "in the future"),
        ("9999-12-31T23:59-12:00", "north", "in the future"),
        ("0001-01-01T00:00+12:00", "north", "before 1980"),
        ("2026-03-04T08:00Z", None, "'ada' is not enrolled"),
    ],
)
def test_a_refused_row_enrols_nobody(clinic, when, team, cause):
    refusals = []
    ingest.ingest(
        [row(when, 120, 80)], source="file", now=NOW, on_refusal=refusals.append, team=team
    )
    assert cause in refusals[0].reason
    assert not Patient.objects.exists()


def test_a_dry_run_reports_the_same_and_stores_nothing(clinic, monkeypatch):
    monkeypatch.setattr(pipeline, "BATCH_ROWS", 2)
    rows = [row(f"2026-03-15T0{hour}:00", 190, 80) for hour in (1, 2, 3, 1, 2)]
    dry = store(rows, dry_run=True)
    assert not Patient.objects.exists()
    assert not Flag.objects.exists()
    assert dry == store(rows)
    assert (dry.new, dry.known) == (3, 2)


def test_senders_at_once_neither_lose_nor_double(threaded_clinic):
    def send(hour):
        return lambda: [measure("ada", [100 + hour] * 30, hour=each) for each in (hour, hour)]

    at_once(send(2), send(2), send(4), send(6))

    assert Reading.objects.count() == 90
    assert days() == {AS_OF - timedelta(back): 104 for back in range(30)}
