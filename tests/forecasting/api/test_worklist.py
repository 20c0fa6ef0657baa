from datetime import timedelta
from functools import partial

import pytest
from django.utils import timezone
from rest_framework.serializers import Serializer

from forecasting.api.worklist import RowForecastSerializer, WorklistEntrySerializer
from forecasting.storage.row_forecasts import row_forecasts
from patients.flags.worklist import entries, leading_flags
from patients.models import Flag
from tests.clinic import NOW, at_once, client_for, measure, night


def worklist(api, query=""):
    return api.get(f"/api/v1/worklist/{query}").json()["results"]


@pytest.fixture
def flag(clinic):
    measure("ada", [(190, 100)])
    return f"/api/v1/flags/{Flag.objects.get().pk}/"


def test_one_row_per_patient_by_severity_and_then_risk(api):
    measure("a well", [120] * 7)
    measure("b high", [138] * 7)
    measure("c higher", [165] * 7)
    measure("d severe", [150] * 6 + [181])
    measure("e more severe", [210])
    night()

    rows = worklist(api)

    assert [(row["patient"][0], row["severity"]) for row in rows] == [
        *[("e", "urgent"), ("d", "urgent")],
        *[("c", "warning"), ("b", "warning")],
    ]
    assert [flag["kind"] for flag in rows[1]["flags"]] == ["severe_high", "sustained_high"]
    assert [row["patient"][0] for row in worklist(api, "?kind=sustained_high")] == ["c", "d", "b"]


def test_paging_loses_no_tied_patient_while_the_list_changes(api):
    for number in range(9):
        measure(f"p{number}", [190])
    seen, url = [], "/api/v1/worklist/?limit=2"
    while url:
        page = api.get(url).json()
        seen += [row["patient"] for row in page["results"]]
        first = page["results"][0]["flags"][0]["id"]
        api.post(f"/api/v1/flags/{first}/resolve/", {"outcome": "treated"})
        url = page["next"]
    assert seen == [f"p{number}" for number in range(9)]


@pytest.mark.parametrize("route", ["worklist", "flags", "patients"])
def test_queries_do_not_grow_with_the_list(api, django_assert_max_num_queries, route):
    for number in range(20):
        measure(f"p{number}", [190])
    with django_assert_max_num_queries(13):
        assert len(api.get(f"/api/v1/{route}/").json()["results"]) == 20


def test_a_review_keeps_who_when_and_why(api, flag):
    api.post(flag + "acknowledge/", {"note": "Calling"})
    assert worklist(api)[0]["flags"][0]["status"] == "acknowledged"

    resolved = api.post(flag + "resolve/", {"outcome": "false_alarm"}).json()

    assert worklist(api) == []
    assert (resolved["status"], resolved["outcome"]) == ("resolved", "false_alarm")
    assert [(step["action"], step["by"]) for step in resolved["history"]] == [
        ("raised", None),
        ("acknowledged", "nurse"),
        ("resolved", "nurse"),
    ]
    assert resolved["history"][1]["note"] == "Calling"
    assert resolved["evidence"]["readings"][0]["systolic"] == 190


def test_a_snooze_ends_on_time(api, flag, clock):
    api.post(flag + "snooze/", {"until": NOW + timedelta(hours=2)})
    assert worklist(api) == []
    assert len(api.get("/api/v1/flags/?status=snoozed").json()["results"]) == 1
    clock.shift(timedelta(hours=2))
    assert worklist(api, "?status=open")[0]["flags"][0]["status"] == "open"


@pytest.mark.parametrize(
    ("action", "body", "field"),
    [
        ("snooze/", {}, "until"),
        ("snooze/", {"until": "2020-01-01T00:00Z"}, "until"),
        ("snooze/", {"until": "9999-12-31T23:59-12:00"}, "until"),
        ("resolve/", {"outcome": "cleared"}, "outcome"),
        ("acknowledge/", {"note": "a\0b"}, "note"),
        ("acknowledge/", {"notes": "x"}, "notes"),
    ],
)
def test_a_bad_review_names_the_field(api, flag, action, body, field):
    response = api.post(flag + action, body)
    assert response.status_code == 400
    assert field in response.json()["detail"]
    assert Flag.objects.get().status == "open"


def test_of_two_who_resolve_at_once_the_second_is_told(threaded_clinic):
    measure("ada", [(190, 100)])
    url = f"/api/v1/flags/{Flag.objects.get().pk}/resolve/"
    first, second = client_for("first", team="north"), client_for("second", team="north")
    responses = at_once(
        lambda: first.post(url, {"outcome": "treated"}),
        lambda: second.post(url, {"outcome": "false_alarm"}),
    )
    assert sorted(response.status_code for response in responses) == [200, 409]
    notes = Flag.objects.get().history.values_list("action", flat=True)
    assert list(notes) == ["raised", "resolved", "noted"]


def test_the_worklist_says_which_night_it_reflects(api, clock):
    def reflected():
        return api.get("/api/v1/worklist/").json()["night"]

    assert "No night has run" in reflected()["warning"]
    run = night()
    assert reflected() == {
        "as_of": "2026-03-15",
        "status": "complete",
        "is_current": True,
        "warning": None,
    }
    run.status = "partial"
    run.save()
    assert "is partial" in reflected()["warning"]
    night()
    clock.shift(timedelta(1))
    assert not reflected()["is_current"]
    assert "2026-03-16 has not run" in reflected()["warning"]


def test_a_flag_that_got_worse_unseen_cannot_be_closed_until_it_is_read_again(api, flag, clock):
    api.get(flag)
    clock.shift(timedelta(minutes=1))
    measure("ada", [(245, 135)], hour=20)

    refused = api.post(flag + "resolve/", {"outcome": "treated"})
    assert refused.status_code == 409
    assert "245/135" in refused.json()["detail"]
    api.get(flag)
    assert api.post(flag + "resolve/", {"outcome": "treated"}).status_code == 200


def test_the_quick_first_page_is_what_the_filters_and_the_fields_give(api, flag, clock, settings):
    settings.TIME_ZONE = "Asia/Kolkata"
    measure("bob", [150] * 6 + [181])
    measure("eve", [200], team="south")
    night()
    api.post(f"{flag}assign/", {"to": "nurse"})
    clock.shift(timedelta(hours=2))

    rows = worklist(api)

    assert rows == worklist(api, "?team=north")
    leading = leading_flags(Flag.objects.filter(patient__team__name="north"), now=timezone.now())
    listed = entries(leading, now=timezone.now())
    forecasts = row_forecasts({entry.patient.pk: entry.flags for entry in listed})
    serializer = WorklistEntrySerializer(context={"forecasts": forecasts})
    assert rows == [Serializer.to_representation(serializer, entry) for entry in listed]
    by_fields = partial(Serializer.to_representation, RowForecastSerializer())
    assert [rows[1]["forecast"]] == list(map(by_fields, forecasts.values()))
    assert [(row["flags"][0]["owner"], row["flags"][0]["escalated_at"]) for row in rows] == [
        ("nurse", "2026-03-16T13:30:00+05:30"),
        (None, "2026-03-16T13:30:00+05:30"),
    ]
