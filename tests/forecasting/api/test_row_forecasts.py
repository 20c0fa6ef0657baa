"""The forecast in a worklist row, in the API and on the queue page."""

from datetime import timedelta

import pytest

from forecasting.nightly.plan import open_run
from patients.models import Patient
from tests.clinic import AS_OF, NOW, measure, night, noisy
from tests.telehealth.review.browsing import logged_in, words


def only_row(api):
    (row,) = api.get("/api/v1/worklist/").json()["results"]
    return row


def queue_page():
    return words(logged_in("nurse").get("/review/"))


def test_a_row_has_the_name_the_telephone_and_the_nights_own_forecast(api):
    measure("ada", noisy(40, 150, seed=1))
    Patient.objects.update(name="Ada Lovelace", phone="020 7946 0000")
    night(AS_OF - timedelta(1))
    night()

    row = only_row(api)

    blend = api.get("/api/v1/patients/ada/forecasts/?measure=systolic&method=blend").json()
    blend = blend["results"][0]
    assert (row["name"], row["phone"]) == ("Ada Lovelace", "020 7946 0000")
    for name in ("measure", "as_of", "mean", "chance_high", "chance_low"):
        assert row["forecast"][name] == blend[name]
    assert (row["forecast"]["chance"], row["forecast"]["overtaken"]) == (
        blend["chance_high"],
        False,
    )
    assert row["forecast"]["text"] == (
        f"Systolic forecast, as a mean of the 8 days after 15 Mar: about {blend['mean']:.0f} mmHg, "
        "99% chance above the limit."
    )
    on_page = f"Systolic forecast {blend['mean']:.0f} , 99% chance above the limit"
    assert on_page in queue_page()
    assert "Ada Lovelace ada 020 7946 0000" in queue_page()


@pytest.mark.parametrize(
    ("reading", "expected", "side"),
    [
        ((120, 100), "diastolic", "above"),
        ((160, 100), "systolic", "above"),
        ((84, 50), "systolic", "below"),
        ((120, 70, 135), "pulse", "above"),
    ],
)
def test_it_is_the_forecast_of_what_the_flag_is_about(api, reading, expected, side):
    measure("ada", [reading] * 14)
    night()

    forecast = only_row(api)["forecast"]

    assert forecast["measure"] == expected
    assert f"chance {side} the limit" in forecast["text"]


def test_a_new_patient_has_none_and_a_running_night_hides_none(api):
    measure("ada", [200] * 3)
    assert only_row(api)["forecast"] is None

    night()
    open_run(AS_OF + timedelta(1), now=NOW)
    assert only_row(api)["forecast"]["as_of"] == str(AS_OF)


def test_this_mornings_reading_overtakes_a_calm_forecast(api):
    measure("ada", noisy(40, 120, seed=1))
    night()
    measure("ada", [205], last_day=AS_OF + timedelta(1), hour=5)

    forecast = only_row(api)["forecast"]

    assert forecast["overtaken"]
    assert forecast["text"].endswith("Newer readings have overtaken it.")
    assert "overtaken by newer readings" in queue_page()
    assert "% chance" not in queue_page()
