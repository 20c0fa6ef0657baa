from importlib import import_module

import hypothesis
import pytest
import time_machine
from django.apps import apps
from django.db import connection

from tests.clinic import NOW, client_for
from tests.processes import Site
from tests.servers import Receiver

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
def lasting_migrations(django_db_setup, django_db_blocker):
    """A test with real commits ends by emptying every table. The access log must let it, and
    what the migrations put there must be put back."""
    plans = import_module("patients.migrations.0002_guideline_care_plans")
    rules = import_module("patients.migrations.0011_worklist_rules_for_existing_sites")
    pregnancy = import_module("patients.migrations.0024_pregnancy_for_existing_sites")
    heat_work = import_module("patients.migrations.0026_heat_work_plan")
    log = import_module("patients.migrations.0003_append_only_access_log")

    def apply(*steps):
        with django_db_blocker.unblock(), connection.schema_editor(atomic=False) as editor:
            for step in steps:
                step(apps, editor)

    apply(log.unprotect)
    yield
    apply(plans.add_plans, rules.count_readings_in_pregnancy, heat_work.add_plan, log.protect)
    apply(pregnancy.mark_pregnancies, pregnancy.add_plan_for_the_very_old)


@pytest.fixture
def threaded_clinic(lasting_migrations, transactional_db, clock):
    """The same with real commits, for tests with several connections."""


@pytest.fixture
def receiver(settings):
    """The operator's webhook address."""
    server = Receiver()
    settings.WEBHOOK_URL, settings.WEBHOOK_SECRET = server.url, "shared secret"
    yield server
    server.stop()


@pytest.fixture
def api(clinic):
    """A clinician of the team "north", with a real token."""
    return client_for("nurse", team="north")


@pytest.fixture
def site(tmp_path):
    """The real command, on a new database."""
    return Site.in_new_database(tmp_path)
