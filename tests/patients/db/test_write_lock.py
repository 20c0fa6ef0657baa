import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import OperationalError
from django.db.utils import ConnectionHandler

from patients.db import write_lock
from patients.db.outages import is_outage
from telehealth.home import embedded_database
from tests.servers import wait_until


@pytest.fixture
def handler(tmp_path, django_db_blocker):
    """Gives each thread a connection to a new SQLite database."""
    connections = ConnectionHandler({"default": embedded_database(tmp_path)})
    with django_db_blocker.unblock():
        connections["default"].cursor().execute("CREATE TABLE written (who)")
        yield connections
        connections.close_all()


def write(handler, who, **options):
    own = handler["default"]
    own.settings_dict = own.settings_dict | {"OPTIONS": own.settings_dict["OPTIONS"] | options}
    try:
        own.cursor().execute("INSERT INTO written VALUES (%s)", [who])
    finally:
        own.close()


def test_a_waiting_writer_goes_before_a_job_that_never_pauses(handler, tmp_path, monkeypatch):
    def someone_waits():
        handle = os.open(tmp_path, os.O_RDONLY)
        try:
            return write_lock._is_taken(handle)
        finally:
            os.close(handle)

    monkeypatch.setattr(write_lock, "_LONGEST_AT_TURNSTILE_SECONDS", 60)
    job = handler["default"].cursor()
    with ThreadPoolExecutor() as pool:
        job.execute("BEGIN IMMEDIATE")
        pool.submit(write, handler, "urgent")
        wait_until(someone_waits)
        job.execute("COMMIT")
        job.execute("BEGIN IMMEDIATE")
        before_the_next_step = job.execute("SELECT who FROM written").fetchall()
        job.execute("COMMIT")
    assert before_the_next_step == [("urgent",)]


def test_a_writer_that_never_gets_the_lock_reports_an_outage(handler):
    handler["default"].cursor().execute("BEGIN IMMEDIATE")
    with ThreadPoolExecutor() as pool:
        error = pool.submit(write, handler, "late", timeout=0.05).exception()
    assert isinstance(error, OperationalError)
    assert is_outage(error)
