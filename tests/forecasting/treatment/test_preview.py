import pytest
from django.apps import apps
from django.contrib.auth.models import User

from forecasting.refresh import rejudge_patients
from patients.models import AccessRecord, CarePlan, Patient
from patients.security.roles import Role
from tests.clinic import command, live_flags, measure, night, noisy
from tests.patients.admin.test_pages import log_in, page
from tests.telehealth.review.browsing import logged_in, words

PREVIEW = "/api/v1/programme/preview/"


@pytest.fixture
def cohort(api):
    for name, level in (("calm", 115), ("near", 128), ("own", 128), ("high", 140)):
        measure(name, [level] * 30)
    measure("spike", [115] * 29 + [172])
    measure("elsewhere", [128] * 30, team="south")
    api.patch("/api/v1/patients/own/", {"own_limits": {"high_systolic": 150}})


def stored():
    models = [*apps.get_app_config("patients").get_models()]
    models += apps.get_app_config("forecasting").get_models()
    return [
        list(each._base_manager.order_by("pk").values())
        for each in models
        if each is not AccessRecord
    ]


def flagged():
    return {
        each.identifier for each in Patient.objects.filter(team__name="north") if live_flags(each)
    }


@pytest.mark.parametrize(
    ("limits", "added", "removed"),
    [
        ({"high_systolic": 122, "severe_systolic": 170}, ["near", "spike"], []),
        ({"high_systolic": 160}, [], ["high"]),
    ],
)
def test_the_preview_stores_nothing_and_is_what_saving_does(api, cohort, limits, added, removed):
    CarePlan.objects.update(rising_mmhg=None)
    night()
    before, was_flagged = stored(), flagged()

    preview = api.post(PREVIEW, {"limits": limits}).json()

    assert (preview["added"], preview["removed"], preview["patients"]) == (added, removed, 5)
    assert stored() == before
    assert api.post(PREVIEW, {"limits": limits, "care_plan": "acc-aha"}).json()["effects"] == []
    CarePlan.objects.update(**limits)
    rejudge_patients(set(Patient.objects.values_list("pk", flat=True)))
    assert flagged() == was_flagged - set(removed) | set(added)


def test_a_site_with_no_night_yet_gets_a_preview_too(api, cohort):
    before = stored()
    assert "near" in api.post(PREVIEW, {"limits": {"high_systolic": 122}}).json()["added"]
    assert stored() == before


@pytest.mark.parametrize(
    "body",
    [
        {},
        {"limits": {"high_systolc": 130}},
        {"limits": {"high_systolic": None}},
        {"limits": {"high_systolic": 190}},
        {"limits": {"high_systolic": 10**30}},
        {"limits": {}, "care_plan": "none"},
    ],
)
def test_limits_that_could_not_be_saved_are_refused(api, body):
    measure("ada", [120])
    assert api.post(PREVIEW, body).status_code == 400


def test_the_forms_show_the_effect_before_saving(client, cohort):
    night()
    near = Patient.objects.get(identifier="near")
    body = {"form": "limits", "care_plan": near.care_plan_id, "high_systolic": 122, "preview": ""}
    shown = words(logged_in("doctor").post("/review/patients/near/", body))
    assert "Not saved yet. These limits would have: sustained high raised" in shown

    staff = log_in(client, Role.STEWARD)
    User.objects.filter(username="staff").update(is_superuser=True)
    for model, key, added in ((CarePlan, near.care_plan_id, 3), (Patient, near.pk, 1)):
        address = page(model, "change", key)
        form = staff.get(address).context["adminform"].form
        values = {each.name: each.value() for each in form if each.value() not in (None, False)}
        answer = staff.post(address, values | {"high_systolic": 122, "_preview": ""})
        assert f"{added} would be flagged and 0 cleared" in words(answer)
        assert 'value="122"' in answer.text
    assert Patient.objects.get(pk=near.pk).limits.high_systolic == 135
    assert not live_flags(near)


def test_a_back_test_replays_the_past_under_a_limit(clinic):
    def cells(start):
        return [line.split() for line in out.splitlines() if line.strip().startswith(start)]

    for seed in range(3):
        measure(f"p{seed}", [*noisy(69, 126, seed=seed, sd=2), 171])
    options = ["--measures", "systolic", "--methods", "blend,mean32"]
    limits = ["--limit", "high_systolic=120", "--limit", "severe_systolic=170"]
    status, out, _ = command("backtest", "daily", *options, *limits)

    tried, present = (int(row[1]) for row in cells("sustained_high"))
    assert (status, tried) == (0, 3)
    assert present < tried
    assert [row[-2:] for row in cells("severe_systolic as")] == [["0", "0"], ["3", "3"]]
    assert CarePlan.objects.get(is_default=True).high_systolic == 135
    for wrong in (
        "high_systolic",
        "hgh=1",
        "high_systolic=x",
        "high_systolic=off",
        "low_pulse=900",
    ):
        status, _, error = command("backtest", "daily", "--limit", wrong)
        assert status == 1
        assert wrong.partition("=")[0] in error
