"""Whoever loses a race to insert a row must not make the database refuse a statement."""

from contextlib import contextmanager

import pytest
from django.db import IntegrityError, connection

from forecasting.models import Forecast
from tests.clinic import client_for, measure, night, noisy


@contextmanager
def losing_the_race_for(table):
    """Each row is inserted just before the product's own statement arrives."""
    raced, refused = [], []

    def rival_first(execute, sql, *arguments):
        if sql.startswith("INSERT") and f'INTO "{table}"' in sql:
            raced.append(execute(sql, *arguments))
        try:
            return execute(sql, *arguments)
        except IntegrityError:
            refused.append(sql)
            raise

    with connection.execute_wrapper(rival_first):
        yield
    assert raced
    assert refused == []


@pytest.mark.parametrize(
    "table",
    [
        "patients_careteam",
        "patients_patient",
        "auth_group",
        "forecasting_run",
        "forecasting_lenders",
    ],
)
def test_on_the_way_to_a_night(clinic, table):
    with losing_the_race_for(table):
        measure("ada", noisy(60, seed=1))
        client_for("nurse", team="south")
        assert night().status == "complete"
    assert Forecast.objects.filter(cause="").exists()


def test_a_patient_enrolled_twice_at_once(api):
    with losing_the_race_for("patients_patient"):
        answer = api.post("/api/v1/patients/", {"identifier": "ada", "team": "north"})
    assert (answer.status_code, list(answer.json()["errors"])) == (400, ["identifier"])
