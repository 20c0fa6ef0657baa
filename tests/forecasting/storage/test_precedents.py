from datetime import timedelta

import numpy as np
import pytest

from forecasting.charts.patient import patient_picture
from forecasting.curation.privacy import erase_patient, patient_record
from forecasting.models import Forecast
from tests.clinic import AS_OF, NOW, because, measure, night, noisy
from tests.telehealth.review.browsing import logged_in, words

SIMILAR = "/api/v1/patients/ada/similar/?measure=systolic"
CLIMB = np.arange(32) - 15.5
# This is noise that cancels within every 8 days, so that it changes no trend.
ZIGZAG = np.tile([9, 9, -9, -9], 8)


def stranger(place, days):
    return measure(f"stranger {place}", list(days), team="south")


@pytest.fixture
def ada(clinic):
    """Ada climbs around 120. Three strangers climbed about as she does, and one fell."""
    stranger(0, [*(100 + CLIMB + ZIGZAG), *[120] * 8])
    stranger(1, [*(170 + 0.75 * CLIMB), *[186] * 8])
    stranger(2, [*(150 + CLIMB), *[155] * 8])
    stranger(3, [*(150 - CLIMB), *[180] * 8])
    return measure("ada", list(120 + CLIMB))


def test_precedents_are_alike_in_trend_and_say_how_many_passed_this_patients_limit(api, ada):
    night()
    api.patch("/api/v1/patients/ada/", {"own_limits": {"high_systolic": 150}})

    answer = api.get(SIMILAR)

    shown = [(each["difference"], each["passed_limit"] or "") for each in answer.json()["results"]]
    # The quarters of a climb differ from its mean by 4 and 12, and a quarter of their RMS is 2.24.
    assert sorted(shown) == [(0, ""), (0, "high"), (2.24, "high")]
    assert shown[-1][0] == 2.24
    text = (
        "3 similar histories, within 2.3 mmHg of this patient's trend. At this patient's level, "
        "2 went on to average at or above 135 mmHg over the next 8 days."
    )
    assert answer.json()["precedents"] == [
        {"measure": "systolic", "count": 3, "passed_high": 2, "passed_low": 0, "text": text}
    ]
    assert patient_picture(ada, now=NOW).panels[-1].title.endswith(text)
    assert len(api.get(f"{SIMILAR}&all=true").json()["results"]) == 4


def test_they_reveal_no_key_date_or_level_in_the_api_or_the_export(api, ada):
    night()
    answer = api.get(SIMILAR)
    exported = patient_record(ada)["forecasts"]
    wmm = next(
        each for each in exported if (each["measure"], each["method"]) == ("systolic", "wmm")
    )

    assert "stranger" not in answer.text
    assert wmm["precedents"] == answer.json()["results"]
    for each in wmm["precedents"]:
        assert (each["own"], each["first_day"], each["last_day"]) == (False, None, None)
        assert np.mean(each["past"]) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(("followed", "shown"), [(8, 8), (13, 8), (20, 14), (28, 28), (60, 28)])
def test_what_followed_is_shown_in_whole_weeks_up_to_four(api, followed, shown):
    stranger(0, [*(150 + CLIMB), *([150] * 14 + [180] * 46)[:followed]])
    measure("ada", list(120 + CLIMB))
    night()

    answer = api.get(SIMILAR).json()

    best = answer["results"][0]
    assert (best["difference"], len(best["future"]), best["passed_limit"]) == (0, shown, None)
    assert best["passed_limit_later"] == ("high" if shown == 28 else None)
    assert ("in weeks 3 and 4" in answer["precedents"][0]["text"]) == (shown == 28)


def test_a_patients_own_past_has_dates_and_never_overlaps_their_last_weeks(api):
    measure("ada", list(100 + np.arange(80) / 2))
    night()

    results = api.get(SIMILAR).json()["results"]

    assert results
    for each in results:
        assert each["own"]
        assert each["last_day"] <= str(AS_OF - timedelta(32))
        assert each["future"][20] == pytest.approx((52 - 15.5) / 2, abs=0.06)


def test_they_outlast_later_nights_and_corrections_but_not_an_erasure(api, clinic):
    donor = stranger(0, [*(150 + CLIMB), *[150] * 9, None, None, 160, None, None, 170])
    measure("ada", list(120 + CLIMB), last_day=AS_OF - timedelta(2))
    that_night = f"{SIMILAR}&as_of={AS_OF - timedelta(2)}"
    night(AS_OF - timedelta(2))
    before = api.get(that_night).json()

    night(AS_OF - timedelta(1))
    night()
    stranger(0, noisy(47, seed=1))
    night()

    assert before["results"]
    assert api.get(that_night).json() == before
    erase_patient(donor, by=because().by)
    assert api.get(that_night).json()["results"] == []


@pytest.mark.parametrize(
    ("days", "text"),
    [
        (120 + 2 * CLIMB, "No history is within 4 mmHg of the last 32 days' trend."),
        (noisy(10, seed=1), "Only 10 of the last 32 days were measured"),
    ],
)
def test_with_none_the_api_says_why_and_the_charts_have_no_panel(api, days, text):
    patient = measure("ada", list(days))
    stranger(0, noisy(200, seed=2))
    night()

    answer = api.get(SIMILAR).json()

    assert answer["results"] == []
    assert answer["precedents"][0]["text"].startswith(text)
    assert len(patient_picture(patient, now=NOW).panels) == 2
    assert "Precedents" not in words(logged_in("nurse").get("/review/patients/ada/"))


def test_a_night_of_version_0_3_reads_as_it_did(api, ada):
    night()
    Forecast.objects.update(precedents=None)

    answer = api.get(SIMILAR).json()

    assert [len(each["future"]) for each in answer["results"]] == [8] * 3
    assert answer["precedents"][0]["text"] == (
        "3 similar histories, 72% to 100% alike. "
        "At this patient's level, 2 went on to average at or above 135 mmHg."
    )


def test_a_night_of_version_0_2_reads_as_it_did(api):
    measure("ada", noisy(200, seed=1))
    night()
    for wmm in Forecast.objects.filter(method="wmm"):
        for each in wmm.similar:
            del each["likeness"]
        del wmm.explanation["limits"], wmm.explanation["template_mean"]
        wmm.precedents = None
        wmm.save()

    answer = api.get(SIMILAR).json()

    assert len(answer["results"]) == 5
    assert answer["precedents"][0]["text"] == "5 similar histories."
