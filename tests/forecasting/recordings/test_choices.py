"""Which method and model run on a patient: the plan's choice, and training's."""

from dataclasses import fields
from importlib import import_module

import numpy as np
import pytest
from django.apps import apps
from django.forms import model_to_dict

from forecasting.methods.beats import analysis as beats
from forecasting.methods.beats.catalogue import METHODS as BEAT_METHODS
from forecasting.methods.beats.rhythm import RhythmLimits
from forecasting.methods.beats.settings import DEFAULT_SETTINGS, BeatSettings
from forecasting.methods.beats.synthetic import synthetic_recording
from forecasting.methods.core_temperature import analysis as core
from forecasting.methods.core_temperature.forecasters import METHODS
from forecasting.methods.core_temperature.model import built_in_model
from forecasting.methods.core_temperature.rules import Rule
from forecasting.methods.core_temperature.trace import HORIZONS_MINUTES
from forecasting.models import Analysis, TrainedModel
from forecasting.recordings.analyses import rhythm_limits
from patients.care.saving import save_plan
from patients.db.packing import unpack
from patients.models import CarePlan
from tests.clinic import NOW, command, live_flags, measure, night, record

pytestmark = pytest.mark.usefixtures("clinic")


def test_a_plan_offers_what_there_is_with_the_same_defaults():
    offered = {"heat_method": METHODS, "heat_rule": Rule, "beat_method": BEAT_METHODS}
    for name, known in (offered | {"heat_horizon_minutes": HORIZONS_MINUTES}).items():
        assert {value for value, _ in CarePlan._meta.get_field(name).choices} == set(known)
    for name, known in offered.items():
        assert {getattr(plan, name) for plan in CarePlan.objects.all()} == {next(iter(known))}
    assert rhythm_limits(measure("ada", [120])) == RhythmLimits()


@pytest.mark.parametrize(("method", "minutes"), list(zip(METHODS, HORIZONS_MINUTES, strict=True)))
def test_the_plans_heat_method_and_horizon_run_and_are_recorded(method, minutes):
    CarePlan.objects.update(heat_method=method, heat_horizon_minutes=minutes)
    climb = np.linspace(37, 38.95, 200).round(2)
    record("ada", {"core_temp_c": climb})

    analysis, chosen = Analysis.objects.get(), {"method": method, "horizon_minutes": minutes}
    expected = core.analyse(60 * np.arange(200), climb, built_in_model(), **chosen).forecast
    assert analysis.settings.items() >= chosen.items()
    np.testing.assert_array_equal(unpack(analysis.packed)["core_temp_c:value"], expected.value_c)
    assert f"was forecast for {minutes} minutes later" in live_flags()["heat"].reason


def test_the_plans_beat_method_and_settings_run_at_once_and_are_recorded(
    django_capture_on_commit_callbacks,
):
    seconds, features = synthetic_recording(beats=100)
    record("ada", features, seconds=seconds)
    night()
    chosen = {"order": 5, "process_noise": 0.001}
    plan = CarePlan.objects.get(is_default=True)
    plan.beat_method, plan.beat_settings = "mf_kf", chosen
    with django_capture_on_commit_callbacks(execute=True):
        save_plan(plan, now=NOW)

    analysis = Analysis.objects.get()
    expected = beats.analyse(seconds, features, method="mf_kf", settings=BeatSettings(**chosen))
    assert analysis.settings["method"] == "mf_kf"
    assert analysis.settings["settings"] == vars(DEFAULT_SETTINGS) | chosen
    stored = unpack(analysis.packed)["pep_ms:value"]
    np.testing.assert_allclose(stored, expected.features["pep_ms"].value, rtol=1e-6)


def test_every_beat_setting_can_be_chosen():
    every = {each.name: each.default for each in fields(BeatSettings)}
    assert BeatSettings.of(every) == DEFAULT_SETTINGS


@pytest.mark.parametrize(
    ("typed", "complaint"),
    [
        ('{"order": 5}', None),
        ("", None),
        ("[5]", "Write names and numbers"),
        ('{"ordre": 5}', "There is no setting"),
        ('{"order": 2.5}', "order must be a whole number from 1 to 10"),
        ('{"order": null}', "order must be"),
        ('{"deviation_beats": 21}', "must not be above deviation_window_beats"),
    ],
)
def test_the_plans_page_checks_the_beat_settings(admin_client, typed, complaint):
    plan = CarePlan.objects.first()
    form = {name: value for name, value in model_to_dict(plan).items() if value is not None}
    page = f"/admin/patients/careplan/{plan.pk}/change/"
    answer = admin_client.post(page, form | {"beat_settings": typed})
    assert complaint in answer.text if complaint else answer.status_code == 302
    assert CarePlan.objects.first().beat_settings == (
        {"order": 5} if "5}" in typed and not complaint else {}
    )


def test_the_upgrade_moves_only_built_in_plans_whose_rule_nobody_changed():
    CarePlan.objects.filter(code__in=["aged-80", "heat-work"]).delete()
    CarePlan.objects.update(heat_rule="model_interval")
    CarePlan.objects.filter(code="pregnancy").update(heat_rule="sprt")
    CarePlan.objects.filter(code="acc-aha").update(code="ours")
    import_module("patients.migrations.0015_rhythm_limits_and_plan_methods").move_plans(apps, None)
    assert set(CarePlan.objects.values_list("code", "heat_method", "heat_rule")) == {
        ("esh-nice", "damped", "approach"),
        ("heart-failure", "damped", "approach"),
        ("pregnancy", "direct", "sprt"),
        ("ours", "direct", "model_interval"),
    }


def record_slow_even_climbs(people):
    """They last longer than the built-in model expects, and end far below any limit."""
    for person in range(people):
        record(f"p{person}", {"core_temp_c": np.linspace(36.05, 37.7, 150).round(2)})
        record(f"p{person}", {"core_temp_c": np.linspace(36.05, 37.6, 120).round(2)}, name="again")


def test_training_keeps_a_model_only_if_it_wins_on_people_left_out():
    record_slow_even_climbs(2)
    status, said, _ = command("train", "core")
    assert (status, "is kept" in said, "built-in one has an error of" in said) == (0, True, True)

    status, said, _ = command("train", "core")
    assert (status, "is not kept" in said, TrainedModel.objects.count()) == (0, True, 1)


def test_one_person_cannot_be_left_out():
    record_slow_even_climbs(1)
    assert "at least 2 people" in command("train", "core")[1]
    assert not TrainedModel.objects.exists()


@pytest.mark.parametrize("force", [[], ["--force"]])
def test_an_order_that_the_recordings_are_too_short_for_says_how_much_is_needed(force):
    record_slow_even_climbs(2)
    status, _, complaint = command("train", "core", "--butterworth-order", "25", *force)
    assert (status, "one recording of 270 minutes" in complaint) == (1, True)
