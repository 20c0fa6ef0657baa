"""Old and new values are kept, whichever way a change comes."""

import io
from datetime import timedelta

import pytest
from django.urls import reverse

from patients.care.saving import end_pauses, save_plan
from patients.flags import outbox
from patients.imports.rosters import RosterOptions, import_roster
from patients.models import AccessRecord, CarePlan
from patients.models.people import lock_patients
from patients.security.roles import Role, add_user
from tests.clinic import AS_OF, NOW, because, measure, night, noisy
from tests.patients.admin.test_pages import HOSTILE, log_in

ADA = "/api/v1/patients/ada/"


@pytest.fixture
def ada(api):
    return measure("ada", [120])


def history(api, url=ADA):
    return api.get(f"{url}history/").json()["results"]


def texts(api, url=ADA):
    return [each["text"] for each in history(api, url)]


def edit_plan(code, now, **fields):
    plan = CarePlan.objects.get(code=code)
    vars(plan).update(fields)
    save_plan(plan, now=now, by=because().by)


def test_the_api_keeps_who_when_and_both_values(api, ada):
    add_user("nurse", Role.CLINICIAN, team="west")
    change = {"team": "west", "monitoring": "ended", "own_limits": {"high_systolic": 140}}
    for _ in range(2):
        api.patch(ADA, change)

    (entry,) = history(api)
    assert (entry["by"], entry["at"], entry["kind"]) == ("nurse", "2026-03-16T06:00:00Z", "changed")
    assert entry["changes"] == [
        {"field": "team", "old": "north", "new": "west"},
        {"field": "monitoring", "old": "active", "new": "ended"},
        {"field": "high_systolic", "old": 135, "new": 140}
        | {"old_from_plan": True, "new_from_plan": False},
    ]


def test_a_change_of_plan_lists_the_limits_that_moved_with_it(api, ada):
    api.patch(ADA, {"care_plan": "acc-aha"})
    assert texts(api)[0].startswith(
        "Changed care plan esh-nice → acc-aha; high systolic 135 (plan) → 130 (plan); "
        "high diastolic 85 (plan) → 80 (plan)"
    )


def test_personal_details_leave_no_values(api):
    details = {"name": "Synthetic One", "phone": "07700 900001", "birth_date": "1950-01-02"}
    api.post("/api/v1/patients/", {"identifier": "ada", "team": "north"} | details)
    api.patch(ADA, {"phone": None})
    assert texts(api)[0] == "Changed phone."
    assert texts(api)[1].startswith("Enrolled: identifier ada; name; birth date; phone; team north")
    assert not any(value in api.get(f"{ADA}history/").text for value in details.values())


def test_the_admin_a_roster_and_the_end_of_a_pause_are_kept_too(api, ada, client):
    steward = log_in(client, Role.STEWARD)
    form = {"identifier": "ada", "team": ada.team_id, "care_plan": ada.care_plan_id}
    form |= {"time_zone": "UTC", "monitoring": "paused", "paused_until": AS_OF + timedelta(1)}
    steward.post(reverse("admin:patients_patient_change", args=[ada.pk]), form)
    file = io.BytesIO(b"patient,high_pulse\nada,110\n")
    import_roster(file, RosterOptions(), now=NOW, by=because().by)
    end_pauses(lock_patients([ada.pk]), as_of=AS_OF + timedelta(1), now=NOW + timedelta(1))

    assert [(each["by"], each["text"]) for each in history(api)] == [
        (None, "Changed monitoring paused → active; paused until 2026-03-16 → none."),
        ("curator", "Changed high pulse 100 (plan) → 110."),
        ("staff", "Changed monitoring active → paused; paused until none → 2026-03-16."),
    ]
    shown = steward.get(reverse("admin:patients_patient_history", args=[ada.pk]))
    assert [row[2] for row in shown.context["rows"]] == texts(api)


def test_a_patient_sees_a_plans_changes_from_the_time_they_were_on_it(api, ada, clock):
    hours = [NOW + timedelta(hours=each) for each in range(-1, 4)]
    edit_plan("esh-nice", hours[0], silent_days=11)
    edit_plan("esh-nice", hours[2], silent_days=12)
    edit_plan("pregnancy", hours[2], silent_days=13)
    clock.move_to(hours[3])
    api.patch(ADA, {"care_plan": "pregnancy"})
    edit_plan("esh-nice", hours[4], silent_days=14)
    edit_plan("pregnancy", hours[4], silent_days=15)

    newest, _, oldest = texts(api)
    assert newest == "The care plan Pregnancy was changed: silent days 13 → 15."
    assert oldest == "The care plan ESH/NICE was changed: silent days 11 → 12."
    of_the_plan = history(api, "/api/v1/care-plans/esh-nice/")
    assert [each["changes"][0]["new"] for each in of_the_plan] == [14, 12, 11]


def test_a_new_default_plan_is_in_the_history_of_the_old_one(api):
    edit_plan("acc-aha", NOW, is_default=True)
    assert texts(api, "/api/v1/care-plans/esh-nice/")[0].endswith("is default yes → no.")


def test_a_plan_that_another_team_added_is_theirs_and_its_history_stays_text(client, clinic):
    steward, plan = log_in(client, Role.STEWARD), CarePlan.objects.get(code="acc-aha")
    plan.pk, plan.code, plan.name = None, "theirs", HOSTILE
    save_plan(plan, now=NOW, by=add_user("other", Role.STEWARD, team="south"))
    change, shown = (
        reverse(f"admin:patients_careplan_{view}", args=[plan.pk]) for view in ("change", "history")
    )
    assert steward.post(change, {}).status_code == 403
    assert "Added the plan" in steward.get(shown).text
    assert HOSTILE not in steward.get(shown).text


def test_personal_details_reach_no_log_and_no_webhook(api, receiver, caplog):
    caplog.set_level("INFO", "telehealth")
    details = {"name": "Synthetic One", "phone": "07700 900001", "birth_date": "1950-01-02"}
    api.post("/api/v1/patients/", {"identifier": "ada", "team": "north"} | details)
    api.get("/api/v1/patients/?search=Synthetic One")
    measure("ada", [*noisy(45, seed=1), 220])
    night()
    outbox.deliver_due()

    told = [
        receiver.received,
        list(AccessRecord.objects.values()),
        api.get(f"{ADA}similar/").json(),
    ]
    told.append([vars(each) for each in caplog.records])
    assert all(told)
    assert not any(value in str(told) for value in details.values())
