from datetime import timedelta

import pytest

from patients.curation import corrections
from patients.formats.rows import Row
from patients.measures import Values
from patients.models import DailySeries, Flag, Reading
from tests.clinic import AS_OF, NOW, because, live_flags, measure

RESET = {"measured_at": "2000-01-01T00:03:00Z", "systolic": 206, "diastolic": 124}


def send(api, *readings):
    return api.post("/api/v1/patients/ada/readings/", list(readings))


@pytest.mark.parametrize("at", ["2000-01-01T00:03Z", "0001-01-01T00:00Z", "9999-12-31T23:59Z"])
def test_it_is_flagged_once_and_enters_no_series(api, at):
    measure("ada", [120] * 3)
    first, again = (send(api, RESET | {"measured_at": at}) for _ in range(2))

    assert (first.status_code, first.json()["new"], again.json()["known"]) == (207, 1, 1)
    assert "was the clock set?" in first.json()["refused"][0]["reason"]
    assert Flag.objects.values_list("kind", "severity", "revision").get() == (
        "wrong_clock",
        "warning",
        1,
    )
    series = DailySeries.objects.get(measure="systolic")
    assert (series.first_day, len(series.means)) == (AS_OF - timedelta(2), 3)


def test_a_calm_reading_with_an_impossible_date_is_still_refused(api):
    measure("ada", [120])
    assert send(api, {"measured_at": "1970-01-01T00:03Z", "systolic": 120}).status_code == 400


def test_a_steward_who_gives_it_its_time_hands_it_to_the_usual_rule(api):
    measure("ada", [120])
    send(api, RESET | {"note": "Headache"})
    row = Row(1, "ada", NOW - timedelta(hours=1), Values(206, 124))
    corrections.correct(Reading.objects.get(state="misdated"), row, because())
    send(api, RESET)

    assert {kind: flag.severity for kind, flag in live_flags().items()} == {"severe_high": "urgent"}
    assert "Headache" in live_flags()["severe_high"].reason


def test_restoring_it_accepts_its_date_only_if_it_was_not_excluded(api):
    measure("ada", [120])
    send(api, RESET)
    own = Reading.objects.filter(systolic=206)
    corrections.exclude(own, because())
    assert live_flags() == {}
    corrections.restore(own, because())
    assert (own.get().state, list(live_flags())) == ("misdated", ["wrong_clock"])
    corrections.restore(own, because())
    assert own.get().state == "active"
