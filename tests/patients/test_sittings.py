from datetime import datetime, timedelta
from importlib import import_module

import pytest
from django.apps import apps
from django.contrib.auth.models import Permission, User

from patients.formats.rows import Row
from patients.measures import Values
from patients.models import DailySeries
from patients.security.roles import Role, add_user
from patients.series import rebuild_series
from tests.clinic import store

MIGRATION = import_module("patients.migrations.0014_sittings_for_existing_sites")
# Minutes from a local midnight: pauses of 30 and 31, a sitting across midnight, and a day off.
PRESSURES, WEIGHTS = (480, 510, 540, 571, 1435, 1445, 4500), (495, 525, 555)
EXPECTED = {"systolic": [3, 1, 0, 1], "diastolic": [3, 1, 0, 1], "weight_kg": [1]}


def rows():
    timed = [(at, Values(120, 80)) for at in PRESSURES] + [
        (at, Values(weight_kg=70)) for at in WEIGHTS
    ]
    midnight = datetime.fromisoformat("2026-03-01T00:00+09:00")
    return [Row(at, "ada", midnight + timedelta(minutes=at), values) for at, values in timed]


def counted():
    return {each.measure: each.sittings.tolist() for each in DailySeries.objects.all()}


@pytest.fixture
def patient(clinic):
    store(rows()[:1], time_zone="Asia/Tokyo")
    for row in reversed(rows()):
        store([row])
    return DailySeries.objects.first().patient


def test_sittings_are_counted_by_measure_and_local_day_in_any_order_of_arrival(patient):
    assert counted() == EXPECTED
    rebuild_series(patient)
    assert counted() == EXPECTED


def test_the_migration_counts_the_same_and_lets_existing_users_at_events(patient):
    add_user("nurse", Role.CLINICIAN, team="north")
    DailySeries.objects.update(packed_sittings=b"")
    Permission.objects.filter(codename__endswith="_event").delete()

    MIGRATION.count_sittings(apps, None)
    MIGRATION.allow_events(apps, None)

    assert counted() == EXPECTED
    nurse = User.objects.get(username="nurse")
    assert [nurse.has_perm(f"patients.{may}_event") for may in ("add", "delete")] == [True, False]
