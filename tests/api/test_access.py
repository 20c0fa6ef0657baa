"""The same access checks on every route. A new route is tested without being listed."""

import re
from datetime import timedelta

import pytest
from django.contrib.auth.models import User
from django.urls import get_resolver

from tests.clinic import client_for, live_flags, measure, night, noisy

ROUTES = [
    (method, f"/api/v1/{route.pattern}")
    for included in get_resolver().url_patterns
    if str(included.pattern) == "api/v1/"
    for route in included.url_patterns
    for method in ("get", "post", "put", "patch", "delete")
    if hasattr(route.callback.cls, method)
]
each_route = pytest.mark.parametrize(("method", "route"), ROUTES)


@pytest.fixture
def address(clinic):
    """Fills a route in with what belongs to the team "south"."""
    patient = measure("southerner", [*noisy(60, 150, seed=1), 200], team="south")
    keys = {"patients": "southerner", "flags": live_flags(patient)["severe_high"].pk}
    keys["runs"] = night().pk
    return lambda route: re.sub(r"(\w+)/<[^>]+>", lambda m: f"{m[1]}/{keys[m[1]]}", route)


@each_route
def test_no_token_no_answer(client, address, method, route):
    response = getattr(client, method)(address(route))
    assert response.status_code == 401
    assert response["Content-Type"] == "application/problem+json"
    assert response["WWW-Authenticate"] == "Bearer"


@each_route
def test_another_team_learns_nothing(api, address, method, route):
    own_team = getattr(client_for("colleague", team="south"), method)(address(route))
    other_team = getattr(api, method)(address(route))

    assert own_team.status_code in (200, 400)
    assert "south" not in other_team.text
    if "<" in route and "runs" not in route:
        assert other_team.status_code == 404
    elif method == "get" and "runs" not in route:
        assert own_team.json()["results"] != []
        assert other_team.json()["results"] == []


def test_a_run_counts_only_the_callers_patients(api, address):
    measure("northerner", [120])
    night()
    summary = api.get("/api/v1/runs/").json()["results"][0]["summary"]
    assert (summary["patients"], summary["forecasts"]) == (1, 0)
    assert summary["chunks"]["done"] == summary["chunks"]["total"] > 0


@pytest.mark.parametrize("token", ["", "wrong", "a b", "\xff\xfe", "a\0b"])
def test_a_bad_token_is_refused(client, clinic, token):
    assert client.get("/api/v1/worklist/", HTTP_AUTHORIZATION=f"Bearer {token}").status_code == 401


def test_a_token_ends_with_time(api, clock):
    clock.shift(timedelta(91))
    assert api.get("/api/v1/worklist/").status_code == 401


def test_a_token_ends_with_its_user(api):
    User.objects.update(is_active=False)
    assert api.get("/api/v1/worklist/").status_code == 401
