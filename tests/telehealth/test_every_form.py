"""Find every form of the admin and the review pages, and send each as it is rendered.

The test follows links from the two first pages, so a new form is covered without being listed.
If a new form needs an answer that cannot be guessed from its inputs, add that to ANSWERS.
"""

import io
import re
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import pytest
from django.contrib.auth.models import User
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import transaction
from django.test import Client
from django.urls import resolve

from patients.care.events import record_event
from patients.flags import review
from patients.imports import ImportOptions, import_file
from patients.models import CareTeam, Patient
from patients.security.api_tokens import issue_token
from patients.security.roles import Role, add_user
from tests.clinic import AS_OF, NOW, live_flags, measure, noisy, record
from tests.rendered import parse
from tests.telehealth.review.browsing import words

PASSWORD = "a long walk by the sea"
SHEET = b"patient,measured_at,pulse\nada,2026-03-02T09:00:00Z,61\n"
ROSTER = b"patient,name,team\nnewcomer,New Comer,north\n"
# What a person would type. The first pattern that fits the page's address and the field wins.
ANSWERS = {
    r"patient/\d+/delete/ identifier": "ada",
    r"patient/add/ identifier": "newcomer",
    r"merge/.* confirmation": "bob",
    r"(careplan/add|careteam/add|group/add)/ (name|code)": "new",
    r"careplan/add/ low_systolic": 90,
    r"careplan/add/ high_systolic": 135,
    r"careplan/add/ high_diastolic": 85,
    r"careplan/add/ severe_systolic": 180,
    r"careplan/add/ severe_diastolic": 120,
    r"(reading/.*|review/patients/.*) systolic": 124,
    r"reading/add/ measured_at": "2026-03-16 05:00",
    r"(event/add|review/patients/.*)/ text": "Rang her",
    r"review/patients/.* dose": "5 mg",
    r"review/unmatched/.* (patient|identifier)": "ada",
    r".* old_password": PASSWORD,
    r".* .*password.*": "a short walk in the rain",
    r".* (username|name)": "newcomer",
}
# Logging out would end the search, and these two need a secret that no page shows.
NOT_SENT = re.compile(r"logout|login/code")
ERROR = re.compile(r'class="(?:errorlist|errornote|problem|error)\b[^>]*>(?:<\w+>)*([^<]*)')


@pytest.fixture
def superuser(clinic, receiver, settings):
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    user = User.objects.create_superuser("root", password=PASSWORD)
    ada, bob = measure("ada", [*noisy(10, seed=1), 200]), measure("bob", [70])
    CareTeam.objects.get().members.add(user)
    review.acknowledge(live_flags(bob)["low"], by=user, note="", now=NOW)
    record("ada", {"core_temp_c": [37, 37]})
    record_event(ada, kind="note", day=AS_OF, text="Rang", by=user, now=NOW)
    import_file(io.BytesIO(SHEET), name="pulse.csv", options=ImportOptions(), now=NOW)
    add_user("nurse", Role.CLINICIAN, team="north")
    issue_token(add_user("hub", Role.GATEWAY, team="north"))
    client = Client(enforce_csrf_checks=True)
    client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    return client


def kind_of_page(address):
    """Pages of one view, with the same parameters that choose a form, have the same forms."""
    parts = urlsplit(address)
    chosen = parse_qs(parts.query).keys() & {"copy_of", "reading"}
    return resolve(parts.path).route, *sorted(chosen)


def pages(client):
    """Yield one page of each kind that can be reached by links."""
    waiting, seen = ["/admin/", "/review/", "/review/patients/ada/"], set()
    while waiting:
        address = waiting.pop()
        is_page = address.startswith(("/admin/", "/review/")) and not address.endswith("chart/")
        if not is_page or kind_of_page(address) in seen:
            continue
        seen.add(kind_of_page(address))
        response = client.get(address, follow=True)
        assert response.status_code == 200, address
        if "text/html" in response["Content-Type"]:
            waiting += reversed(parse(response)[1])
            yield response


def answer(form, name):
    """Return what to put in a field, or None to leave it as it is rendered."""
    control, path = form.controls[name], urlsplit(form.action).path
    is_filled = any(form.values.get(name, ()))
    if control["type"] == "hidden" or (is_filled and name != "systolic"):
        return None
    if control["type"] == "file":
        return SimpleUploadedFile("upload.csv", ROSTER if "roster" in path else SHEET)
    known = [said for key, said in ANSWERS.items() if re.search(f"{key}$", f"{path} {name}")]
    if known:
        return known[0]
    if "required" not in control and name != "_selected_action":
        return None
    if "admin-autocomplete" in control.get("class", ""):
        return Patient.objects.get(identifier="bob").pk
    if any(control["options"]):
        return next(filter(None, control["options"]))
    return {"date": AS_OF, "number": 1}.get(control["type"], "Some words")


def ways_to_send(form):
    """Yield a button and the fields that go with it: each button, and each action of a list."""
    actions = form.controls.get("action", {})
    if actions.get("type") == "select":
        for action in filter(None, actions["options"] * ("_selected_action" in form.controls)):
            yield None, {"action": action}
    else:
        for button in dict.fromkeys(form.buttons):
            if button[0] not in ("_addanother", "_continue"):
                yield button, {}


@contextmanager
def undone(client):
    cookies = {name: cookie.value for name, cookie in client.cookies.items()}
    with transaction.atomic():
        yield
        transaction.set_rollback(True)
    client.cookies.load(cookies)


def send_all(response, sent, problems):
    """Send each form of the page that has not been sent yet, and then those of its answer."""
    for form in parse(response)[0]:
        assert "form_key" in form.controls, f"{form.action} could take effect twice"
        for button, chosen in () if NOT_SENT.search(form.action) else ways_to_send(form):
            labels = [
                *form.values.get("form", ()),
                *form.values.get("action", ()),
                *chosen.values(),
            ]
            name = (*kind_of_page(form.action), *filter(None, (*labels, *(button or ()))))
            if name in sent:
                continue
            sent.add(name)
            answers = {field: answer(form, field) for field in form.controls}
            answers = {field: said for field, said in answers.items() if said is not None}
            with undone(form.client):
                result = form.submit(button, **answers | chosen)
                assert result.status_code == 200, (name, words(result))
                # The admin's first page uses the style of an error for its notices.
                if "text/html" in result["Content-Type"] and result.wsgi_request.path != "/admin/":
                    problems += [f"{name}: {each.strip()}" for each in ERROR.findall(result.text)]
                    send_all(result, sent, problems)


def test_every_form_is_accepted_as_it_is_rendered(superuser):
    sent, problems = set(), []
    for response in pages(superuser):
        send_all(response, sent, problems)

    assert not problems, "\n".join(problems)
    # The search itself must not quietly stop finding forms.
    found = {part for name in sent for part in name}
    assert found >= {"copy_of", "correction", "reopen", "monitoring", "Undo", "Merge the records"}
