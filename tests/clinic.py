"""Short ways to set up patients and run nights, all through the product's own doors."""

import io
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, time, timedelta
from threading import Barrier

import numpy as np
from django.contrib.auth.models import User
from django.core.management import CommandError, call_command
from django.db import connection
from django.utils import timezone
from rest_framework.test import APIClient

from forecasting.nightly.embedded import work_through
from forecasting.nightly.plan import open_run
from forecasting.recordings.arrival import analyse_on_arrival
from patients.curation.corrections import ChangeReason
from patients.formats.recordings.reader import RecordingFile, RecordingSamples
from patients.formats.rows import Row
from patients.ingest import ingest
from patients.ingest.samples import store_recordings
from patients.measures import Values
from patients.models import Flag, Patient, Reading
from patients.security.api_tokens import issue_token
from patients.security.roles import Role, add_user

AS_OF = date(2026, 3, 15)
NOW = datetime(2026, 3, 16, 6, tzinfo=UTC)


def store(rows, *, team="north", now=None, **options):
    """Ingest rows that must all be accepted."""
    refusals = []
    report = ingest(
        rows,
        source=Reading.Source.FILE,
        now=now or timezone.now(),
        on_refusal=refusals.append,
        team=team,
        **options,
    )
    assert refusals == []
    return report


def measure(patient, days, *, last_day=AS_OF, hour=8, **options):
    """One reading a day, up to `last_day`: a systolic, a (systolic, diastolic), or None."""
    rows = [
        Row(
            place,
            patient,
            datetime.combine(last_day - timedelta(len(days) - 1 - place), time(hour)),
            Values(*value) if isinstance(value, tuple) else Values(value, round(value / 2)),
        )
        for place, value in enumerate(days)
        if value is not None
    ]
    store(rows, **options)
    return Patient.objects.get(identifier=patient)


def record(patient, features, *, seconds=None, name="shift", start=None, team="north"):
    """Store samples, a minute apart unless `seconds` says otherwise, as an upload does."""
    features = {name: np.array(values, dtype=float) for name, values in features.items()}
    if seconds is None:
        seconds = 60 * np.arange(len(next(iter(features.values()))))
    samples = RecordingSamples(patient, name, None, np.array(seconds, dtype=float), features)
    receipt = store_recordings(RecordingFile([samples]), now=timezone.now(), start=start, team=team)
    analyse_on_arrival((each.recording for each in receipt.appended), now=timezone.now())
    return receipt


def because(reason="a slip"):
    steward = User.objects.get_or_create(username="curator", is_superuser=True)[0]
    return ChangeReason(steward, reason, timezone.now())


def noisy(days, level=120, *, seed, sd=5):
    return np.random.default_rng(seed).normal(level, sd, days).round().tolist()


def night(as_of=AS_OF):
    run = open_run(as_of, now=timezone.now())
    work_through(run)
    return run


def live_flags(patient=None):
    flags = Flag.objects.exclude(status="resolved")
    return {flag.kind: flag for flag in (flags.filter(patient=patient) if patient else flags)}


def client_for(name, *, team, role=Role.CLINICIAN):
    client = APIClient()
    client.default_format = "json"
    client.credentials(
        HTTP_AUTHORIZATION=f"Bearer {issue_token(add_user(name, role, team=team)).secret}"
    )
    return client


def command(*arguments):
    """Return (exit status, standard output, standard error)."""
    out, err = io.StringIO(), io.StringIO()
    try:
        call_command(*map(str, arguments), stdout=out, stderr=err)
    except CommandError as error:
        return error.returncode, out.getvalue(), f"{err.getvalue()}{error}"
    return 0, out.getvalue(), err.getvalue()


def at_once(*calls):
    """Start the calls together, each on its own database connection."""
    barrier = Barrier(len(calls))

    def run(call):
        barrier.wait()
        try:
            return call()
        finally:
            connection.close()

    with ThreadPoolExecutor(len(calls)) as pool:
        return list(pool.map(run, calls))
