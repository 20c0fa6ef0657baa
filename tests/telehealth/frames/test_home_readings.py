from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import telehealth
from forecasting.methods.daily.catalogue import METHODS
from forecasting.models import Forecast
from telehealth.demo.cohort import synthetic_rows
from tests.clinic import AS_OF, command, night
from tests.telehealth.frames.cases import imported, month, read_csv, records, with_cell

ZONE = "America/New_York"


@pytest.fixture(scope="module")
def cohort():
    """Shuffled, partly repeated, and in UTC, where evenings in `ZONE` fall on the next day."""
    rows = synthetic_rows(patients=6, days=90, last_day=AS_OF, seed=1)
    frame = pd.DataFrame(
        {"patient": row.patient, "measured_at": row.measured_at, **row.values._asdict()}
        for row in rows
    )
    frame = pd.concat([frame, frame[::7], month("newcomer", days=1)]).sample(frac=1, random_state=1)
    local = frame["measured_at"].dt.tz_localize(ZONE, nonexistent="shift_forward")
    return frame.assign(measured_at=local.dt.tz_convert("UTC"))


def test_the_answers_are_those_of_a_sites_first_night(cohort, api, tmp_path):
    imported("import_readings", cohort, tmp_path, "--timezone", ZONE)
    as_of = AS_OF - timedelta(2)
    night(as_of)
    stored = read_csv(command("export", "forecasts")[1], parse_dates=["as_of", "day"])
    assert stored["patient"].nunique() >= 4

    for method, expected in stored.groupby("method"):
        answer = telehealth.forecast(cohort, as_of=as_of, method=method, time_zone=ZONE)
        made = answer[answer["reason"].isna()].drop(columns="reason")
        made, expected = (
            each[list(made)].sort_values(list(made), ignore_index=True) for each in (made, expected)
        )
        assert_frame_equal(made, expected, check_exact=True)
        declined = Forecast.objects.filter(patient__identifier="newcomer", method=method).first()
        assert answer.query("patient == 'newcomer'")["reason"].tolist() == [declined.reason]

    similar = telehealth.similar_histories(cohort, as_of=as_of, time_zone=ZONE)
    similar = similar[similar["reason"].isna()]
    assert set(similar["own"]) == {True, False}
    for patient, own in similar.groupby("patient"):
        route = f"/api/v1/patients/{patient}/similar/"
        shown = pd.DataFrame(api.get(route, {"all": True}).json()["results"])
        shown = shown.astype(dict.fromkeys(["first_day", "last_day"], "datetime64[us]"))
        names = list(own.drop(columns=["patient", "as_of", "alike", "reason"]))
        own, shown = (each[names].sort_values(["measure", "rank"]) for each in (own, shown))
        assert records(own) == records(shown)

    found = telehealth.precedents(cohort, as_of=as_of, time_zone=ZONE).dropna(subset="rank")
    assert len(found) > 20
    for patient, own in found.groupby("patient"):
        shown = pd.DataFrame(api.get(f"/api/v1/patients/{patient}/similar/").json()["results"])
        names = ["measure", "rank", "difference", "own", "past", "future"]
        own, shown = (each[names].sort_values(["measure", "rank"]) for each in (own, shown))
        assert records(own) == records(shown)


def test_a_medication_change_widens_the_intervals_of_its_patient():
    frame = month()
    change = pd.DataFrame(
        {"patient": frame["patient"].tail(1), "day": frame["measured_at"].tail(1)}
    )
    plain, told = (telehealth.forecast(frame, medication_changes=each) for each in (None, change))
    assert (told["upper_95"] > plain["upper_95"]).all()
    with pytest.raises(telehealth.InputError, match="'nobody' has a medication change"):
        telehealth.forecast(frame, medication_changes=change.assign(patient="nobody"))


def test_the_defaults_are_the_first_method_and_the_last_day():
    frame = month()
    answer = telehealth.forecast(frame)
    assert set(answer["method"]) == {next(iter(METHODS))}
    assert answer["day"].dt.date.tolist() == [AS_OF + timedelta(ahead) for ahead in range(1, 9)]
    assert_frame_equal(frame, month())


@pytest.mark.parametrize("as_of", ["2026-03-10", date(2026, 3, 10), pd.Timestamp("2026-03-10")])
def test_nothing_after_as_of_is_used(as_of):
    frame = month(days=90)
    assert_frame_equal(telehealth.forecast(frame, as_of=as_of), telehealth.forecast(frame[:-5]))


@pytest.mark.parametrize(
    "written",
    [
        lambda times: times.astype(str),
        lambda times: times.dt.date,
        lambda times: times.dt.as_unit("ns"),
        lambda times: times.dt.strftime("%d %b %Y %H:%M"),
        lambda times: times.dt.tz_localize("Pacific/Auckland"),
        # With two offsets, as an export has across a clock change.
        lambda times: (times + timedelta(hours=15)).dt.tz_localize(ZONE).astype(str),
    ],
)
def test_a_reading_falls_on_the_day_that_is_written(written):
    frame = month()
    rewritten = frame.assign(measured_at=written(frame["measured_at"]))
    assert_frame_equal(telehealth.forecast(rewritten), telehealth.forecast(frame))


def test_a_time_zone_settles_times_with_and_without_an_offset():
    mixed = with_cell(month(), 3, "measured_at", "2026-02-18T02:00Z")
    assert_frame_equal(telehealth.forecast(mixed, time_zone=ZONE), telehealth.forecast(month()))


@pytest.mark.parametrize("dtype", ["Int64", "float32", "category", "str", object])
def test_any_type_of_column_will_do_and_patients_keep_theirs(dtype):
    frame = with_cell(month(patient=7), 3, "systolic", np.nan).astype({"systolic": float})
    answer = telehealth.forecast(frame.astype({"systolic": dtype}).assign(note="text"))
    assert_frame_equal(answer, telehealth.forecast(frame))
    assert set(answer["patient"]) == {7}


def test_whoever_lacks_the_chosen_measure_is_told_so():
    frame = pd.concat([month().assign(pulse=60), month("bob")])
    answer = telehealth.forecast(frame, measures="pulse", method="last")
    assert answer["value"].tolist()[:8] == [60] * 8
    assert answer[8:][["patient", "reason"]].to_numpy().tolist() == [
        ["bob", "Nothing has been measured yet."]
    ]


@pytest.mark.parametrize(
    ("column", "value", "why"),
    [
        ("systolic", 1200, "systolic '1200' is outside the possible 40–300 mmHg"),
        ("systolic", 0, "outside the possible"),
        ("systolic", "high", "systolic 'high' is not a number"),
        ("systolic", np.inf, "is not a number"),
        ("diastolic", 190, "is not below systolic"),
        ("patient", None, "patient is empty"),
        ("patient", "", "is empty"),
        ("measured_at", None, "measured_at is empty"),
        ("measured_at", "soon", "is not a date and time"),
        ("measured_at", "03/04/2026", "is not a date and time"),
    ],
)
def test_a_bad_cell_is_named_by_its_rows_label(column, value, why):
    frame = month().assign(diastolic=70)[2:]
    with pytest.raises(telehealth.InputError, match=f"^Row 5: .*{why}"):
        telehealth.forecast(with_cell(frame, 5, column, value))


@pytest.mark.parametrize(
    ("frame", "options", "why"),
    [
        (month().drop(columns="patient"), {}, "needs a column patient; it has measured_at, sys"),
        (month().rename(columns={"systolic": "SYS"}), {}, "needs a column systolic or diastolic"),
        (month()[["patient", "measured_at", "systolic", "systolic"]], {}, "Two columns"),
        (month().assign(pulse=True), {}, "pulse holds bool"),
        (with_cell(month(), 0, "measured_at", "2026-02-14T08:00Z"), {}, "Row 1: .* no offset"),
        (month(), {"time_zone": "Europe"}, "is not a time zone"),
        (month(), {"as_of": "yesterday"}, "is not a date"),
        (month(), {"method": "best"}, "No daily method is called 'best'; there are blend"),
        (month(), {"measures": ["pulse"]}, "is called 'pulse'; there are systolic"),
    ],
)
def test_a_bad_frame_or_argument_is_named(frame, options, why):
    with pytest.raises(telehealth.InputError, match=why):
        telehealth.forecast(frame, **options)


@pytest.mark.parametrize(
    ("function", "frame", "as_of", "why"),
    [
        ("forecast", month()[:0], None, "no rows"),
        ("forecast", month().assign(systolic=None), None, "every value is empty"),
        ("forecast", month(days=2), None, "ada, systolic: Only 2 of the last"),
        ("forecast", month(), "2026-06-01", "78 days old"),
        ("forecast", month(), "2025-06-01", "Nothing has been measured yet"),
        ("similar_histories", month(), None, "No similar history"),
    ],
)
def test_too_little_data_says_why(function, frame, as_of, why):
    with pytest.raises(telehealth.TooLittleDataError, match=why):
        getattr(telehealth, function)(frame, as_of=as_of)


def test_a_path_is_no_frame():
    with pytest.raises(TypeError, match="Expected a pandas DataFrame, not str"):
        telehealth.forecast("readings.csv")
