"""The due list and the monthly report beside the queue, and a long history of medication."""

import statistics
import tempfile
from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import measure
from benchmarks.scenarios import simulate
from benchmarks.serving import UNTHROTTLED
from tests.client import Client
from tests.processes import Site
from tests.servers import Postgres

PATIENTS, DAYS, TURNS = 2000, 3 * 365, 7
CHANGES = {"few": 5, "many": 100}
_KINDS = ("steady", "steady", "drifting", "stepping")
_SHELL = ("-m", "telehealth", "shell", "--command")


def due_and_report(database_url: str | None = None, patients: int = PATIENTS) -> None:
    """One team of 2,000 patients with three years of readings, up to yesterday."""
    last_month = f"{datetime.now(UTC).replace(day=1) - timedelta(1):%Y-%m}"
    paths = (
        *("/review/", "/review/due/", "/api/v1/due/"),
        *("/review/programme/months/", "/api/v1/programme/months/"),
        f"/review/programme/months/{last_month}/",
        f"/api/v1/programme/months/{last_month}/",
        f"/api/v1/programme/months/{last_month}/?format=csv",
    )
    with tempfile.TemporaryDirectory() as home:
        site = _site(Path(home), database_url, f"load_team({patients})")
        seconds = _median_seconds(site, paths)[1]
    for path, own in zip(paths, seconds, strict=True):
        print(f"{path}: {1000 * own:.0f} ms, {own / seconds[0]:.2f}× the queue")


def due_and_report_on_postgresql() -> None:
    postgres = Postgres()
    try:
        due_and_report(postgres.new_database())
    finally:
        postgres.stop()


def medication_changes() -> None:
    """Two patients with the same readings, one with 5 changes and one with 100."""
    routes = ("/api/v1/patients/{}/events/", "/review/patients/{}/")
    paths = [route.format(name) for route in routes for name in CHANGES]
    with tempfile.TemporaryDirectory() as home:
        first, medians = _median_seconds(_site(Path(home), None, "load_changes()"), paths)
    for route, few, many in zip(routes, medians[::2], medians[1::2], strict=True):
        print(f"{route}: {1000 * few:.0f} ms with 5, {1000 * many:.0f} with 100: {many / few:.2f}×")
    print(f"Estimating all 100 at once, as after an upgrade: {1000 * first[1]:.0f} ms")


def _site(home: Path, database_url: str | None, load: str) -> Site:
    site = Site(home, database_url)
    site.run("migrate")
    measure([*_SHELL, f"from benchmarks import treatment; treatment.{load}"], site.env)
    site.run("nightly")
    return site


def _median_seconds(site: Site, paths: Sequence[str]) -> tuple[list[float], list[float]]:
    """Return each path's first time and its median, taken in turns."""
    password = site.run("add_steward", "nurse", "--team", "team").stdout.strip()
    token = site.run("add_clinician", "program", "--team", "team").stdout.strip()
    with site.serve(**UNTHROTTLED) as url:
        client = Client(url, token)
        client.log_in("nurse", password)
        turns = [[client.call(path) for path in paths] for _ in range(TURNS + 1)]
    for path, calls in zip(paths, zip(*turns, strict=True), strict=True):
        if {status for status, _, _ in calls} != {200}:
            raise RuntimeError(f"{path} did not answer 200")
    first, *later = ([seconds for _, seconds, _ in turn] for turn in turns)
    return first, [statistics.median(own) for own in zip(*later, strict=True)]


def load_team(patients: int) -> None:
    """Store synthetic patients. Half have had six changes of dose, and a tenth are discharged."""
    from benchmarks.programme import analyse
    from patients.care.saving import save_patient
    from patients.models import Event

    parts = [
        simulate(kind, patients // len(_KINDS), seed=seed, days=DAYS)
        for seed, kind in enumerate(_KINDS)
    ]
    people = _store([f"synthetic-{number}" for number in range(patients)], np.vstack(parts) - 6)
    random, now = np.random.default_rng(1), datetime.now(UTC)
    events = []
    for patient in people[::2]:
        for age in random.choice(DAYS, 6, replace=False).tolist():
            events.append(_change(patient, now - timedelta(age)))
    Event.objects.bulk_create(events)
    for patient in people[::10]:
        patient.monitoring, patient.ended_reason = "ended", "controlled"
        save_patient(patient, now=now - timedelta(int(random.integers(DAYS - 1))))
    analyse()


def load_changes() -> None:
    """Store the two patients, whose changes are two weeks apart so that each has a response."""
    from patients.models import Event

    means = simulate("steady", 1, seed=1, days=14 * max(CHANGES.values()) + 150)
    now = datetime.now(UTC)
    for patient in _store(list(CHANGES), np.vstack([means, means])):
        ages = range(14, 14 * CHANGES[patient.identifier] + 1, 14)
        Event.objects.bulk_create(_change(patient, now - timedelta(age)) for age in ages)


def _change(patient: Any, at: datetime) -> Any:
    from patients.models import Event

    dose = f"{at.toordinal() % 20 + 1} mg"
    named = {"drug": "Drug", "dose": dose, "text": f"Drug {dose}"}
    return Event(patient=patient, kind="medication_change", day=at.date(), recorded_at=at, **named)


def _store(identifiers: Sequence[str], means: np.ndarray) -> list:
    """Write a reading for each measured day directly, as importing millions would take long."""
    from django.db import transaction

    from patients.ingest.sql import insert_readings, time_texts
    from patients.models import CareTeam, DailySeries, Patient
    from patients.models.people import default_care_plan

    systolic = means.clip(75, 240).round()
    diastolic = (0.45 * systolic + 20).round()
    first_day = datetime.now(UTC).date() - timedelta(means.shape[1])
    first_morning = datetime.combine(first_day, time(8), UTC)
    common = {"team": CareTeam.objects.create(name="team"), "care_plan_id": default_care_plan()}
    constant = {"utc_offset_minutes": 0, "entry": "device", "source": "synthetic"}
    constant |= {"state": "active", "received_at": datetime.now(UTC)}
    with transaction.atomic():
        Patient.objects.bulk_create(Patient(identifier=name, **common) for name in identifiers)
        Patient.objects.update(enrolled_at=first_morning)
        people = list(Patient.objects.order_by("pk"))
        DailySeries.objects.bulk_create(
            DailySeries(patient=patient, measure=name, first_day=first_day, packed=row.tobytes())
            for name, rows in (("systolic", systolic), ("diastolic", diastolic))
            for patient, row in zip(people, rows, strict=True)
        )
        keys = np.array([patient.pk for patient in people])
        # Day by day, as they would have arrived.
        for day in range(means.shape[1]):
            measured = ~np.isnan(systolic[:, day])
            morning_us = int((first_morning + timedelta(day)).timestamp()) * 10**6
            readings = {
                "patient_id": keys[measured].tolist(),
                "measured_at": time_texts(np.full(measured.sum(), morning_us)),
                "systolic": systolic[measured, day].tolist(),
                "diastolic": diastolic[measured, day].tolist(),
            }
            if measured.any():
                insert_readings(readings, constant)
    return people


PARTS = {
    part.__name__: part
    for part in (due_and_report, due_and_report_on_postgresql, medication_changes)
}
