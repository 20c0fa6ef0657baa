from datetime import timedelta

import pytest
from django.contrib.auth.models import User

from patients.flags import review
from patients.models import CarePlan, Flag, Patient
from tests.clinic import AS_OF, NOW, live_flags, measure, night

pytestmark = pytest.mark.usefixtures("clinic")

# Long enough ago that arriving raises nothing, which leaves it to the night.
PAST = AS_OF - timedelta(20)


@pytest.fixture
def by_nurse():
    return {"by": User.objects.create_user("nurse"), "note": "", "now": NOW}


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        ((179, 119), {}),
        ((180, 90), {"severe_high": "urgent"}),
        ((170, 120), {"severe_high": "urgent"}),
        ((185, None), {"severe_high": "urgent"}),
        ((91, 55), {}),
        ((90, 55), {"low": "warning"}),
        ((80, 50), {"low": "urgent"}),
    ],
)
def test_one_reading_is_enough(reading, expected):
    measure("ada", [reading], last_day=PAST)
    assert live_flags() == {}
    night(PAST)
    assert {kind: flag.severity for kind, flag in live_flags().items()} == expected


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "UTC", "Pacific/Pago_Pago"])
@pytest.mark.parametrize("hour", [0, 23])
def test_the_night_looks_at_the_14_local_days_up_to_as_of(zone, hour):
    days = [191, 192, *[None] * 12, 193, 194]
    measure("ada", days, last_day=PAST + timedelta(1), hour=hour, time_zone=zone)
    night(PAST)
    shown = live_flags()["severe_high"].evidence["readings"]
    assert [reading["systolic"] for reading in shown] == [192, 193]


def test_normal_readings_on_the_same_day_do_not_average_a_severe_one_away():
    for hour, systolic in enumerate([120, 195, 118]):
        measure("ada", [(systolic, 80)], last_day=PAST, hour=hour)
    night(PAST)
    assert live_flags()["severe_high"].reason.startswith(
        "Measured 195/80 mmHg on 23 Feb 2026 at 01"
    )


def test_a_fresh_reading_is_flagged_as_it_arrives_and_not_again_by_the_night():
    measure("ada", [(190, 100)])
    before = list(Flag.objects.values())
    night()
    assert len(before) == 1
    assert list(Flag.objects.values()) == before


def test_limits_come_from_the_plan_and_the_patient():
    for name in ("pregnant", "own", "usual"):
        measure(name, [(165, 95)], last_day=PAST)
    pregnancy = CarePlan.objects.get(code="pregnancy")
    Patient.objects.filter(identifier="pregnant").update(care_plan=pregnancy)
    Patient.objects.filter(identifier="own").update(severe_diastolic=95)
    night(PAST)
    assert {flag.patient.identifier for flag in Flag.objects.all()} == {"pregnant", "own"}


def test_one_live_flag_gathers_the_readings_and_waits_for_a_person():
    measure("ada", [(210, 100), (182, 95), 120, 120, 120], last_day=PAST)
    for back in range(4, -1, -1):
        night(PAST - timedelta(back))
    flag = Flag.objects.get(kind="severe_high")
    assert flag.status == "open"
    assert "the highest 210/100 mmHg on 19 Feb" in flag.reason
    assert "the latest 182/95 mmHg on 20 Feb" in flag.reason


def test_a_resolved_flag_returns_only_on_a_new_reading(by_nurse):
    measure("ada", [(190, 100)])
    review.resolve(Flag.objects.get(), outcome="treated", **by_nurse)
    night()
    assert live_flags() == {}

    # Late, older and milder than the one dealt with, but nobody has seen it.
    measure("ada", [(183, 90)], last_day=AS_OF - timedelta(1), hour=1)
    night()
    assert "183/90" in live_flags()["severe_high"].reason


@pytest.mark.parametrize(
    ("later", "status"),
    [((179, 100), "snoozed"), ((180, 100), "open"), ((201, 100), "open"), ((185, 125), "open")],
)
def test_a_snooze_never_hides_another_dangerous_reading(by_nurse, later, status):
    measure("ada", [(200, 100)])
    review.snooze(Flag.objects.get(), until=NOW + timedelta(1), **by_nurse)
    measure("ada", [later], hour=20)
    assert Flag.objects.get().status_at(NOW) == status
