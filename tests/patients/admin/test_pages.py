"""Every admin route, for a steward of one team. A route that is not in the table fails."""

import html
import io
import re
from datetime import timedelta

import pytest
from django.contrib import admin
from django.contrib.auth.models import Group, User
from django.urls import reverse
from knox.models import AuthToken

from forecasting.models import Forecast, Run, TrainedModel
from patients.care.events import record_event
from patients.imports import ImportOptions, import_file
from patients.models import (
    AccessRecord,
    BulkJob,
    CarePlan,
    CareTeam,
    Event,
    Flag,
    Import,
    Notification,
    Patient,
    Reading,
    Recording,
    UnmatchedReading,
)
from patients.models.accounts import Colleague
from patients.security.roles import Role, add_user
from tests.clinic import NOW, client_for, live_flags, measure, night, noisy, record

HOSTILE = "<img src=x onerror=alert(1)>"
# By model, the lookup from its rows to a team's name; None where it is the whole site's.
TEAM_OF = {
    CareTeam: "name",
    Patient: "team__name",
    Reading: "patient__team__name",
    Recording: "patient__team__name",
    Event: "patient__team__name",
    Flag: "patient__team__name",
    Forecast: "patient__team__name",
    Import: "team__name",
    BulkJob: "team__name",
    Notification: "flag__patient__team__name",
    AccessRecord: "team__name",
    AuthToken: "user__care_teams__name",
    CarePlan: None,
    Run: None,
    TrainedModel: None,
}
SUPERUSERS_ONLY = {User, Group}
# tests/patients/security/test_membership.py tests whom it lets in.
TESTED_ELSEWHERE = {Colleague}
# tests/telehealth/review/test_inbox_page.py has this one.
TESTED_ELSEWHERE |= {UnmatchedReading}
STOCK_VIEWS = ("changelist", "add", "change", "history", "delete")
OWN_VIEWS = {"patient_chart": Patient, "patient_record": Patient, "recording_chart": Recording}
# Their own files test whom they let in.
OWN_FORMS = {"patient_roster", "patient_merge", "patient_merge_confirm"}
OWN_FORMS |= {"patients_accessrecord_export"}


def page(model, view, *args):
    return reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_{view}", args=args)


def log_in(client, role):
    user = add_user("staff", role, team="north")
    User.objects.filter(pk=user.pk).update(is_staff=True)
    client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    return client


@pytest.fixture
def steward(client, clinic):
    return log_in(client, Role.STEWARD)


@pytest.fixture
def two_teams(clinic, receiver):
    for name, team in ((HOSTILE, "north"), ("southerner", "south")):
        patient = measure(name, [*noisy(45, 150, seed=1), 200], team=team)
        record(name, {"core_temp_c": [37, 40]}, name=name)
        record_event(patient, kind="medication_change", day=NOW.date(), text=name, by=None, now=NOW)
        file = io.BytesIO(f"measured_at,pulse,{name}\n2026-03-01,60,\n{name},60,\n".encode())
        import_file(file, name=name, options=ImportOptions(patient=name), now=NOW)
        client_for(f"{team}-nurse", team=team).get("/api/v1/patients/")
    TrainedModel.objects.create(trained_at=NOW, people=0, recordings=0, fitted={})
    night()


def test_the_table_holds_every_page():
    assert set(admin.site._registry) == set(TEAM_OF) | SUPERUSERS_ONLY | TESTED_ELSEWHERE
    names = {
        url.name for model in TEAM_OF for url in admin.site.get_model_admin(model).urls if url.name
    }
    assert {name for name in names if not name.endswith(STOCK_VIEWS)} == {*OWN_VIEWS, *OWN_FORMS}


@pytest.mark.parametrize(("model", "team"), TEAM_OF.items())
def test_pages_open_keep_text_as_text_and_hide_other_teams(steward, two_teams, model, team):
    own = model.objects.filter(**{team: "north"} if team else {}).first()
    for url in (
        page(model, "changelist"),
        page(model, "change", own.pk),
        page(model, "history", own.pk),
    ):
        response = steward.get(url)
        assert response.status_code == 200
        assert "south" not in response.text
        assert HOSTILE not in response.text
    assert "south" not in steward.get(page(model, "add")).text
    if team:
        hidden = model.objects.filter(**{team: "south"}).first()
        for view in ("change", "history", "delete"):
            assert steward.get(page(model, view, hidden.pk)).status_code in (302, 403, 404)


def test_a_readings_page_speaks_only_of_the_marks_that_it_has(steward):
    reading = measure("ada", [120]).readings.get()
    assert "irregular" not in steward.get(page(Reading, "change", reading.pk)).text.lower()
    Reading.objects.update(irregular=True)
    assert "marked an irregular beat" in steward.get(page(Reading, "change", reading.pk)).text


def test_charts_records_autocomplete_filters_and_counts_keep_to_the_team(steward, two_teams):
    for name, model in OWN_VIEWS.items():
        for team, status in (("north", 200), ("south", 404)):
            row = model.objects.get(**{TEAM_OF[model]: team})
            assert steward.get(reverse(f"admin:{name}", args=[row.pk])).status_code == status
    source = {"app_label": "patients", "model_name": "reading", "field_name": "patient"}
    assert [
        each["text"] for each in steward.get("/admin/autocomplete/", source).json()["results"]
    ] == [HOSTILE]
    other = Patient.objects.get(identifier="southerner")
    assert (
        steward.get(page(Reading, "changelist"), {"patient__id__exact": other.pk})
        .context["cl"]
        .result_count
        == 0
    )

    first_page = steward.get("/admin/")
    assert first_page.context["open_flags"] == [("urgent", 2), ("warning", 1), ("info", 0)]
    assert first_page.context["summary"].patients == 1
    assert [each.name for each in first_page.context["imports"]] == [HOSTILE]
    assert HOSTILE not in first_page.text
    assert {steward.get(page(model, "changelist")).status_code for model in SUPERUSERS_ONLY} == {
        403
    }
    logged = AccessRecord.objects.filter(user="staff")
    assert set(logged.values_list("team__name", flat=True)) == {"north"}


def act(client, action, rows, **answers):
    selection = {"action": action, "_selected_action": [row.pk for row in rows], "answered": 1}
    return client.post(page(rows.model, "changelist"), selection | answers)


def test_actions_cannot_reach_another_team(steward, two_teams):
    other = Patient.objects.get(identifier="southerner")
    act(steward, "resolve", other.flags.all(), outcome="treated")
    act(steward, "exclude_readings", other.readings.all(), reason="x")
    act(steward, "undo", Import.objects.filter(team=other.team), reason="x")
    act(
        steward,
        "move_readings",
        Reading.objects.exclude(patient=other),
        reason="x",
        patient=other.pk,
    )
    steward.post(
        page(Reading, "add"),
        {"answered": 1, "patient": other.pk, "measured_at": "2026-03-15", "pulse": 61},
    )

    assert not Flag.objects.filter(status="resolved").exists()
    assert Reading.objects.active().count() == Reading.objects.count() == 2 * 47


def test_a_clinician_reviews_but_does_not_curate(client, clinic):
    clinician, patient = log_in(client, Role.CLINICIAN), measure("ada", [200])
    act(clinician, "exclude_readings", Reading.objects.all(), reason="x")
    act(clinician, "acknowledge", Flag.objects.all())
    assert (Reading.objects.get().state, Flag.objects.get().status) == ("active", "acknowledged")
    for url in (page(Patient, "delete", patient.pk), page(AuthToken, "add"), page(Import, "add")):
        assert clinician.get(url).status_code == 403


def test_a_typed_reading_goes_the_way_of_all_others(steward):
    patient = measure("ada", [120])
    typed = {
        "answered": 1,
        "patient": patient.pk,
        "measured_at": "2026-03-15 20:00",
        "systolic": 200,
    }

    assert steward.post(page(Reading, "add"), typed).status_code == 302

    assert Reading.objects.latest("pk").entry == "typed"
    assert list(live_flags()) == ["severe_high"]
    assert "already stored" in steward.post(page(Reading, "add"), typed).text
    assert (
        "future" in steward.post(page(Reading, "add"), typed | {"measured_at": "2030-01-01"}).text
    )


def test_a_steward_edits_a_copy_of_a_built_in_plan(steward):
    for built_in in CarePlan.objects.all():
        assert steward.post(page(CarePlan, "change", built_in.pk), {}).status_code == 403
    shown = steward.get(page(CarePlan, "change", built_in.pk)).text
    copy = steward.get(html.unescape(re.search('href="([^"]+)">Copy', shown)[1]))
    plan = copy.context["adminform"].form.initial | {"code": "ours", "name": "Ours"}
    steward.post(page(CarePlan, "add"), plan)
    ours = CarePlan.objects.get(code="ours")
    assert ours.own_limits == built_in.own_limits

    url = page(CarePlan, "change", ours.pk)
    assert "must be below" in steward.post(url, plan | {"severe_systolic": 120}).text
    steward.post(url, plan | {"high_systolic": 140})
    measure("southerner", [120], team="south")
    Patient.objects.update(care_plan=ours)
    assert Patient.objects.get().limits.high_systolic == 140


def test_five_wrong_passwords_lock_one_user_for_a_while(client, clinic, clock):
    for name in ("locked", "other"):
        User.objects.create_superuser(name, password="right")

    def status(name, password):
        return client.post("/admin/login/", {"username": name, "password": password}).status_code

    assert [status("locked", "wrong") for _ in range(5)][-1] == status("locked", "right") == 429
    assert status("other", "right") == 302
    clock.shift(timedelta(minutes=16))
    assert status("locked", "right") == 302
