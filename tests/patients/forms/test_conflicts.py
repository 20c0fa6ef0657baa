"""Two tabs, or two people, with the same form open."""

from datetime import date

import pytest
from django.contrib.auth.models import User

from patients.models import CarePlan, CareTeam, Patient
from tests.clinic import client_for, measure
from tests.patients.admin.test_pages import page
from tests.rendered import form_of, parse
from tests.telehealth.review.browsing import logged_in, words

PAGE, ROUTE = "/review/patients/ada/", "/api/v1/patients/ada/"


def two_tabs(client, address, having):
    return [form_of(client.get(address), having) for _ in range(2)]


def stored(*names):
    return Patient.objects.values_list(*names).get()


def test_a_stale_tab_does_not_revive_a_patient(steward, ada):
    first, second = two_tabs(steward, page(Patient, "change", ada.pk), "phone")
    asked = first.submit(monitoring="deceased")
    assert "Are you sure that ada has died?" in words(asked)
    assert stored("monitoring") == ("active",)
    form_of(asked, "phone").submit()

    assert "their change stands: monitoring" in words(second.submit(phone="07700 900123"))
    assert stored("monitoring", "phone") == ("deceased", "07700 900123")


def test_two_changes_of_one_field_need_a_second_save(steward, ada):
    first, second = two_tabs(steward, page(Patient, "change", ada.pk), "phone")
    first.submit(phone="111", name="Ada")
    refused = second.submit(phone="222", high_systolic=140)
    assert "Someone changed this to “111”" in words(refused)
    assert stored("phone", "high_systolic") == ("111", None)

    form_of(refused, "phone").submit()
    assert stored("phone", "name", "high_systolic") == ("222", "Ada", 140)


def test_the_same_change_twice_is_no_conflict(steward, ada):
    for tab in two_tabs(steward, page(Patient, "change", ada.pk), "phone"):
        assert "changed successfully" in words(tab.submit(phone="111"))


def test_the_stock_admins_are_checked_too(admin_client, ada):
    leaver = User.objects.create_user("leaver")
    first, second = two_tabs(admin_client, page(User, "change", leaver.pk), "email")
    first.submit(is_active=[])
    second.submit(first_name="Lee")
    leaver.refresh_from_db()
    assert (leaver.is_active, leaver.first_name) == (False, "Lee")

    first, second = two_tabs(admin_client, page(CareTeam, "change", ada.team_id), "members")
    first.submit(members=[leaver.pk])
    second.submit(name="renamed")
    assert leaver.care_teams.get().name == "renamed"


@pytest.mark.parametrize("mine", [{"monitoring": "paused"}, {"monitoring": "ended"}])
def test_a_stale_pause_form_does_not_wipe_an_end_date(ada, mine):
    theirs, stale = (form_of(logged_in(name).get(PAGE), form="monitoring") for name in "ab")
    theirs.submit(monitoring="paused", paused_until="2026-03-20")
    assert "Someone changed this to “2026-03-20”" in words(stale.submit(**mine))
    assert stored("monitoring", "paused_until") == ("paused", date(2026, 3, 20))


def test_two_changes_of_one_limit_are_a_conflict(ada):
    theirs, stale = (form_of(logged_in(name).get(PAGE), form="limits") for name in "ab")
    theirs.submit(high_systolic=150, high_diastolic=90)
    refused = stale.submit(high_systolic=140)
    assert stored("high_systolic") == (150,)
    form_of(refused, form="limits").submit()
    assert stored("high_systolic", "high_diastolic") == (140, 90)


def test_the_patients_page_asks_before_recording_a_death(ada):
    asked = form_of(logged_in("a").get(PAGE), form="monitoring").submit(monitoring="deceased")
    assert ("has died?" in words(asked), stored("monitoring")) == (True, ("active",))
    form_of(asked, form="monitoring").submit()
    assert stored("monitoring") == ("deceased",)


def test_a_patch_with_a_stale_etag_is_refused(api, ada):
    def patch(etag, **body):
        return api.patch(ROUTE, body, headers={"If-Match": etag} if etag else {})

    first = api.get(ROUTE)["ETag"]
    measure("ada", [121], hour=9)
    second = patch(first, phone="111")
    assert second["ETag"] == api.get(ROUTE)["ETag"] != first

    for stale in (first, "nonsense"):
        refused = patch(stale, phone="222")
        assert (refused.status_code, refused["Content-Type"]) == (412, "application/problem+json")
    assert stored("phone") == ("111",)
    for etag in (f"{first}, W/{second['ETag']}", "*", None):
        assert patch(etag, phone="111").status_code == 200


def test_a_copied_plan_saves_and_another_team_cannot_freeze_it(steward):
    CarePlan.objects.filter(code="pregnancy").update(beat_settings={"order": 5})
    for original in CarePlan.objects.all():
        links = parse(steward.get(page(CarePlan, "change", original.pk)))[1]
        copying = steward.get(next(link for link in links if "copy_of" in link))
        form_of(copying, "code").submit(code=f"our-{original.code}", name="Ours")
        ours = CarePlan.objects.get(code=f"our-{original.code}")
        assert (ours.own_limits, ours.beat_settings) == (
            original.own_limits,
            original.beat_settings,
        )

    own, other = measure("ada", [120]), measure("bob", [120], team="south")
    Patient.objects.filter(pk=own.pk).update(care_plan=ours)
    client_for("them", team="south").patch("/api/v1/patients/bob/", {"care_plan": ours.code})
    saved = form_of(steward.get(page(CarePlan, "change", ours.pk)), "code").submit(
        high_systolic=149
    )

    assert "unchanged copy" in words(saved)
    own, other = Patient.objects.order_by("identifier")
    assert (own.limits.high_systolic, other.limits.high_systolic) == (149, ours.high_systolic)
    assert steward.post(page(CarePlan, "change", other.care_plan_id), {}).status_code == 403
