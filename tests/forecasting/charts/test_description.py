"""The page and the API draw the same description, so each test looks at both."""

import re
from datetime import timedelta

import numpy as np
import pytest
from matplotlib.dates import num2date

from forecasting.charts.description import load_chart
from forecasting.charts.patient import patient_picture
from telehealth.review.drawings import draw_panels
from tests.clinic import AS_OF, NOW, measure, night, noisy


def both_charts(patient):
    """Return the page's panels and the API's."""
    on_page = list(draw_panels(load_chart(patient, now=NOW)))
    return on_page, patient_picture(patient, now=NOW).panels


def weights(*kilograms):
    return [(None, None, None, each) for each in kilograms]


@pytest.mark.parametrize(
    ("values", "limits"),
    [
        ((None, None, None, None, 87), [92]),
        ((None, None, 36), [40, 50]),
        ((None, None, 160), [100, 130]),
        ((None, None, 70), []),
        ((None, None, None, None, 98), []),
    ],
)
def test_both_draw_a_limit_that_readings_have_passed_and_no_far_one(clinic, values, limits):
    (on_page,), (in_api,) = both_charts(measure("ada", [values] * 3))

    labels = [float(each.text) for each in on_page.plot.texts if each.style == "limit-label"]
    assert labels == sorted(value for value, _ in in_api.side_notes) == limits
    marked = [each for each in on_page.plot.texts if each.style == "flagged"]
    dangerous = [x for each in in_api.marks if each.label == "Dangerous reading" for x in each.xs]
    assert len(marked) == len(dangerous) == (3 if limits else 0)


def test_both_draw_the_forecast_on_the_eight_days_after_its_night(clinic):
    patient = measure("ada", weights(*noisy(20, seed=1)))
    night()
    (on_page,), (in_api,) = both_charts(patient)
    expected = [AS_OF + timedelta(days) for days in range(1, 9)]

    line = next(each for each in in_api.marks if each.label == "Forecast")
    assert [(at.date(), at.hour) for at in num2date(line.xs)] == [(day, 12) for day in expected]

    def positions(style):
        per_cent = re.findall(r"[ML]([\d.]+) ", dict(on_page.plot.paths)[style])
        return np.interp(list(map(float, per_cent)), (0, 100), on_page.plot.across).round(1)

    assert positions("forecast").tolist() == [day.toordinal() + 0.5 for day in expected]
    assert set(positions("night")) == {expected[0].toordinal()}
    assert positions("mean")[-1] == AS_OF.toordinal() + 0.5


@pytest.mark.parametrize(
    ("this_morning", "is_overtaken", "words"),
    [
        (83.2, True, "83.2 kg on 16 Mar is above the range forecast on the night of 15 Mar."),
        (77.0, True, "77.0 kg on 16 Mar is below the range"),
        (80.1, False, "Newer readings have arrived since the night of 15 Mar, within its range."),
    ],
)
def test_both_say_what_newer_readings_mean_for_the_forecast(
    clinic, this_morning, is_overtaken, words
):
    patient = measure("ada", weights(*[80.0, 80.4, 79.8] * 5))
    night()
    (on_page,), (in_api,) = both_charts(patient)
    assert "ewer readings" not in in_api.title + "".join(on_page.outlook)

    measure("ada", weights(this_morning), last_day=AS_OF + timedelta(1), hour=5)
    (on_page,), (in_api,) = both_charts(patient)

    assert words in in_api.title
    assert words in " ".join(on_page.outlook)
    assert ("forecast overtaken" in dict(on_page.plot.paths)) == is_overtaken
    assert ("Overtaken forecast" in [each.label for each in in_api.marks]) == is_overtaken


def test_a_reading_that_was_delivered_after_the_night_overtakes_it_too(clinic):
    patient = measure("ada", weights(*[80.0, 80.4, 79.8] * 5), last_day=AS_OF - timedelta(3))
    night()
    measure("ada", weights(84.0), last_day=AS_OF - timedelta(1))

    assert load_chart(patient, now=NOW).measures["weight_kg"].forecast.is_overtaken


@pytest.mark.parametrize("days", [30, 365, 2000])
def test_a_period_of_any_length_has_a_few_dates_and_all_its_means(clinic, days):
    chart = load_chart(measure("ada", noisy(400, seed=1)), now=NOW, days=days)

    (panel,) = draw_panels(chart)

    assert len(chart.measures["systolic"].daily_means) == min(days, 400)
    assert 3 <= sum(each.style == "day" for each in panel.plot.texts) <= 7
