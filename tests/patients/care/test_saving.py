from datetime import timedelta

import pytest
from django.contrib.auth.models import User

from forecasting.models import Forecast
from patients.flags.outbox import deliver_due
from patients.models import CarePlan, DailySeries, Patient, Reading
from tests.clinic import AS_OF, command, live_flags, measure, night, noisy, record

PATIENT = "/api/v1/patients/ada/"


@pytest.fixture
def committing(django_capture_on_commit_callbacks):
    return lambda: django_capture_on_commit_callbacks(execute=True)


def form_of(client, path):
    form = client.get(path).context["adminform"].form
    return {name: "" if (value := form[name].value()) is None else value for name in form.fields}


def test_a_plan_edited_in_the_admin_reaches_its_patients_at_once(clinic, client, committing):
    measure("ada", [*noisy(40, 128, seed=1, sd=3), 172])
    night()
    blend = Forecast.objects.filter(measure="systolic", method="blend")
    assert (live_flags(), blend.get().chance_high < 0.5) == ({}, True)
    client.force_login(
        User.objects.create_superuser("root"), "django.contrib.auth.backends.ModelBackend"
    )
    path = f"/admin/patients/careplan/{CarePlan.objects.get(code='esh-nice').pk}/change/"

    with committing():
        client.post(path, form_of(client, path) | {"high_systolic": 120, "severe_systolic": 170})

    assert set(live_flags()) == {"severe_high", "sustained_high"}
    assert blend.get().chance_high > 0.9


def test_a_stricter_heat_limit_takes_effect_at_once(api, committing):
    measure("ada", [120])
    record("ada", {"core_temp_c": [38.4] * 40})
    night()
    assert "heat" not in live_flags()
    with committing():
        api.patch(PATIENT, {"own_limits": {"heat_warning_c": 38.2}})
    assert "heat" in live_flags()


def test_a_death_closes_every_flag_and_pages_nobody(api, receiver):
    measure("ada", [(150, 90)] * 6 + [(200, 110)])
    record("ada", {"core_temp_c": [39.7] * 40})
    night()
    assert {"severe_high", "sustained_high", "heat"} <= set(live_flags())

    api.patch(PATIENT, {"monitoring": "deceased"})
    measure("ada", [(220, 120)], hour=20)
    record("ada", {"core_temp_c": [39.9] * 40}, name="later")
    night()

    assert live_flags() == {}
    assert (deliver_due(), receiver.received) == (0, [])


def test_silence_counts_from_the_end_of_a_pause(api):
    measure("ada", [120] * 5, last_day=AS_OF - timedelta(30))
    assert api.patch(PATIENT, {"paused_until": AS_OF}).status_code == 400
    api.patch(PATIENT, {"monitoring": "paused", "paused_until": AS_OF - timedelta(6)})
    night(AS_OF - timedelta(7))
    assert api.get(PATIENT).json()["monitoring"] == "paused"

    night(AS_OF - timedelta(1))
    patient = api.get(PATIENT).json()
    assert (patient["monitoring"], patient["paused_until"], live_flags()) == ("active", None, {})
    night()
    assert list(live_flags()) == ["silent"]


@pytest.mark.parametrize("zones", [["Asia/Tokyo"], ["America/Denver", "Pacific/Auckland", "UTC"]])
def test_moving_house_leaves_the_past_as_it_was(api, tmp_path, zones):
    file = tmp_path / "cuff.csv"
    lines = [f"ada,2026-03-0{day} {hour}:30,{120 + day}\n" for day in (1, 2, 3) for hour in (1, 23)]
    file.write_text("patient,measured_at,systolic\n" + "".join(lines))
    command("import_readings", file, "--team", "north", "--timezone", "Europe/Paris")
    series, summary = DailySeries.objects.get(), api.get(f"{PATIENT}summary/").json()

    for zone in zones:
        api.patch(PATIENT, {"time_zone": zone})
    command("rebuild_series")

    assert "0 new, 6 already known" in command("import_readings", file)[1]
    assert DailySeries.objects.values_list("first_day", flat=True).get() == series.first_day
    assert DailySeries.objects.get().means.tolist() == [121, 122, 123]
    assert api.get(f"{PATIENT}summary/").json()["last_30_days"] == summary["last_30_days"]
    api.post(f"{PATIENT}readings/", [{"measured_at": "2026-03-10T23:30", "systolic": 130}])
    newest = Reading.objects.get(systolic=130).measured_at
    assert f"{newest.astimezone(Patient.objects.get().zone):%d %H:%M}" == "10 23:30"
    assert DailySeries.objects.get().means[9] == 130


@pytest.mark.parametrize(
    "limits",
    [{"severe_low_spo2": 95}, {"slow_pulse": 30}, {"fast_pulse": 160}, {"severe_low_systolic": 95}],
)
def test_an_urgent_limit_cannot_be_milder_than_its_warning(api, limits):
    measure("ada", [120])
    answer = api.patch(PATIENT, {"own_limits": limits})
    assert (answer.status_code, "cannot lie beyond" in answer.text) == (400, True)


def test_the_urgent_low_limit_follows_the_low_one(api):
    measure("ada", [120])
    limits = api.patch(PATIENT, {"own_limits": {"low_systolic": 75}}).json()["limits"]
    assert limits["severe_low_systolic"] == 65
