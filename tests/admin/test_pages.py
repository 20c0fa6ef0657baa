import pytest
from django.contrib import admin
from django.contrib.auth.models import Permission, User
from django.urls import reverse

from patients.models import CarePlan, CareTeam, DailySeries, Patient, Reading
from tests.clinic import live_flags, measure, night, noisy

MODELS = [m for m in admin.site._registry if m._meta.app_label in ("patients", "forecasting")]
HOSTILE = "<img src=x onerror=alert(1)>"


def page(model, view, *args):
    return reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_{view}", args=args)


@pytest.fixture
def steward(client, clinic):
    """Every permission, but only the team "north"."""
    user = User.objects.create_user("steward", is_staff=True)
    user.user_permissions.set(Permission.objects.all())
    CareTeam.objects.create(name="north").members.add(user)
    client.force_login(user)
    return client


@pytest.mark.parametrize("model", MODELS)
def test_every_page_opens_keeps_text_as_text_and_hides_other_teams(steward, model):
    measure(HOSTILE, [*noisy(50, 150, seed=1), 200])
    measure("southerner", [*noisy(50, 150, seed=2), 200], team="south")
    night()
    rows = model.objects.all()
    visible = rows.visible_to(User.objects.get()) if hasattr(model, "TEAM_PATH") else rows

    for url in (page(model, "changelist"), page(model, "change", visible.first().pk)):
        response = steward.get(url)
        assert response.status_code == 200
        assert "south" not in response.text
        assert HOSTILE not in response.text
    for hidden in rows.exclude(pk__in=visible)[:1]:
        for view in ("change", "history"):
            assert steward.get(page(model, view, hidden.pk)).status_code == 302


def test_a_patients_page_links_to_their_records(steward):
    patient = measure("ada", [121])
    measure("bob", [122])
    link = f"{page(Reading, 'changelist')}?patient__id__exact={patient.pk}"
    assert link in steward.get(page(Patient, "change", patient.pk)).text
    assert steward.get(link).context["cl"].result_count == 1


def test_a_typed_reading_goes_the_way_of_all_others(steward):
    patient = measure("ada", [120])
    typed = {"patient": patient.pk, "time": "2026-03-15 20:00", "systolic": 200, "diastolic": 100}

    assert steward.post(page(Reading, "add"), typed).status_code == 302

    assert DailySeries.objects.get(measure="systolic").means.tolist() == [160]
    assert list(live_flags()) == ["severe_high"]
    assert "already stored" in steward.post(page(Reading, "add"), typed).text
    assert (
        "in the future" in steward.post(page(Reading, "add"), typed | {"time": "2030-01-01"}).text
    )


def test_no_reading_can_be_added_for_another_team(steward):
    other = measure("southerner", [120], team="south")
    steward.post(page(Reading, "add"), {"patient": other.pk, "time": "2026-03-15", "pulse": 60})
    assert other.readings.count() == 1


def test_a_care_plan_must_make_sense_and_one_is_the_default(steward):
    plan = CarePlan.objects.values().get(code="acc-aha") | {"is_default": True}
    url = page(CarePlan, "change", plan["id"])
    assert "must be below" in steward.post(url, plan | {"severe_systolic": 120}).text
    steward.post(url, plan)
    assert measure("ada", [120]).care_plan.code == "acc-aha"
