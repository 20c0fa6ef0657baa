import numpy as np
import pytest

from forecasting.charts.patient import draw_patient
from forecasting.models import Forecast
from similarity.measure import likeness
from tests.clinic import NOW, measure, night, noisy

SIMILAR = "/api/v1/patients/ada/similar/?measure=systolic"
CLIMB = np.arange(32) - 15.5


def test_likeness_is_the_share_of_the_shape_that_is_reproduced():
    shape = np.array([-2.0, 2])
    assert likeness(shape, np.array([shape, shape / 2, 0 * shape, -shape])).tolist() == [
        1,
        0.75,
        0,
        0,
    ]
    assert likeness(0 * shape, np.array([0 * shape, shape])).tolist() == [1, 0]


def test_precedents_say_how_alike_they_are_and_how_many_passed_this_patients_limit(api):
    # At Ada's level of 120, what followed comes to 140, 136 and 125. The fourth is unlike her.
    donors = [(100, 1, 20), (170, 0.5, 16), (150, 1, 5), (150, -1, 30)]
    for place, (level, size, then) in enumerate(donors):
        measure(f"stranger {place}", [*(level + size * CLIMB), *[level + then] * 8], team="south")
    patient = measure("ada", list(120 + CLIMB))
    night()
    api.patch("/api/v1/patients/ada/", {"own_limits": {"high_systolic": 150}})

    answer = api.get(SIMILAR)

    shown = sorted(
        (each["likeness"], each["passed_limit"] or "") for each in answer.json()["results"]
    )
    assert shown == [(0.75, "high"), (1, ""), (1, "high")]
    text = (
        "3 similar histories, 75% to 100% alike. "
        "At this patient's level, 2 went on to average at or above 135 mmHg."
    )
    assert answer.json()["precedents"] == [
        {"measure": "systolic", "count": 3, "passed_high": 2, "passed_low": 0, "text": text}
    ]
    assert "stranger" not in answer.text
    assert draw_patient(patient, now=NOW).axes[-1].get_title("left").endswith(text)


@pytest.mark.parametrize(
    ("days", "words", "used"),
    [
        (noisy(32, seed=1), "No history is really like the last 32 days: the nearest is", 5),
        (noisy(10, seed=1), "Only 10 of the last 32 days were measured", 0),
    ],
)
def test_when_nothing_is_similar_it_says_so(api, days, words, used):
    measure("ada", days)
    measure("stranger", noisy(200, seed=2))
    night()

    answer = api.get(SIMILAR).json()

    assert answer["results"] == []
    assert answer["precedents"][0]["text"].startswith(words)
    assert len(api.get(f"{SIMILAR}&all=true").json()["results"]) == used


def test_what_an_earlier_release_stored_reads_as_it_did(api):
    measure("ada", noisy(200, seed=1))
    night()
    for wmm in Forecast.objects.filter(method="wmm"):
        for each in wmm.similar:
            del each["likeness"]
        del wmm.explanation["limits"], wmm.explanation["template_mean"]
        wmm.save()

    answer = api.get(SIMILAR).json()

    assert len(answer["results"]) == 5
    assert answer["precedents"][0]["text"] == "5 similar histories."
