from datetime import timedelta

import pytest
from django.db import DatabaseError, OperationalError, connection

from patients.db import outages
from patients.db.outages import is_outage, retry_on_outage


def lose_the_connection(*arguments):
    raise OperationalError("the connection is lost")


def test_a_statement_that_is_wrong_is_no_outage(db):
    with pytest.raises(DatabaseError) as raised, connection.cursor() as cursor:
        cursor.execute("SELECT * FROM no_such_table")
    assert not is_outage(raised.value)


def test_part_of_a_transaction_is_not_repeated(db):
    with pytest.raises(OperationalError):
        retry_on_outage(lose_the_connection)()


def test_waiting_ends_however_deeply_it_is_nested(threaded_clinic, settings, monkeypatch):
    monkeypatch.setattr(outages, "_POLL_SECONDS", 0)
    settings.CHUNK_LEASE = timedelta(0)
    work = retry_on_outage(retry_on_outage(lose_the_connection))
    with pytest.raises(DatabaseError, match="went away 10 times") as raised:
        work()
    assert not is_outage(raised.value)
    with (
        connection.execute_wrapper(lose_the_connection),
        pytest.raises(DatabaseError, match="Still away"),
    ):
        work()
