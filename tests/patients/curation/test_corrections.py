import io
import json
from datetime import datetime, timedelta

import pytest
from django.core.exceptions import ValidationError
from django.core.serializers.json import DjangoJSONEncoder

from forecasting.curation.privacy import erase_patient, patient_record
from forecasting.models import Forecast
from forecasting.refresh import refresh_patients
from patients.curation import corrections
from patients.formats.rows import Row
from patients.imports import ImportOptions, import_file
from patients.measures import Values
from patients.models import AccessRecord, Flag, Import, Patient, Reading
from tests.clinic import AS_OF, NOW, because, command, live_flags, measure, night, noisy, record

pytestmark = pytest.mark.usefixtures("clinic")


def systolics(patient):
    return patient.series.get(measure="systolic").means.tolist()


def upload(text):
    file = io.BytesIO(f"patient,measured_at,systolic\n{text}".encode())
    return import_file(file, name="ada.csv", options=ImportOptions(team="north"), now=NOW)


def test_an_excluded_reading_is_kept_counts_nowhere_and_is_not_revived():
    patient = measure("ada", [*[132] * 39, 290])
    night()
    assert set(live_flags()) == {"severe_high", "sustained_high"}
    wrong = Reading.objects.filter(systolic=290)

    refresh_patients(corrections.exclude(wrong, because("cuff error")))
    measure("ada", [290])

    assert (wrong.get().state, wrong.get().changes.get().reason) == ("excluded", "cuff error")
    assert live_flags() == {}
    assert patient.forecasts.get(measure="systolic", method="blend").mean == 132
    assert ",290," not in command("export", "readings")[1]

    refresh_patients(corrections.restore(wrong, because()))
    assert set(live_flags()) == {"severe_high", "sustained_high"}


def test_excluding_the_worst_reading_leaves_the_flag_on_the_next():
    measure("ada", [(185, 100), (290, 100)])
    corrections.exclude(Reading.objects.filter(systolic=290), because())
    assert live_flags()["severe_high"].reason.startswith("Measured 185/100")


def test_restoring_an_old_reading_brings_back_the_flag_that_waited_on_it():
    measure("ada", [(200, 100)], last_day=AS_OF - timedelta(20))
    night(AS_OF - timedelta(20))
    corrections.exclude(Reading.objects.all(), because())
    corrections.restore(Reading.objects.all(), because())
    assert list(live_flags()) == ["severe_high"]


def test_a_correction_replaces_the_reading_and_may_itself_be_urgent():
    patient = measure("ada", [(119, 80)])
    original = Reading.objects.get()

    corrections.correct(original, Row(1, "ada", original.measured_at, Values(191, 80)), because())

    assert systolics(patient) == [191]
    assert original.changes.get().replaced_by.systolic == 191
    assert list(live_flags()) == ["severe_high"]
    assert corrections.restore(Reading.objects.all(), because()) == set()


@pytest.mark.parametrize(
    ("when", "cause"), [("2026-03-15T08:00", "Nothing was changed"), ("2030-01-01", "future")]
)
def test_a_correction_that_cannot_be_made_changes_nothing(when, cause):
    measure("ada", [(119, 80)])
    with pytest.raises(ValidationError, match=cause):
        corrections.correct(
            Reading.objects.get(),
            Row(1, "ada", datetime.fromisoformat(when), Values(119, 80)),
            because(),
        )
    assert Reading.objects.get().state == "active"


def test_a_moved_reading_takes_its_flag_along_and_can_be_moved_back():
    ada, bob = measure("ada", [120, 200]), measure("bob", [110], hour=9)

    corrections.move(ada.readings.filter(systolic=200), bob, because())
    assert (systolics(ada), systolics(bob)) == ([120], [155])
    assert (list(live_flags(ada)), list(live_flags(bob))) == ([], ["severe_high"])

    corrections.move(bob.readings.filter(systolic=200), ada, because())
    assert (systolics(ada), systolics(bob)) == ([120, 200], [110])
    assert (list(live_flags(ada)), list(live_flags(bob))) == (["severe_high"], [])


def test_a_reading_that_lives_on_as_another_is_not_restored():
    ada, bob = measure("ada", [121, 122]), measure("bob", [120], hour=9)
    corrections.move(ada.readings.filter(systolic=121), bob, because())
    typed = ada.readings.get(systolic=122)
    corrections.correct(typed, Row(1, "ada", typed.measured_at, Values(123, 61)), because())
    assert corrections.restore(Reading.objects.all(), because()) == set()
    assert [each.systolic for each in ada.readings.active()] == [123]


def test_undoing_an_import_takes_only_what_it_added_and_can_be_redone():
    upload("ada,2026-03-11,120\n")
    week = "".join(f"ada,2026-03-{day},160\n" for day in range(12, 16))
    second = upload(f"ada,2026-03-11,120\n{week}")
    night()

    refresh_patients(corrections.undo_import(second, because()))

    assert systolics(Patient.objects.get()) == [120]
    assert live_flags() == {}
    assert upload(week).new == 4


def test_the_record_holds_everything_of_one_patient_and_nothing_of_another():
    ada = measure("ada", [*noisy(50, seed=1), 200])
    measure("stranger", noisy(120, seed=2))
    record("ada", {"core_temp_c": [37, 37.1]})
    corrections.exclude(ada.readings.filter(systolic=200), because())
    night()

    text = json.dumps(patient_record(ada), cls=DjangoJSONEncoder)

    held = json.loads(text)
    assert len(held["readings"]) == 51
    assert held["recordings"][0]["samples"]["core_temp_c"] == [37, 37.1]
    assert all(
        held[part] for part in ("reading_changes", "flags", "flag_history", "forecasts", "analyses")
    )
    assert '"owner"' not in text


def test_erasure_reaches_similar_histories_and_import_reports():
    gone = measure("ada", [*noisy(120, seed=1), 200])
    measure("bob", noisy(60, seed=2))
    record("ada", {"core_temp_c": [37, 37.1]})
    upload("ada,2026-03-01,121\nada,2026-03-02,999\n")
    night()
    number = gone.pk

    def lenders():
        return {each["owner"] for row in Forecast.objects.all() for each in row.similar}

    assert number in lenders()
    erase_patient(gone, by=because().by)

    assert lenders() == {Patient.objects.get().pk}
    assert not Flag.objects.exists()
    assert "ada" not in str(Import.objects.values().get())
    assert "999" not in str(Import.objects.get().refusals)
    assert AccessRecord.objects.get().patient_number == number


@pytest.mark.parametrize("change", ["correct", "move"])
def test_an_old_urgent_reading_keeps_waiting_when_it_is_put_right(change):
    ada, bob = (
        measure("ada", [(210, 115, 70)], last_day=AS_OF - timedelta(9)),
        measure("bob", [120]),
    )
    night(AS_OF - timedelta(9))
    reading = ada.readings.get()
    if change == "correct":
        corrections.correct(
            reading, Row(1, "ada", reading.measured_at, Values(210, 115, 71)), because()
        )
    else:
        corrections.move(ada.readings.all(), bob, because())
    flag = Flag.objects.get(kind="severe_high", status="open")
    assert flag.patient == (ada if change == "correct" else bob)
    assert flag.reason.startswith("Measured 210/115")


def test_correcting_the_pulse_does_not_bring_back_a_resolved_flag(api):
    reading = measure("ada", [(210, 115, 70)]).readings.get()
    api.post(f"/api/v1/flags/{Flag.objects.get().pk}/resolve/", {"outcome": "treated"})
    corrections.correct(
        reading, Row(1, "ada", reading.measured_at, Values(210, 115, 71)), because()
    )
    assert live_flags() == {}


def test_excluding_a_weight_leaves_a_flag_on_pressure_alone():
    measure("ada", [150] * 7, last_day=AS_OF - timedelta(20))
    measure("ada", [(None, None, None, 80)], last_day=AS_OF - timedelta(20), hour=9)
    night(AS_OF - timedelta(20))
    night()
    refresh_patients(corrections.exclude(Reading.objects.filter(weight_kg=80), because()))
    assert "sustained_high" in live_flags()
