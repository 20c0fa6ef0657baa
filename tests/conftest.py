from importlib import import_module

import hypothesis
import pytest
import time_machine
from django.apps import apps
from django.db import connection

from tests import environment
from tests.clinic import NOW, client_for
from tests.processes import Site

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def clock():
    with time_machine.travel(NOW, tick=False) as traveller:
        yield traveller


@pytest.fixture
def clinic(db, clock):
    """An empty database, the morning after `AS_OF`."""


@pytest.fixture
def threaded_clinic(transactional_db, clock):
    """The same with real commits. These tests end by emptying every table, care plans too."""
    plans = import_module("patients.migrations.0002_guideline_care_plans")
    plans.add_plans(apps, connection.schema_editor())


@pytest.fixture
def api(clinic):
    """A clinician of the team "north", with a real token."""
    return client_for("nurse", team="north")


@pytest.fixture
def site(tmp_path):
    """The real command, on a new database."""
    return Site(tmp_path, environment.postgres and environment.postgres.new_database())
