"""A form that is sent twice, by a double click or a reload."""

from datetime import timedelta

from django.core.files.uploadedfile import SimpleUploadedFile
from django.test import Client
from knox.models import AuthToken

from patients.models import Event, FormReceipt, Import
from patients.security.roles import Role, add_user
from tests.clinic import at_once, measure
from tests.patients.admin.test_pages import page
from tests.rendered import form_of
from tests.telehealth.review.browsing import logged_in, words

PAGE = "/review/patients/ada/"


def test_a_second_click_on_import_leads_to_the_first_import(steward, ada):
    upload = form_of(steward.get(page(Import, "add")), "file")
    for _ in range(2):
        file = SimpleUploadedFile("cuff.csv", b"patient,date,pulse\nada,2026-03-01,60\n")
        dry_run = upload.submit(file=file, dry_run="on")
    first, second = (form_of(dry_run, "tried").submit() for _ in range(2))

    assert Import.objects.count() == 1
    assert first.redirect_chain == second.redirect_chain != []
    assert "already been sent" in words(second)


def test_reloading_the_new_token_issues_no_second_one(steward):
    hub = add_user("hub", Role.GATEWAY, team="north")
    form = form_of(steward.get(page(AuthToken, "add")), "user")
    form.submit(user=hub.pk)
    assert "already been sent" in words(form.submit(user=hub.pk))
    assert AuthToken.objects.count() == 1


def test_only_the_very_same_form_is_held_back(ada, clock):
    nurse = logged_in("nurse")
    form = form_of(nurse.get(PAGE), form="event")
    for _ in range(2):
        assert "needs a text" in words(form.submit(kind="note"))
    for text in ("No answer", "No answer", "Reached her"):
        form.submit(text=text)
    form_of(nurse.get(PAGE), form="event").submit(text="No answer")
    assert Event.objects.count() == 3
    assert set(FormReceipt.objects.values_list("location", flat=True)) == {""}

    for _ in range(2):
        nurse.post(PAGE, {"form": "event", "kind": "contact", "day": "2026-03-16"})
    assert Event.objects.count() == 5

    clock.shift(timedelta(days=3))
    form_of(logged_in("nurse").get(PAGE), form="event").submit()
    assert FormReceipt.objects.count() == 1


def test_two_clicks_that_arrive_together_count_once(threaded_clinic):
    measure("ada", [120])
    nurse, second_click = logged_in("nurse"), Client()
    data = form_of(nurse.get(PAGE), form="event").data(text="Rang")
    second_click.cookies = nurse.cookies
    answers = at_once(lambda: nurse.post(PAGE, data), lambda: second_click.post(PAGE, data))
    assert [each["Location"] for each in answers] == [PAGE, PAGE]
    assert Event.objects.count() == 1
